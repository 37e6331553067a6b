"""Streams: files of other versions, inconsistent payloads, large sizes, and blocked readers."""
import shutil
import struct

import pytest

from support.cold import MB, data_bytes
from support.harness import RELEASE, ROOT, Error, block, contents, increment, wait_for
from support.rdb import payload, text

LOGGED = ["--appendonly", "yes"]


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests/fixtures/streams").glob("*.rdb")), ids=lambda path: path.stem
)
def test_streams_of_other_versions(start, tmp_path, path):
    shutil.copy(path, tmp_path / "dump.rdb")
    client = start(directory=tmp_path).connect()
    wanted = [
        [b"%d-0" % i, [b"n" if i % 7 else b"other", b"%d" % i]] for i in range(11, 251) if i != 100
    ]
    assert client("XRANGE events - +") == wanted == client("XREVRANGE events + -")[::-1]
    pending = [(row[0], row[1], row[3]) for row in client("XPENDING events g - + 9")]
    assert pending == [(b"12-0", b"bob", 2), (b"13-0", b"ann", 1)]
    assert client("XREADGROUP GROUP g ann COUNT 1 STREAMS events >")[0][1] == wanted[3:4]
    assert client("XLEN empty") == 0
    assert client("XADD empty 5-* a 1") == b"5-1"


def raw(ms):
    return struct.pack(">QQ", ms, 0)


def node(ms, *elements):
    body = b"".join(
        bytes([e, 1]) if isinstance(e, int) else b"\x81" + e + b"\x02" for e in elements
    )
    lp = struct.pack("<IH", len(body) + 7, len(elements)) + body + b"\xff"
    return text(raw(ms)) + text(lp)


HEAD, ENTRY = [1, 0, 1, b"f", 0], [2, 0, 0, b"v", 4]
PENDING = raw(5) + bytes(8) + b"\x01"
CONSUMER = b"\x01c" + bytes(8) + b"\x01" + raw(5)
SOUND = {
    "nodes": b"\x01" + node(5, *HEAD, *ENTRY),
    "length": b"\x01",
    "last": b"\x05\x00",
    "first": b"\x05\x00",
    "counts": b"\x00\x00\x01",
    "group": b"\x01\x01g\x05\x00\x01",
    "pending": b"\x01" + PENDING,
    "consumers": b"\x01" + CONSUMER,
}
HUGE = b"\x81" + b"\x7f" * 8


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"nodes": b"\x01" + node(5, 2, *HEAD[1:], *ENTRY)}, "node is damaged"),
        ({"nodes": b"\x01" + node(5, *HEAD, *ENTRY[:-1], 5)}, "node is damaged"),
        ({"nodes": b"\x01" + node(5, *HEAD, 0, 0, 0, 100, b"v", 4)}, "node is damaged"),
        ({"nodes": b"\x01" + node(5, 1, 0, 100, b"f", 0)}, "node is damaged"),
        ({"nodes": b"\x01" + node(5, *HEAD, 2, b"x", 0, b"v", 4)}, "node is damaged"),
        ({"nodes": b"\x01" + node(5, 2, *HEAD[1:], *ENTRY, *ENTRY)}, "out of order"),
        ({"nodes": b"\x02" + node(6, *HEAD, *ENTRY) + node(5, *HEAD, *ENTRY)}, "out of order"),
        ({"nodes": HUGE + node(5, *HEAD, *ENTRY)}, "has no ID"),
        ({"length": HUGE}, "length"),
        ({"last": b"\x04\x00"}, "after its last ID"),
        ({"first": b"\x04\x00"}, "first ID"),
        ({"counts": b"\x00\x00\x00"}, "more entries than were added"),
        ({"pending": b"\x02" + PENDING * 2}, "there twice"),
        ({"pending": b"\x00"}, "does not have pending"),
        ({"consumers": b"\x00"}, "has no consumer"),
        ({"consumers": b"\x02" + CONSUMER * 2}, "there twice"),
        ({"consumers": b"\x02" + CONSUMER + CONSUMER.replace(b"c", b"d")}, "does not have pending"),
    ],
)
def test_a_stream_that_contradicts_itself_is_refused(prepare, client, change, cause):
    assert client("RESTORE", "k", 0, payload(b"\x13" + b"".join(SOUND.values()))) == "OK"
    before, value = contents(client), b"".join({**SOUND, **change}.values())
    assert cause in client("RESTORE", "k", 0, payload(b"\x13" + value), "REPLACE")
    assert contents(client) == before
    server = prepare()
    (server.directory / "dump.rdb").write_bytes(b"REDIS0010\x13\x01k" + value + b"\xff" + bytes(8))
    assert cause in server.fail_to_start()


