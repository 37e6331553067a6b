"""The dictionaries that the server learns for compressing values."""
import itertools
import json
import os
import random

from harness import contents, wait_for
from payloads import large_jobs, new_id
from test_cold_values import await_cold, run, set_all


def kind(number):
    fixed, chance = random.Random(number), random.Random(number)
    fields = {fixed.randbytes(5).hex(): fixed.randbytes(6).hex() for _ in range(10)}
    while True:
        yield json.dumps({**fields, "id": new_id(chance)}).encode()


def test_many_kinds_shrink_mixed_and_one_after_the_other(client):
    chance, mixed = random.Random(1), [*map(kind, range(10)), large_jobs(1)]
    values = [next(chance.choice(mixed)) for _ in range(10_000)]
    values += [value for number in range(10, 40) for value in itertools.islice(kind(number), 700)]
    set_all(client, values)
    await_cold(client, len(values))
    wait_for(lambda: client.info("compressed_value_bytes") < sum(map(len, values)) / 6)
    assert run(client, (["GET", f"k{n}"] for n in range(len(values)))) == values
    assert client.info("compression_dictionaries") > 30
    client("FLUSHALL")
    wait_for(lambda: client.info("compression_dictionaries") == 0)


def test_learning_ends_where_values_start_otherwise_than_they_go_on(client):
    """Dictionary training samples only the start of each value, which here is unlike the rest."""
    values = [b"%d" % n + b"the same start " * 70 + os.urandom(1000) for n in range(3000)]
    set_all(client, values)
    await_cold(client, len(values))
    assert client.info("compression_dictionaries") <= 2
    assert client.info("values_decompressed") < 500


def test_a_few_survivors_of_old_kinds_do_not_use_up_the_dictionaries(start):
    client = start().connect()
    assert client("DEBUG COLD COMPRESS") == "OK"
    chance, survivors = random.Random(1), {}
    store = [["SET"], ["HSET", "table"], ["ZADD", "sorted", 1]]
    while client.info("compression_dictionaries") < 255:
        parts = [chance.randbytes(12).hex() for _ in range(8)]
        texts = ["".join(f"{part}{chance.randrange(999)}" for part in parts) for _ in range(400)]
        run(client, (["SET", i, text] for i, text in enumerate(texts)))
        name, where = len(survivors) + 1000, store[len(survivors) % 3]
        client(*where, *([] if "ZADD" in where else [name]), texts[0])
        survivors[name] = texts[0].encode()
    wait_for(lambda: client.info("compression_dictionaries") < 100)
    data = contents(client)
    names = [name for name in survivors if name % 3 == 1000 % 3]
    kept = [*client("MGET", *names), *client("HVALS table"), *data[0, b"sorted"][0][::2]]
    assert sorted(kept) == sorted(survivors.values())
