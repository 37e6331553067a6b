"""Behaviour of keys and of non-list types that cannot be compared with Redis."""
import pytest

from support.harness import wait_for


def scan_all(client, *start, options=()):
    cursor, found = 0, []
    while cursor != b"0":
        cursor, items = client(*start, cursor, *options)
        found += items
    return found


@pytest.mark.parametrize(
    "add, limit, large",
    [
        (["HSET", "k", "{}", 1], 512, b"hashtable"),
        (["SADD", "k", "m{}"], 128, b"hashtable"),
        (["ZADD", "k", 1, "{}"], 128, b"skiplist"),
    ],
)
def test_a_collection_outgrows_its_listpack(client, add, limit, large):
    def add_items(names):
        client.pipeline([[str(word).format(name) for word in add] for name in names])

    add_items(range(limit))
    assert client("OBJECT ENCODING k") == b"listpack"
    small = client("MEMORY USAGE k")
    add_items([limit])
    assert client("OBJECT ENCODING k") == large
    assert client("MEMORY USAGE k SAMPLES 0") > small
    names = scan_all(client, add[0][0] + "SCAN", "k")[:: 1 if add[0] == "SADD" else 2]
    assert sorted(int(name.lstrip(b"m")) for name in names) == list(range(limit + 1))
    client("DEL k")
    add_items(["x" * 65])
    assert client("OBJECT ENCODING k") == large


@pytest.mark.parametrize("size", [10, 1000])
def test_random_members(client, size):
    members = {b"%d" % i for i in range(size)}
    client("SADD", "s", *members)
    assert set(client("SRANDMEMBER", "s", -40 * size)) == members
    for count in (size // 10, size // 2):
        draws = [client("SRANDMEMBER", "s", count) for _ in range(10)]
        assert all(len(set(draw) & members) == count for draw in draws)
        assert len({member for draw in draws for member in draw}) > count
    assert client("SRANDMEMBER s -9000000000").startswith("ERR value is out of range")
    popped = client("SPOP s 5") + [client("SPOP s")]
    assert sorted(popped + client("SMEMBERS s")) == sorted(members)
    client("HSET h f v")
    assert client("HRANDFIELD h -2 WITHVALUES") == [b"f", b"v"] * 2
    assert client("HRANDFIELD h") == b"f"


def test_scores(client):
    assert client("ZADD z 1e400 a") == "ERR value is not a valid float"
    client("ZADD z -0 a 1e17 b inf c")
    assert client("ZMSCORE z a b") == [b"0", b"1e+17"]
    assert client("ZINCRBY z -inf c") == "ERR resulting score is not a number (NaN)"
    assert client("ZREVRANK z c WITHSCORE") == [0, b"inf"]
    assert client("ZRANK z none WITHSCORE") is None


def test_scan_and_randomkey(client):
    assert client("RANDOMKEY") is None
    client.pipeline([["RPUSH" if i % 2 else "SET", f"k{i}", "v"] for i in range(1000)])
    assert len(set(scan_all(client, "SCAN"))) == 1000
    assert sorted(
        scan_all(client, "SCAN", options=["MATCH", "k1?", "TYPE", "LIST", "COUNT", 7])
    ) == [b"k11", b"k13", b"k15", b"k17", b"k19"]
    assert len({client("RANDOMKEY") for _ in range(50)}) > 25


def test_keys_expire_although_nobody_asks(client):
    empty = client.info("used_memory")
    client("SELECT 9")
    for command in (["RPUSH", "{}", "a"], ["PEXPIRE", "{}", 50]):
        client.pipeline([[str(word).format(i) for word in command] for i in range(20000)])
    client("SET stays 1 EX 1000")
    wait_for(lambda: client("DBSIZE") == 1)
    assert client.info("expired_keys") == 20000
    assert 900 < client("TTL stays") <= 1000
    assert client.info("db9").startswith("keys=1,expires=1,avg_ttl=9")
    assert client.info("used_memory") < empty + 100_000


def test_a_watched_key_that_expires_aborts_the_transaction(server, client):
    attempt = [["UNWATCH"], ["SET", "k", 1, "PX", 20], ["WATCH", "k"], ["EXISTS", "k"]]
    wait_for(lambda: client.pipeline(attempt)[-1] == 1)  # It must be watched before it expires.
    observer = server.connect()
    wait_for(lambda: observer("DBSIZE") == 0)
    assert client.pipeline([["MULTI"], ["EXEC"]]) == ["OK", None]


@pytest.mark.parametrize("command", ["UNLINK big", "FLUSHDB ASYNC", "FLUSHALL ASYNC"])
def test_large_values_are_freed_after_the_reply(client, command):
    empty = client.info("used_memory")
    client("SADD", "big", *range(50000))
    replies = client.pipeline([["MULTI"], command.split(), ["INFO", "memory"], ["EXEC"]])
    assert b"lazyfree_pending_objects:1" in replies[3][1]
    wait_for(lambda: client.info("used_memory") < empty + 100_000)


@pytest.mark.parametrize("command", ["FLUSHDB", "FLUSHALL"])
def test_the_server_log_names_the_flush_that_ran(start, command):
    server = start("--databases", 1)
    server.connect().pipeline([["MSET", "a", 1, "b", 2], [command]])
    assert f"{command} deleted 2 keys" in server.log
