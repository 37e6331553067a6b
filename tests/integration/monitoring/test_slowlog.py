"""Slow calls are recorded, whatever makes them slow."""
import pytest

from support.harness import RELEASE, block, fill

LOGGED = ["--appendonly", "yes", "--auto-aof-rewrite-percentage", 0]


@pytest.fixture
def server(start):
    return start(*LOGGED, program=RELEASE)


def slow_commands(client):
    return [entry[3][0] for entry in client("SLOWLOG GET -1")]


def test_slow_calls_of_every_kind_enter_the_slowlog(server, client):
    fill(client, "RPUSH", "long", 500_000)
    waiter = block(server, "BLMOVEM from to LEFT LEFT 0 COUNT 500000 OBO")
    client.pipeline(
        [["CONFIG", "SET", "slowlog-log-slower-than", 1000], ["RENAME", "long", "from"]]
    )
    assert len(waiter.read()) == 500_000
    assert b"BLMOVEM" in slow_commands(client)

    client.pipeline([["CONFIG", "SET", "slowlog-log-slower-than", 1000], ["SLOWLOG", "RESET"]])
    client.pipeline([["MULTI"]] + [["INCR", "n"]] * 100_000 + [["EXEC"]])
    assert {b"EXEC", b"INCR"} & set(slow_commands(client))

    # Each of these commands looks cheap, but walks a long listpack.
    client.pipeline([["CONFIG", "SET", "hash-max-listpack-entries", 30_000]])
    client("HSET", "h", *(f"{i // 2:020}" for i in range(30_000)))
    client("SLOWLOG RESET")
    client.pipeline([["HMGET", "h", *["x" * 20] * 100]] * 4)
    assert b"HMGET" in slow_commands(client)
