"""A server at maxmemory: workers can drain it, and what they add is bounded."""
import os
import random
import subprocess
import sys

import pytest

from support.cold import MB, TEXTS, data_bytes, fill_queues, is_oom, push
from support.harness import RELEASE, ROOT, Error, block, wait_for

SPILLING = ["--spill-max", "1gb"]


@pytest.fixture
def full(start):
    """A client of a server whose hashes alone exceed maxmemory. The list `wait` has 1,000 IDs."""
    client = start().connect()
    client.pipeline([["HSET", i, "data", os.urandom(2000)] for i in range(1000)])
    client("RPUSH", "wait", *range(1000)), client("XADD s 1 a b"), client("XGROUP CREATE s g 0")
    client("CONFIG SET maxmemory 1mb")
    wait_for(lambda: is_oom(client("RPUSHX none new")))
    return client


def test_jobs_can_be_taken_from_a_full_server(full):
    lines = """LMOVE wait busy LEFT LEFT | BLMOVE wait busy LEFT LEFT 0 | RPOPLPUSH wait busy
        BRPOPLPUSH wait busy 0 | LMOVEM wait busy LEFT LEFT | LMMOVE busy 1 wait LEFT LEFT
        XREADGROUP GROUP g c STREAMS s > | XACK s g 1 | LREM busy 1 0"""
    for line in lines.replace("\n", "|").split("|"):
        reply = full(line)
        assert reply, line
        assert not isinstance(reply, Error), line


def transaction(client, *lines):
    return client.pipeline([["MULTI"], *map(str.split, lines), ["EXEC"]])[-1]


def fill(client, *words):
    """Repeat a command, with noise as its last argument, until it gets -OOM."""
    chance = random.Random(1)
    for i in range(10_000):
        named = [word.replace("#", str(i)) for word in words]
        if is_oom(client(*named, chance.randbytes(10_000))):
            return
    raise AssertionError("never refused")


@pytest.fixture
def filled(start):
    """A server that pushes have filled to a maxmemory of 2 MiB, with a job of each kind."""
    server = start("--maxmemory", "2mb", "--compression", "no")
    client = server.connect()
    client("RPUSH wait a b c"), client("ZADD due 1 a"), client("QDELAY leases 0 a")
    client("XADD s 1 a b"), client("XGROUP CREATE s g 0")
    fill(client, "RPUSH", "backlog")
    return server


def test_each_ceiling_leaves_room_below_the_next(filled):
    producer, other, worker = (filled.connect() for _ in range(3))

    def stops_at(megabytes):
        return megabytes * MB - 40_000 < data_bytes(other) < megabytes * MB + 40_000

    for line in ["LPUSH q a", "XADD s * a b", "QDELAY leases 0 a", "LINSERT wait BEFORE a z"]:
        assert is_oom(producer(line)), line
    assert transaction(producer, "HSET job a b", "RPUSH q a").startswith("EXECABORT")
    assert is_oom(producer("EVAL", "return redis.call('INCR', 'id')", 0))
    assert stops_at(2)
    fill(other, "SET", "registration:#")
    assert stops_at(2.25)
    assert worker("LPOP wait") == b"a"
    fill(other, "SET", "result:#")
    assert stops_at(6)
    fill(worker, "RPUSH", "retries")
    assert stops_at(10)
    assert producer("LMOVE wait busy LEFT LEFT") == b"b"
    assert transaction(other, "LMOVE wait busy LEFT LEFT", "LREM busy 1 b") == [b"c", 1]


TAKES = [
    "LPOP wait",
    "RPOPLPUSH wait busy",
    "ZREM due a",
    "ZPOPMIN due",
    "XREADGROUP GROUP g c STREAMS s >",
    "QTAKE 1 none leases LEFT 60000",
]
CALL = "return redis.call(unpack(ARGV))"
CALL_AND_PUSH = "redis.call(unpack(ARGV)) return redis.call('RPUSH', 'q', 'a')"


@pytest.mark.parametrize("take", TAKES)
@pytest.mark.parametrize("way", ["alone", "script", "transaction", "script that pushes"])
def test_taking_a_job_makes_a_connection_a_worker(filled, take, way):
    worker = filled.connect()
    worker("SET", "ballast", bytes(100_000))
    if way == "transaction":
        assert transaction(worker, "LLEN wait", "LPOP none", take, "RPUSH q a")[-1] == 1
    elif way == "script that pushes":
        assert worker("EVAL", CALL_AND_PUSH, 0, *take.split()) == 1
    else:
        taken = worker(take) if way == "alone" else worker("EVAL", CALL, 0, *take.split())
        assert taken and not isinstance(taken, Error)
    assert worker("RPUSH retries a") == 1
    assert is_oom(filled.connect()("RPUSH retries a"))


def test_so_does_a_blocked_pop(filled):
    worker = block(filled, "BLPOP later 0")
    filled.connect()("LMOVE wait later LEFT LEFT")
    assert worker.read() == [b"later", b"a"]
    assert worker("RPUSH retries a") == 1


@pytest.mark.parametrize("vain", ["LPOP none", "RPOPLPUSH none busy", "ZREM due x", "DEL none"])
def test_a_take_in_vain_earns_nothing(filled, vain):
    producer = filled.connect()
    assert filled.connect()("LPOP wait") == b"a"
    producer(vain)
    for lines in [(vain, "SET k v", "RPUSH q a"), ("SET k v", "RPUSH q a", vain)]:
        assert transaction(producer, *lines).startswith("EXECABORT")
    assert is_oom(producer("EVAL", CALL_AND_PUSH, 0, *vain.split()))
    assert producer("EXISTS k q") == 0


