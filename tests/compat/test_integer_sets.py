"""Sets of integers have Redis's order, encoding and limit."""
import random

import pytest

EDGES = [0, -1, 127, 128, 4096, -4097, 2**31, 2**63 - 1, -(2**63)]


def test_random_commands(start, newer):
    flags = ["--set-max-intset-entries", 40, "--set-max-listpack-entries", 20]
    ours, theirs = start(*flags).connect(), start(*flags, program=newer("redis-server")).connect()
    rng, encodings = random.Random(1), set()

    def member():
        kinds = [rng.randrange(-40, 40), rng.choice(EDGES), rng.choice(["a", "01", "-0", 2**63])]
        return rng.choices(kinds, [200, 20, 1])[0]

    for _ in range(3000):
        key, other = rng.sample("abc", 2)
        words = rng.choice(
            [["SADD", key, member(), member(), member()]] * 12
            + [["SREM", key, member(), member()], ["SMOVE", key, other, member()]]
            + [["SMISMEMBER", key, member(), member()], ["DEL", key]]
        )
        commands = [words, ["OBJECT", "ENCODING", key], ["SMEMBERS", key]]
        (*replies, members), (*expected, due) = ours.pipeline(commands), theirs.pipeline(commands)
        assert replies == expected, words
        assert members == due if replies[1] == b"intset" else sorted(members) == sorted(due)
        encodings.add(replies[1])
    assert encodings >= {b"intset", b"listpack", b"hashtable"}


def test_their_memory_and_their_order_after_a_restart(start):
    server, numbers = start("--appendonly yes"), random.Random(1).sample(range(1000), 400)
    client = server.connect()
    client("SADD", "set", *numbers), client("SUNIONSTORE copy set")
    assert client("MEMORY USAGE set") < 1600
    client("RESTORE", "restored", 0, client("DUMP set"))
    client = server.crash_and_restart()
    for key in ("set", "copy", "restored"):
        assert client("SMEMBERS", key) == [b"%d" % number for number in sorted(numbers)]


@pytest.mark.parametrize("bits", [[6, 12, 15, 23, 31, 63], [63, 6], [6, 63], [12, 31, 6]])
def test_members_of_every_width_are_found(client, bits):
    rng, members = random.Random(1), set()
    for width in bits:
        members |= {rng.randrange(-(2**width) * (width > 6), 2**width) for _ in range(15)}
        client("SADD", "set", *members), client("COPY set mixed REPLACE"), client("SADD mixed a")
        client("COPY mixed copy REPLACE"), client("RENAME copy renamed")
        assert client("SMEMBERS set") == [b"%d" % number for number in sorted(members)]
        asked = [number + step for number in members for step in (-1, 0, 1)]
        for key in ("set", "mixed", "renamed"):
            assert client("SMISMEMBER", key, *asked) == [number in members for number in asked]
    assert client("SISMEMBER renamed a") == 1
    assert {int(client("SPOP set")) for _ in members} == members


@pytest.mark.parametrize("count", [10, 11])
def test_popping_them_all_gives_their_order(start, start_redis, count):
    server = start("--appendonly yes")
    commands = [["SADD", "set", *range(9, -1, -1)], ["SPOP", "set", count], ["EXISTS", "set"]]
    assert server.connect().pipeline(commands) == start_redis().connect().pipeline(commands)
    assert server.crash_and_restart()("EXISTS set") == 0
