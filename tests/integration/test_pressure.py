"""A server at its limits: workers can drain it, and its memory use depends on the current data, not
on past activity."""
import itertools
import os
import re
import random
import subprocess
import sys

import pytest

from harness import RELEASE, ROOT, Error, block, encode, wait_for
from payloads import small_jobs
from test_list_compression import data_bytes, push

MB = 1 << 20
JOBS = list(itertools.islice(small_jobs(3), 20_000))
SPILLING = ["--spill-max", "1gb"]


def is_oom(reply):
    return isinstance(reply, Error) and "OOM" in reply


def fill_queues(client, count, length, command="RPUSH"):
    client.pipeline([[command, f"q{i}", *JOBS[:length]] for i in range(count)])
    return count * sum(map(len, JOBS[:length]))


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
        assert worker(take) if way == "alone" else worker("EVAL", CALL, 0, *take.split())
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
        assert replies == [JOBS[399 - turn]] * 1200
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


@pytest.mark.parametrize("command, length", [("RPUSH", 150), ("LPUSH", 1000)])
def test_a_restart_compresses_afterwards_to_what_the_running_server_took(start, command, length):
    server = start(program=RELEASE)
    client = server.connect()
    empty, raw = data_bytes(client), fill_queues(client, 200, length, command)
    client.pipeline([["LPOP", f"q{i}", 45] for i in range(200)])
    client("SAVE")
    twin = start(program=RELEASE, directory=server.directory.with_name("twin"))
    twin.kill()
    os.link(server.directory / "dump.rdb", twin.directory / "dump.rdb")
    restarted = twin.start().connect()
    wait_for(lambda: data_bytes(restarted) - empty < raw * 0.45)
    wait_for(lambda: data_bytes(client) == pytest.approx(data_bytes(restarted), rel=0.1))


def test_turning_compression_on_reaches_old_lists(start):
    client = start("--compression", "no", "--maxmemory", "1gb", *SPILLING).connect()
    raw = fill_queues(client, 10, 2000)
    client("CONFIG SET maxmemory 1mb")
    wait_for(lambda: data_bytes(client) < MB)
    client("CONFIG SET maxmemory 1gb")
    fill_queues(client, 10, 2000)
    client("CONFIG SET compression yes")
    wait_for(lambda: data_bytes(client) < MB + raw / 3)


def test_jobs_in_flight_stay_uncompressed_beside_a_spilled_backlog_and_in_replay(start):
    server = start("--maxmemory", "3mb", *SPILLING, "--appendonly", "yes", program=RELEASE)
    client, chance, busy = server.connect(), random.Random(1), JOBS[:1000]
    for _ in range(5):
        push(client, "backlog", JOBS)
    push(client, "busy", busy)
    commands = []
    for job in JOBS[1000:11_000]:
        busy.append(job)
        commands += [["RPUSH", "busy", job], ["LREM", "busy", 1, busy.pop(chance.randrange(1001))]]
    client.pipeline(commands)
    assert client.info("list_spilled_blocks") > 0
    assert client.info("list_blocks_opened") < 100
    client = server.crash_and_restart()
    assert client.info("list_blocks_opened") < 100
    assert client("LRANGE busy 0 -1") == busy


def test_reading_all_over_decompresses_a_list_and_one_pass_does_not(client):
    push(client, "first", JOBS)
    client("RESTORE", "q", 0, client("DUMP first")), client("DEL first")
    blocks = client.info("list_blocks")
    client.pipeline([["LRANGE", "q", at, at + 29] for at in range(0, len(JOBS), 30)])
    client.pipeline([["LINDEX", "q", at] for at in range(len(JOBS))])
    assert client.info("list_blocks") == blocks > 100
    indexes = random.Random(1).choices(range(len(JOBS)), k=5000)
    reads = [["LINDEX", "q", at] for at in indexes]
    assert client.pipeline(reads) == [JOBS[at] for at in indexes]
    assert client.info("list_blocks") < blocks / 10
    wait_for(lambda: client.info("list_blocks") > blocks * 0.9)
    client("CONFIG", "SET", "maxmemory", data_bytes(client))
    client.pipeline(reads)
    assert client.info("list_blocks") > blocks * 0.9


def test_a_lower_limit_is_reached_in_the_background(start):
    client = start(program=RELEASE).connect()
    push(client, "q", [os.urandom(1000) for _ in range(50_000)])
    settings = ["CONFIG", "SET", "maxmemory", "4mb", "spill-max", "1gb"]
    _, pushed, info = client.pipeline([settings, ["RPUSH", "other", "x"], ["INFO", "memory"]])
    assert pushed == 1
    assert int(info.split(b"list_spilled_bytes:")[1].split()[0]) < 2 * MB
    wait_for(lambda: data_bytes(client) <= 4 * MB)


def test_small_holes_in_the_spill_file_take_large_blocks(start):
    client = start("--maxmemory", "1mb", "--spill-max", "4mb").connect()
    while client.info("list_spilled_bytes") < 3.7 * MB:
        client.pipeline([["RPUSH", key, *JOBS[:150]] for key in "ab"] * 5)
    client("DEL a")
    jobs = [os.urandom(1000) for _ in range(1800)]
    assert push(client, "c", jobs)[-1] == len(jobs)
    assert client("LRANGE c 0 -1") == jobs
    assert client.info("list_spill_file_bytes") <= 4 * MB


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
        push(client, "q", JOBS)
    client("SET", "text", bytes(50_000)), client("SADD", "set", bytes(50_000))
    before = server.peak_bytes()
    script = "return redis.call(unpack(ARGV))"
    assert "not enough memory" in client("EVAL", script, 0, *line.split())
    greedy.write(encode(*line.split()) + b"QUIT\r\n")
    assert re.fullmatch(rb"|-ERR .* in pages\r\n(\+OK\r\n)?", greedy.read_to_end())
    assert server.peak_bytes() - before < 16 * MB
    assert client("LLEN q") == 20 * len(JOBS)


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


def test_maxmemory_as_a_percentage(start):
    client = start("--maxmemory", "100%").connect()
    whole = client.info("maxmemory")
    assert 0 < whole <= os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    assert client("CONFIG SET maxmemory 25%") == "OK"
    assert client("CONFIG GET maxmemory") == [b"maxmemory", b"%d" % (whole // 4)]
    for value in ("0%", "101%", "2.5%", "%"):
        assert "from 1 to 100" in client("CONFIG", "SET", "maxmemory", value)


@pytest.mark.parametrize("pushing, popping", [("RPUSH", "LPOP"), ("LPUSH", "RPOP")])
def test_large_jobs_at_the_ends_of_a_few_queues_are_spilled_too(start, pushing, popping):
    client = start("--maxmemory", "8mb", "--spill-max", "1gb").connect()
    jobs = [b"%d %b" % (i, b"".join(JOBS[:6000])) for i in range(3)]
    for queue in range(10):
        assert [client(pushing, queue, job) for job in jobs] == [1, 2, 3]
    for queue in range(10):
        assert [client(popping, queue) for _ in jobs] == jobs