@pytest.mark.parametrize("first", ["EXPIRE wait 1000", "DEL none"])
@pytest.mark.parametrize("then", ["'RPUSH', 'q'", "'APPEND', 'k'"])
def test_a_script_gains_nothing_by_a_write_that_frees_nothing(filled, first, then):
    producer = filled.connect()
    script = f"redis.call(unpack(ARGV, 2)) return redis.call({then}, ARGV[1])"
    assert is_oom(producer.pipeline([["EVAL", script, 0, bytes(10_000), *first.split()]] * 99)[-1])
    assert data_bytes(producer) < 3 * MB


def test_a_new_connection_can_end_a_job_as_rq_does(filled):
    assert filled.connect()("LPOP wait") == b"a"
    replies = transaction(filled.connect(), "XADD result 1 a b", "RPUSH next a", "ZREM due a")
    assert replies == [b"1-0", 1, 1]


def test_a_server_far_above_its_limit_still_drains(start):
    client = start().connect()
    client("SET", "ballast", random.Random(1).randbytes(12 * MB)), client("RPUSH wait a b")
    client("CONFIG SET maxmemory 1mb")
    wait_for(lambda: is_oom(client("SET k v")))
    assert client("LMOVE wait busy LEFT LEFT") == b"a"
    assert is_oom(client("SET k v"))
    assert transaction(client, "LPOP wait", "SET k v").startswith("EXECABORT")
    assert client("LPOP wait") == b"b"


def test_the_example_worker_empties_a_server_that_its_producer_has_filled(start):
    server = start("--maxmemory", "1mb", program=RELEASE)
    client = server.connect()
    assert is_oom(push(client, "jobs", [os.urandom(100).hex() for _ in range(20_000)])[-1])
    command = [sys.executable, ROOT / "docs/worker.py", str(server.port)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as worker:
        try:
            wait_for(lambda: worker.poll() is not None or client("DBSIZE") == 0)
            assert worker.poll() is None
        finally:
            worker.kill()


def test_what_takers_add_is_bounded(full):
    script = "local id = redis.call('RPOPLPUSH', 'wait', 'busy') redis.call('SET', id, ARGV[1])"
    before = data_bytes(full)
    replies = full.pipeline([["EVAL", script, 0, os.urandom(100_000)]] * 200)
    assert 60 < replies.count(None) < 100
    assert is_oom(replies[-1])
    assert data_bytes(full) - before < 8 * MB + 200_000
    assert full("LPOP wait") == b"0"


@pytest.mark.parametrize("flags", [[], SPILLING], ids=["in memory", "spilling"])
def test_draining_many_queues_stays_within_the_limit(start, flags):
    client = start("--maxmemory", "12mb", *flags, program=RELEASE).connect()
    assert fill_queues(client, 600, 400) > 40 * MB
    for turn in range(60):
        replies = client.pipeline(
            [
                command
                for i in range(600)
                for command in (["RPOPLPUSH", f"q{i}", "busy"], ["LPOP", "busy"])
            ]
        )
        assert replies == [TEXTS[399 - turn]] * 1200
        assert data_bytes(client) <= 12 * MB


@pytest.mark.parametrize("refusal", ["spill-max 0", "spill-max 1mb"])
def test_so_it_does_when_the_spill_file_takes_no_more(start, refusal):
    client = start("--maxmemory", "2mb", *SPILLING).connect()
    jobs = [os.urandom(200) for _ in range(400)]
    client.pipeline([["RPUSH", f"q{i}", *jobs] for i in range(400)])
    client(f"CONFIG SET {refusal}")
    for at in range(0, 180, 9):
        for command, wanted in [("LPOP", jobs[at:][:9]), ("RPOP", jobs[::-1][at:][:9])]:
            assert client.pipeline([[command, f"q{i}", 9] for i in range(400)]) == [wanted] * 400
            assert data_bytes(client) < 2.3 * MB
    assert client("RPOPLPUSH q0 busy") == jobs[219]
    assert client("LRANGE q1 0 -1") == jobs[180:220]


def test_pending_entries_do_not_use_up_what_moves_may_add(start):
    client = start(program=RELEASE).connect()
    client.pipeline([["XADD", "s", "*", "a", 1]] * 120_000)
    client("XGROUP CREATE s g 0"), client("RPUSH q a b"), client("CONFIG SET maxmemory 1mb")
    assert client("RPOPLPUSH q busy") == b"b"
    before = data_bytes(client)
    client("XREADGROUP GROUP g c STREAMS s >")
    assert data_bytes(client) > before + 8 * MB
    assert client("RPOPLPUSH q busy") == b"a"


def test_maxmemory_as_a_percentage(start):
    client = start("--maxmemory", "100%").connect()
    whole = client.info("maxmemory")
    assert 0 < whole <= os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    assert client("CONFIG SET maxmemory 25%") == "OK"
    assert client("CONFIG GET maxmemory") == [b"maxmemory", b"%d" % (whole // 4)]
    for value in ("0%", "101%", "2.5%", "%"):
        assert "from 1 to 100" in client("CONFIG", "SET", "maxmemory", value)
