"""HyperLogLog values are byte for byte the same as Redis's, and move between the servers."""
import random

import pytest

from support.harness import catch_up, contents, follow, make_all_cold

KEYS = ["a", "b", "c", "d"]
HEADER = b"HYLL\x01" + bytes(10) + b"\x80"


def random_commands(seed, count):
    rng = random.Random(seed)
    for _ in range(count):
        keys = rng.choices(KEYS, k=rng.randrange(1, 4))
        size = rng.choice([0, 1, 1, 3, 30, 30, 400])
        elements = [rng.randbytes(rng.choice([1, 2, 7, 8, 9, 16, 40])) for _ in range(size)]
        choices = {
            8: ["PFADD", keys[0], *elements],
            4: ["PFCOUNT", *keys],
            2: ["PFMERGE", *keys],
            1: rng.choice([["DEL", *keys]] * 4 + [["SET", "d", "text"], ["SADD", "d", 1]]),
        }
        yield rng.choices(list(choices.values()), list(choices))[0]
        yield ["GET", keys[0]]


@pytest.mark.parametrize("most_sparse, is_cold", [(3000, False), (90, True), (20_000, False)])
def test_random_commands_give_the_same_replies_and_bytes(start, start_redis, most_sparse, is_cold):
    flags = ["--hll-sparse-max-bytes", most_sparse]
    server = start(*flags, "--appendonly", "yes")
    ours, redis = server.connect(), start_redis(*flags).connect()
    if is_cold:
        make_all_cold(ours)
    for command in random_commands(most_sparse, 1500):
        assert ours(*command) == redis(*command), command[:3]
    assert contents(server.crash_and_restart()) == contents(redis)


def test_large_counts(client, start_redis):
    redis = start_redis().connect()
    for first in range(0, 300_000, 10_000):
        commands = [["PFADD", "k", *range(first, first + 10_000)], ["PFCOUNT", "k"]]
        assert client.pipeline(commands) == redis.pipeline(commands)
    assert 294_000 < client("PFCOUNT k") < 306_000


@pytest.mark.parametrize("ours_leads", [True, False])
def test_they_pass_by_snapshot_and_by_replication(start, start_redis, ours_leads):
    first, second = [start(), start_redis("--repl-diskless-sync-delay", 0)][
        :: 1 if ours_leads else -1
    ]
    primary, replica = first.connect(), second.connect()
    primary.pipeline([["PFADD", "sparse", 1, 2], ["PFADD", "dense", *range(9000)]])
    follow(replica, first.port)
    for command in random_commands(1, 300):
        primary(*command)
    catch_up(primary, replica)
    assert contents(replica) == contents(primary)
    assert replica("PFCOUNT dense sparse") == primary("PFCOUNT dense sparse") > 8800
    assert replica("PFCOUNT sparse") == 2
    assert primary.info("sync_full") == 1


@pytest.mark.parametrize(
    "value, code",
    [
        (HEADER, "INVALIDOBJ"),
        (HEADER + b"\x7f", "INVALIDOBJ"),
        (HEADER + b"\x7f\xfe", "INVALIDOBJ"),
        (HEADER + b"\x7f\xff\x80", "INVALIDOBJ"),
        (HEADER + b"\x7f\xff" * 300_000, "INVALIDOBJ"),
        (HEADER[:15], "WRONGTYPE"),
        (b"HYLL\x02" + bytes(12299), "WRONGTYPE"),
        (b"HYLL" + bytes(12299), "WRONGTYPE"),
    ],
    ids=lambda value: str(len(value)),
)
def test_a_damaged_counter_gets_an_error_and_changes_nothing(client, value, code):
    client("SET", "bad", value), client("PFADD good x")
    before = contents(client)
    for line in [
        "PFADD bad x",
        "PFCOUNT bad",
        "PFCOUNT good bad",
        "PFMERGE good bad",
        "PFMERGE bad",
    ]:
        assert client(line).startswith(code), line
    assert contents(client) == before
