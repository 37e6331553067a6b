"""The dictionaries that the server learns for compressing values."""
import itertools
import json
import os
import random
import string

import pytest

from support.cold import await_cold, run, set_all
from support.harness import RELEASE, wait_for
from support.payloads import large_jobs, new_id, small_jobs


def kind(number):
    fixed, chance = random.Random(number), random.Random(number)
    fields = {fixed.randbytes(5).hex(): fixed.randbytes(6).hex() for _ in range(10)}
    while True:
        yield json.dumps({**fields, "id": new_id(chance)}).encode()


def enveloped_kind(number):
    """Sidekiq jobs, which differ from other kinds only in their class and argument names."""
    chance = random.Random(number)
    name, *arguments = ("".join(chance.choices(string.ascii_lowercase, k=18)) for _ in range(6))
    for text in small_jobs(number):
        args = [{argument: chance.randrange(1000) for argument in arguments}]
        yield json.dumps({**json.loads(text), "class": name, "args": args}).encode()


def take(values, count):
    return list(itertools.islice(values, count))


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
    # A small hash is compressed as one value, so its fields would hold no dictionaries.
    client("HSET", "table", *(word for field in range(1000) for word in (field, "")))
    chance, survivors = random.Random(1), {}
    store = [["SET"], ["HSET", "table"], ["ZADD", "sorted", 1]]
    for name in range(1000, 1300):
        parts = [chance.randbytes(12).hex() for _ in range(8)]
        texts = ["".join(f"{part}{chance.randrange(999)}" for part in parts) for _ in range(200)]
        run(client, (["SET", i, text] for i, text in enumerate(texts)))
        where = store[len(survivors) % 3]
        client(*where, *([] if "ZADD" in where else [name]), texts[0])
        survivors[name] = texts[0].encode()
    assert client.info("compression_dictionaries") > 256  # Only so many are active at a time.
    before, values = client.info("compressed_value_bytes"), take(kind(1), 2000)
    set_all(client, values, "new")
    wait_for(lambda: client.info("compressed_value_bytes") - before < sum(map(len, values)) / 5)
    names = list(survivors)
    kept = client("MGET", *names[::3]) + client("HMGET", "table", *names[1::3])
    kept += client("ZRANGE sorted 0 -1")
    assert sorted(kept) == sorted(survivors.values())


STORE = {
    "string": lambda number, job: ["SET", number, job],
    "hash": lambda number, job: ["HSET", number, "data", job, "state", "waiting"],
    "member": lambda number, job: ["ZADD", "retry", hash((number, 1)) % 10**9, job],
}


@pytest.mark.parametrize(
    "make, kinds, layout",
    [
        (kind, 160, "string"),
        (kind, 30, "hash"),
        (kind, 120, "member"),
        (enveloped_kind, 60, "string"),
    ],
)
def test_kinds_take_the_same_memory_after_a_restart_has_mixed_them(start, make, kinds, layout):
    server = start(program=RELEASE)
    client = server.connect()
    jobs = [job for number in range(kinds) for job in take(make(number), 200)]
    run(client, itertools.starmap(STORE[layout], enumerate(jobs)))
    await_cold(client, len(jobs))
    size = client.info("compressed_value_bytes")
    assert size < sum(map(len, jobs)) / 3
    assert client("SAVE") == "OK"
    client = server.crash_and_restart()
    await_cold(client, len(jobs))
    wait_for(lambda: client.info("compressed_value_bytes") < 1.3 * size)
    if layout == "string":
        assert client("MGET", *range(len(jobs))) == jobs


def test_new_kinds_do_not_recompress_all_the_old_keys(start):
    """Random hex shrinks, but no dictionary helps it. Only the latest poor fits are retried."""
    client, chance = start(program=RELEASE).connect(), random.Random(1)
    set_all(client, (chance.randbytes(100).hex() for _ in range(150_000)), "old")
    assert client.info("values_decompressed") == 0
    for number in range(330):
        set_all(client, take(kind(number), 200), f"{number}:")
    wait_for(lambda: client.info("compression_dictionaries") > 256)
    await_cold(client, 150_000 + 330 * 200)
    assert client.info("values_decompressed") < 100_000