def test_the_aof_keeps_what_redis_loses(start):
    server = start(*LOGGED, "--stream-node-max-entries", 2)
    client = server.connect()
    client.pipeline([["XADD", "s", "*", "n", i] for i in range(9)])
    for line in (
        "XGROUP CREATE s g 0",
        "XREADGROUP GROUP g ann COUNT 3 STREAMS s >",
        "XREADGROUP GROUP g ann STREAMS s 0",
        "XREADGROUP GROUP g newcomer STREAMS s 0",
        "XREADGROUP GROUP g bob COUNT 1 NOACK STREAMS s >",
        "XADD s MAXLEN ~ 7 LIMIT 2 * n 9",
    ):
        assert not isinstance(client(line), Error), line
    before = contents(client)
    assert [row[3] for row in client("XPENDING s g - + 9")] == [2, 2, 2]
    assert b"XREADGROUP" not in increment(server).read_bytes()
    server.command[-1] = "100"  # A different node size must not change what was trimmed.
    assert contents(server.crash_and_restart()) == before


@pytest.mark.parametrize("line", ["PEXPIRE s 20", "FLUSHALL", "SET s x", "SWAPDB 0 1", "MOVE s 1"])
def test_a_group_hears_that_its_stream_is_gone_and_a_reader_waits_on(server, client, line):
    client("XGROUP CREATE s g $ MKSTREAM")
    member, reader = block(server, "XREADGROUP GROUP g c BLOCK 0 STREAMS s >"), block(
        server, "XREAD BLOCK 0 STREAMS s $"
    )
    client(line)
    assert member.read().startswith("WRONGTYPE" if line == "SET s x" else "NOGROUP")
    client(
        "EVAL",
        "redis.call('del', 's') for i = 1, 1500 do redis.call('xadd', 's', i, 'n', i) end",
        0,
    )
    assert len(reader.read()[0][1]) == 1500


def test_idle_counts_from_the_last_attempt_and_inactive_from_the_last_success(client):
    def times():
        consumer = client("XINFO CONSUMERS s g")[0]
        return consumer[5], consumer[7]

    client("XGROUP CREATE s g $ MKSTREAM")
    assert client("XREADGROUP GROUP g c BLOCK 1 STREAMS s >") is None
    assert times()[1] == -1
    client("XADD s * n 1"), client("XREADGROUP GROUP g c STREAMS s >")
    wait_for(lambda: min(times()) >= 50)
    lines = ["MULTI", "XREADGROUP GROUP g c STREAMS s >", "XINFO CONSUMERS s g", "EXEC"]
    consumer = client.pipeline([line.split() for line in lines])[-1][1][0]
    assert consumer[5] == 0
    assert consumer[7] >= 50


@pytest.mark.parametrize("taken", ["before it blocks", "afterwards"])
def test_a_blocked_reader_claims_an_entry_once_that_is_idle_enough(start, taken):
    server = start(*LOGGED)
    client = server.connect()
    client("XGROUP CREATE s g $ MKSTREAM")
    first = block(server, "XREADGROUP GROUP g dead BLOCK 0 STREAMS s >")
    if taken == "before it blocks":
        client("XADD s 1 n 1")
    heir = server.connect()
    heir.send("XREADGROUP GROUP g heir BLOCK 0 CLAIM 300 STREAMS s >")
    if taken == "afterwards":
        wait_for(lambda: client.info("blocked_clients") == 2)
        client("XADD s 1 n 1")
    assert first.read() == [[b"s", [[b"1-0", [b"n", b"1"]]]]]
    entry, fields, idle, deliveries = heir.read()[0][1][0]
    assert (entry, fields, deliveries) == (b"1-0", [b"n", b"1"], 1)
    assert idle >= 300
    assert heir("XREADGROUP GROUP g heir BLOCK 20 CLAIM 600000 STREAMS s >") is None
    assert server.crash_and_restart()("XPENDING s g - + 9")[0][1::2] == [b"heir", 2]


