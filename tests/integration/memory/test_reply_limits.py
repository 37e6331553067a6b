"""Replies that reach the limit of the output buffer."""
import re

import pytest

from support.cold import MB, TEXTS, push
from support.harness import RELEASE, block, encode, wait_for

SPILLING = ["--spill-max", "1gb"]


LARGE_REPLIES = (
    """LRANGE q 0 -1 | LPOP q 1000000 | RPOP q 1000000 | SORT q ALPHA | DUMP q
    LMOVEM q r LEFT LEFT COUNT 1000000 BULK | SRANDMEMBER set -2000 | MGET"""
    + " text" * 2000
)


@pytest.mark.parametrize("line", LARGE_REPLIES.replace("\n", "|").split("|"), ids=lambda x: x[:9])
def test_a_reply_stops_growing_at_its_limit(start, line):
    flags = ["--client-output-buffer-limit", "normal 2mb 0 0", "--lua-max-memory", "2mb"]
    server = start(*flags, "--maxmemory", "16mb", *SPILLING, program=RELEASE)
    client, greedy = server.connect(), server.connect()
    for _ in range(20):
        push(client, "q", TEXTS)
    client("SET", "text", bytes(50_000)), client("SADD", "set", bytes(50_000))
    before = server.peak_bytes()
    script = "return redis.call(unpack(ARGV))"
    assert "not enough memory" in client("EVAL", script, 0, *line.split())
    greedy.write(encode(*line.split()) + b"QUIT\r\n")
    assert re.fullmatch(rb"|-ERR .* in pages\r\n(\+OK\r\n)?", greedy.read_to_end())
    assert server.peak_bytes() - before < 16 * MB
    assert client("LLEN q") == 20 * len(TEXTS)


TOO_LARGE = b"-ERR the reply would pass client-output-buffer-limit; read in pages\r\n"


@pytest.mark.parametrize("line", ["LPOP q 100", "ZPOPMIN z 100", "ZMPOP 1 z MAX COUNT 100"])
def test_a_pop_with_a_count_is_refused_at_the_reply_limit(start, line):
    server = start("--client-output-buffer-limit", "normal 1mb 0 0")
    client, greedy = server.connect(), server.connect()
    client.pipeline([["ZADD", "z", number, f"{number:020000}"] for number in range(100)])
    client("RPUSH", "q", "first", *[bytes(20_000)] * 100)
    greedy.write(encode("LPOP", "q") + encode(*line.split()) + encode("LPOP", "q"))
    assert greedy.read_to_end() == b"$5\r\nfirst\r\n" + TOO_LARGE
    assert client("ZCARD z") == client("LLEN q") == 100
    assert client.info("client_output_buffer_limit_disconnections") == 1


@pytest.mark.parametrize(
    "store, take",
    [
        ("RPUSH k", "LPOP k"),
        ("RPUSH k", "BRPOP k 0"),
        ("RPUSH k", "LMOVE k other LEFT LEFT"),
        ("RPUSH k", "QTAKE 1 k leases LEFT 1000"),
        ("RPUSH k", "EVAL return(redis.call('lpop','k')) 0"),
        ("SADD k", "SPOP k 5"),
        ("ZADD k 1", "ZPOPMIN k"),
        ("SET k", "GETDEL k"),
        ("SET k", "SET k new GET"),
        ("XADD k * job", "XREADGROUP GROUP g c NOACK STREAMS k >"),
        ("SET k", "MULTI|GETDEL k|LLEN none|EXEC"),
    ],
)
@pytest.mark.parametrize("limit", ["64kb 0 0", "0 64kb 0"], ids=["hard", "soft"])
def test_the_reply_to_a_write_is_sent_whole(start, store, take, limit):
    server = start("--client-output-buffer-limit", f"normal {limit}")
    client, worker, job = server.connect(), server.connect(), b"x" * (10 * MB)
    client(*store.split(), job), client("XGROUP CREATE k g 0")
    worker.write(b"".join(encode(*line.split()) for line in take.split("|")))
    if take == "LPOP k" or limit[0] != "0":
        wait_for(lambda: client.info("client_output_buffer_limit_disconnections") == 1)
    worker.send("QUIT")
    assert job + b"\r\n" in worker.read_to_end()


@pytest.mark.parametrize("before, after, left", [("0", "1mb", 100), ("1mb", "0", 0)])
def test_a_blocked_client_gets_a_new_reply_limit(start, before, after, left):
    server = start("--client-output-buffer-limit", f"normal {before} 0 0")
    client = server.connect()
    worker = block(server, "BLMPOP 0 1 q LEFT COUNT 100")
    client("CONFIG", "SET", "client-output-buffer-limit", f"normal {after} 0 0")
    client("RPUSH", "q", *[bytes(20_000)] * 100)
    assert client("LLEN q") == left
    if left:
        assert worker.read_to_end() == TOO_LARGE
    else:
        assert len(worker.read()[1]) == 100


def test_a_reply_of_over_2_gib_leaves_whole(start):
    client = start(program=RELEASE).connect()
    value = bytes(range(256)) * (1 << 17)
    client("SET", "k", value)
    client.write(encode("MGET", *"k" * 65) + b"PING\r\n")
    assert client.input.readline() == b"*65\r\n"
    assert all(client.read() == value for _ in range(65))
    assert client.read() == "PONG"
