"""A restart, a full sync or a slow disk causes no long step and no second copy of the data."""
import random
import re

import pytest

from support.harness import RELEASE, encode, follow, increment, make_all_cold, wait_for

MB = 1 << 20
LOGGED = ["--appendonly", "yes", "--auto-aof-rewrite-percentage", 0]
KEYS = 100_000
SET_DEADLINES = "for i = 1, ARGV[1] do redis.call('SET', ARGV[2] .. ':' .. i, 'ok', 'PX', 1) end"


def largest_unit(server):
    """Return the most DELs in one transaction of the AOF."""
    units = increment(server).read_bytes().split(encode("MULTI"))
    return max(unit.count(b"\r\nDEL\r\n") for unit in units)


def test_keys_that_are_overdue_at_a_start_expire_in_small_steps(start):
    server = start(*LOGGED, program=RELEASE)
    server.stop()
    with increment(server).open("ab") as aof:
        aof.writelines(encode("SET", i, "ok", "PXAT", 1) for i in range(KEYS))
    client = server.start().connect()
    wait_for(lambda: client("DBSIZE") == 0)
    assert 0 < largest_unit(server) < 1000


def test_a_script_s_keys_expire_between_other_requests(start):
    server = start(*LOGGED, program=RELEASE)
    client = server.connect()
    # The script uses up the client's turn, so expiry runs before DBSIZE.
    replies = client.pipeline([["EVAL", SET_DEADLINES, 0, KEYS, "result"], ["DBSIZE"]])
    assert replies[1] > KEYS / 2
    wait_for(lambda: client("DBSIZE") == 0)
    assert 0 < largest_unit(server) < 1000


def test_expiry_keeps_up_with_one_large_script_after_another(start):
    client = start(program=RELEASE).connect()
    replies = client.pipeline(
        [*(["EVAL", SET_DEADLINES, 0, 50_000, i] for i in range(12)), ["DBSIZE"]]
    )
    assert replies[-1] <= 3 * 50_000


def noise(count, size):
    rng = random.Random(1)
    return enumerate(rng.randbytes(size) for _ in range(count))


DELIVER = "XREADGROUP GROUP workers w COUNT 1000 STREAMS k >".split()
VALUES = {
    "stream": lambda: (["XADD", "k", "*", "job", job] for _, job in noise(4000, 10_000)),
    "hash": lambda: (["HSET", "k", i, job] for i, job in noise(4000, 10_000)),
    "set": lambda: (["SADD", "k", job] for _, job in noise(4000, 10_000)),
    "zset": lambda: (["ZADD", "k", i, job] for i, job in noise(4000, 10_000)),
    "pending": lambda: [
        ["EVAL", "for i = 1, 300000 do redis.call('XADD', 'k', '*', 'n', i) end", 0],
        ["XGROUP", "CREATE", "k", "workers", 0],
        *[["EVAL", "redis.call(unpack(ARGV))", 0, *DELIVER]] * 300,
    ],
}


@pytest.mark.parametrize("kind", VALUES)
def test_a_second_full_sync_takes_no_more_memory_than_the_first(start, kind):
    flags = ["--repl-diskless-sync-delay", 0, "--compression", "no"]
    primary, replica = start(*flags, program=RELEASE), start(*flags, program=RELEASE)
    source, client = primary.connect(), replica.connect()
    source.pipeline(list(VALUES[kind]()))
    follow(client, primary.port)
    first = replica.peak_bytes()
    client.pipeline([["REPLICAOF", "NO", "ONE"], ["SET", "diverged", 1]])
    follow(client, primary.port)
    assert source.info("sync_full") == 2
    assert client("KEYS *") == [b"k"]
    assert client.info("rescue_files") == 1  # For the diverged write.
    assert replica.peak_bytes() < first + 8 * MB


def test_a_slow_read_ends_a_worker_s_turn(start_faulty, faults):
    server = start_faulty()
    client, workers = server.connect(), [server.connect() for _ in range(3)]
    make_all_cold(client)
    client.pipeline([["HSET", i, "state", "new", "data", job] for i, job in noise(90, 3000)])
    before = client.info("list_spill_reads")
    (faults / "crawl").touch()
    (faults / "stall").touch()
    with server.frozen():
        for number, worker in enumerate(workers):
            worker.write(b"".join(encode("HGET", i, "state") for i in range(number, 90, 3)))
    wait_for((faults / "stalled").exists)
    client.send("INFO memory")
    (faults / "stall").unlink()
    reads = int(re.search(rb"list_spill_reads:(\d+)", client.read())[1]) - before
    # Each worker has one turn as its requests arrive, and one more before the next poll.
    assert reads <= 2 * len(workers)
    assert [worker.read() for worker in workers for _ in range(30)] == [b"new"] * 90