def test_a_pause_holds_a_claim_that_falls_due(server, client):
    lines = ["XADD s 1 n 1", "XGROUP CREATE s g 0", "XREADGROUP GROUP g dead STREAMS s >"]
    client.pipeline([line.split() for line in lines])
    heir = block(server, "XREADGROUP GROUP g heir BLOCK 0 CLAIM 600000 STREAMS s >")
    lines = ["MULTI", "XCLAIM s g dead 0 1 IDLE 599950", "CLIENT PAUSE 60000 WRITE", "EXEC"]
    client.pipeline([line.split() for line in lines])
    wait_for(lambda: client("XPENDING s g - + 1")[0][2] > 600_050)
    client("CLIENT UNPAUSE")
    assert heir.read()[0][1][0][0] == b"1-0"


def test_no_entry_goes_to_a_consumer_that_has_left(server, client):
    client("XGROUP CREATE s g $ MKSTREAM")
    gone, there = (block(server, f"XREADGROUP GROUP g {name} BLOCK 0 STREAMS s >") for name in "ab")
    gone.close()
    entry = client("XADD s * n 1")
    assert there.read() == [[b"s", [[entry, [b"n", b"1"]]]]]
    assert client("XREAD BLOCK 10 STREAMS s $") is None


@pytest.mark.parametrize("line", ["UNLINK s", "XGROUP DESTROY s g"])
def test_large_streams_and_pending_lists_are_freed_in_steps(start, line):
    client = start(program=RELEASE).connect()
    client("EVAL", "for i = 1, 3e5 do redis.call('xadd', 's', i, 'n', i) end", 0)
    client.pipeline([["XGROUP", "CREATE", "s", "g", 0], ["COPY", "s", "plain"]])
    client("EVAL", "redis.call('xreadgroup', 'group', 'g', 'c', 'streams', 's', '>')", 0)
    assert client("MEMORY USAGE s") > client("MEMORY USAGE plain") + 20 * MB
    info = client.pipeline([["MULTI"], line.split(), ["INFO", "memory"], ["EXEC"]])[3][1]
    assert b"lazyfree_pending_objects:1" in info
    wait_for(lambda: data_bytes(client) < 12 * MB)


@pytest.mark.parametrize(
    "flags", [[], ["--stream-node-max-bytes", 0, "--stream-node-max-entries", 0]]
)
def test_wide_and_large_entries(start, start_redis, flags):
    client = start(*flags).connect()
    entries = [
        [b"%d" % i for i in range(140_000)],
        [b"f", b"x" * 16378],
        [b"f", b"y" * 3 * MB],
        [b"", b""],
    ]
    ids = [client("XADD", "s", "*", *fields) for fields in entries]
    assert client("XINFO STREAM s")[3] == (1 if flags else 4)
    redis = start_redis("--sanitize-dump-payload", "yes").connect()
    assert (
        redis("RESTORE", "s", 0, client("DUMP s"))
        == client("RESTORE", "s", 0, redis("DUMP s"), "REPLACE")
        == "OK"
    )
    assert (
        client("XREVRANGE s + -")[::-1]
        == redis("XRANGE s - +")
        == [list(pair) for pair in zip(ids, entries)]
    )


def test_a_trim_records_its_acknowledgements_in_batches(start):
    server = start(*LOGGED)
    client = server.connect()
    client.pipeline([["XADD", "s", i, "a", 1] for i in range(1, 5001)])
    client("XGROUP CREATE s g 0"), client("XREADGROUP GROUP g c STREAMS s >"), client("XDEL s 7")
    size = client.info("aof_current_size")
    assert client("XTRIM s DELREF MAXLEN 1") == 4998
    assert client.info("aof_current_size") - size < 15 * 5000
    assert server.crash_and_restart()("XPENDING s g")[:3] == [2, b"7-0", b"5000-0"]
