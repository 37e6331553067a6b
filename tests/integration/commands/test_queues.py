"""Delays, leases and dead letters. tests/simulation also tests them, in random sequences."""
import itertools
import os
import shutil
import time

import pytest

from support.harness import RELEASE, ROOT, block, catch_up, contents, encode, follow, make_all_cold
from support.harness import wait_for
from support.payloads import small_jobs

LONG = 600_000
TAKE = f"QTAKE 1 q s LEFT {LONG}"
JOBS = list(itertools.islice(small_jobs(1), 20_000))


def jobs_of(reply):
    return [(job.decode(), deliveries) for _, _, deliveries, job in reply or []]


def figures(client, *keys):
    reply = client("QINFO", *keys)
    return {name.decode(): value for name, value in zip(reply[::2], reply[1::2])}


def test_due_jobs_come_first_and_in_order_and_equal_ones_stay_apart(client):
    client("RPUSH q a a b"), client("RPUSH low z"), client("QDELAY", "s", LONG, "later")
    client.pipeline([["QDELAY", "s", 0, job] for job in "yxx"])
    both = f"QTAKE 2 q s low low:s RIGHT {LONG} COUNT 4"
    assert jobs_of(client(both)) == [("y", 1), ("x", 1), ("x", 1), ("b", 1)]
    assert jobs_of(client(both)) == [("a", 1), ("a", 1)]
    assert client(both)[0][0] == b"low"
    client.send(both)
    assert client.read(tagged=True) == ("*", None)


def test_a_receipt_works_until_its_job_moves_on(client):
    client("RPUSH q a")
    first = client("QTAKE 1 q s LEFT 1")[0][1]
    wait_for(lambda: figures(client, "q", "s")["due"] == 1)
    second = client("QDEFER", "s", first, 0)
    ((_, third, deliveries, _),) = client(TAKE)
    assert deliveries == 2
    assert client("QDEFER", "s", second, 0) is None
    assert client("QACK", "s", first, second, "", ":", "x" * 30, third[:-1]) == 0
    assert client("QACK", "s", third, third, client("QDELAY", "s", LONG, "b")) == 2
    assert client("DBSIZE") == 0


def test_waiters_wake_in_order_and_never_early(server, client):
    gone, *workers = (block(server, f"{TAKE} BLOCK 0") for _ in range(4))
    assert figures(client, "q")["blocked"] == 4
    # The delays of one transaction count from the same moment, and the first waiter leaves next.
    with server.frozen():
        client.write(b"MULTI\nQDELAY s 300 third\nQDELAY s 200 second\nQDELAY s 400 last\nEXEC\n")
        gone.close()
        began = time.monotonic()
    assert len([client.read() for _ in range(5)][-1]) == 3
    for worker, job, delay in zip(workers, ["second", "third", "last"], [0.2, 0.3, 0.4]):
        assert jobs_of(worker.read()) == [(job, 1)]
        assert time.monotonic() - began >= delay
    assert client(f"{TAKE} BLOCK 10") is None


@pytest.mark.parametrize(
    "first, lines",
    [
        (f"{TAKE} BLOCK 0", ["RPUSH low second", "QDELAY s 0 first"]),
        (f"{TAKE} BLOCK 0", ["QDELAY low:s 0 second", "RPUSH q first"]),
        ("BLPOP q 0", ["QDELAY s 0 second", "RPUSH q first"]),
    ],
)
def test_a_later_waiter_leaves_an_earlier_one_its_job(server, client, first, lines):
    earlier = block(server, first)
    later = block(server, f"QTAKE 2 q s low low:s LEFT {LONG} COUNT 5 BLOCK 0")
    client.pipeline([line.split() for line in ["MULTI", *lines, "EXEC"]])
    assert jobs_of(later.read()) == [("second", 1)]
    assert "b'first'" in str(earlier.read())


def test_the_dead_letters_may_be_a_later_queue(client):
    client("RPUSH q job"), client("QDEFER", "s", client(TAKE)[0][1], 0)
    assert client(f"QTAKE 2 q s dead dead:s LEFT {LONG} BLOCK 0 DEAD dead 1")[0][0] == b"dead"


def test_many_dead_letters_move_in_steps(client):
    client("RPUSH", "q", *range(1000))
    receipts = [lease[1] for lease in client(f"{TAKE} COUNT 1000")]
    client.pipeline([["QDEFER", "s", receipt, 0] for receipt in receipts])
    client("QDELAY s 0 alive")
    assert client(f"{TAKE} DEAD dead 1") is None
    assert client("LLEN dead") == 100
    assert jobs_of(client(f"{TAKE} DEAD dead 1 BLOCK 0")) == [("alive", 1)]
    assert client("LRANGE dead 0 -1") == [b"%d" % number for number in range(1000)]


@pytest.mark.parametrize(
    "line, cause",
    [
        ("QTAKE 2 q s r foreign LEFT 9 DEAD dead 1", "did not write"),
        ("QTAKE 2 q s text other LEFT 9 DEAD dead 1", "WRONGTYPE"),
        ("QTAKE 1 q s LEFT 9 DEAD text 1", "WRONGTYPE"),
        ("QTAKE 1 r text LEFT 9", "WRONGTYPE"),
        ("QTAKE 1 new new LEFT 9", "different keys"),
        ("QTAKE 2 q s r new LEFT 9 DEAD new 1", "different keys"),
        ("QTAKE 0 r s LEFT 9", "numqueues"),
        ("QTAKE 9223372036854775807 r s LEFT 9", "syntax"),
        ("QTAKE 1 r s UP 9", "syntax"),
        ("QTAKE 1 r s LEFT 0", "out of range"),
        ("QTAKE 1 r s LEFT 9 COUNT 0", "count"),
        ("QTAKE 1 r s LEFT 9 BLOCK -1", "negative"),
        ("QTAKE 1 r s LEFT 9 DEAD dead", "syntax"),
        ("QTAKE 1 r s LEFT 9 DEAD dead 0", "max-deliveries"),
        ("QDELAY s 9223372036854775807 job", "out of range"),
        ("QDEFER s receipt -1", "out of range"),
        ("QINFO r foreign", "did not write"),
        ("QINFO r s s", "wrong number"),
    ],
)
def test_an_error_changes_nothing(client, line, cause):
    client("RPUSH q doomed"), client("QDEFER", "s", client(TAKE)[0][1], 0)
    client("RPUSH r job"), client("SET text 1"), client("ZADD foreign 1 member")
    before = contents(client)
    assert cause in client(line)
    assert contents(client) == before


def test_in_transactions_scripts_and_pauses(server, client):
    lines = ["MULTI", f"{TAKE} BLOCK 0", "RPUSH q a b", TAKE, "EXEC"]
    assert jobs_of(client.pipeline([line.split() for line in lines])[-1][2]) == [("a", 1)]
    script = "return redis.call('QACK', 's', redis.call(unpack(ARGV))[1][2])"
    assert client("EVAL", script, 0, *TAKE.split(), "BLOCK", 0) == 1
    worker = block(server, f"{TAKE} BLOCK 0")
    client.pipeline(
        [["MULTI"], ["QDELAY", "s", 1, "c"], ["CLIENT", "PAUSE", LONG, "WRITE"], ["EXEC"]]
    )
    wait_for(lambda: figures(client, "q", "s")["due"] == 1)
    time.sleep(0.05)
    assert figures(client, "q")["blocked"] == 1
    client("CLIENT UNPAUSE")
    assert jobs_of(worker.read()) == [("c", 1)]


@pytest.mark.parametrize("error", ["MISCONF", "NOREPLICAS"])
def test_a_job_that_falls_due_is_not_delivered_while_writes_are_refused(
    start_faulty, faults, error
):
    server = start_faulty("--appendonly", "yes", "--appendfsync", "no")
    client, writer = server.connect(), server.connect()
    workers = [block(server, "QTAKE 1 q s LEFT 1 BLOCK 0 DEAD dead 1") for _ in range(3)]
    if error == "MISCONF":
        (faults / "write").touch()
    # The pause keeps the workers away from the job until writes are refused.
    lines = ["MULTI", "QDELAY s 1 job", f"CLIENT PAUSE {LONG} WRITE", "EXEC"]
    writer.write(b"".join(encode(*line.split()) for line in lines))
    wait_for(lambda: figures(client, "q", "s")["due"] == 1)
    if error == "MISCONF":
        wait_for(lambda: client.info("aof_last_write_status") == "err")
    else:
        client("CONFIG SET min-replicas-to-write 1")
    client("CLIENT UNPAUSE")
    assert [worker.read().split()[0] for worker in workers] == [error] * 3
    (faults / "write").unlink(missing_ok=True), client("CONFIG SET min-replicas-to-write 0")
    wait_for(lambda: client.info("aof_last_write_status") == "ok")
    assert jobs_of(client(TAKE)) == [("job", 1)]


def test_receipts_outlast_a_crash_and_a_failover_and_redis_can_follow(start, start_redis):
    server, replica = start("--appendonly yes"), start().connect()
    client, redis = server.connect(), start_redis("--repl-diskless-sync-delay 0").connect()
    follow(replica, server.port), follow(redis, server.port), make_all_cold(client)
    client("RPUSH", "q", *JOBS[:500])
    receipts = [lease[1] for lease in client(f"{TAKE} COUNT 300")]
    client("PEXPIRE", "s", LONG), client("QACK", "s", *receipts[:50])
    client.pipeline([["QDEFER", "s", receipt, 0] for receipt in receipts[50:100]])
    client(f"{TAKE} COUNT 20"), client(f"{TAKE} DEAD dead 1")
    catch_up(client, replica), catch_up(client, redis)
    assert contents(client) == contents(replica) == contents(redis)
    replica("REPLICAOF NO ONE")
    for survivor in (replica, server.crash_and_restart()):
        assert survivor("QACK", "s", *receipts) == 200


def test_a_full_server_serves_workers_but_bounds_their_leases(start):
    client = start("--maxmemory 2mb", "--spill-max 1gb", program=RELEASE).connect()
    for _ in range(300):
        client("RPUSH", "q", *(os.urandom(200) for _ in range(500)))
    receipts = []
    while isinstance(reply := client(f"{TAKE} COUNT 50"), list):
        receipts += [lease[1] for lease in reply]
    assert reply.startswith("OOM")
    assert 70_000 < len(receipts) < 120_000  # A spilled lease keeps about 100 bytes.
    assert client("QDELAY s 0 job").startswith("OOM")
    assert client.pipeline([["MULTI"], TAKE.split(), ["EXEC"]])[-1] == [None]
    assert client("EVAL", "return redis.call(unpack(ARGV))", 0, *TAKE.split()) is None
    client("QDEFER", "s", receipts.pop(), 0)
    assert client(TAKE)[0][2] == 2
    assert client("QACK", "s", *receipts) == len(receipts)
    assert client(TAKE)[0][2] == 1


def test_a_large_count_takes_only_what_fits(start):
    client = start("--maxmemory 2mb", "--spill-max 1gb", program=RELEASE).connect()
    for _ in range(300):
        client("RPUSH", "q", *(os.urandom(1000) for _ in range(100)))
    assert 7000 < len(client(f"{TAKE} COUNT 30000")) < 10_000
    for _ in range(20):
        client("EVAL", "return #redis.call(unpack(ARGV))", 0, *TAKE.split(), "COUNT", 30_000)
    assert client.info("used_memory") < 16 << 20


def test_a_large_count_takes_only_what_the_reply_can_hold(start):
    client = start("--client-output-buffer-limit", "normal 4mb 0 0").connect()
    jobs = [f"{number:020000}" for number in range(200)]
    client.pipeline([["QDELAY", "s", 0, job] for job in jobs[:70]])
    client("RPUSH", "q", *jobs[70:])
    replies = [jobs_of(client(f"{TAKE} COUNT 200")) for _ in range(4)]
    assert [len(reply) for reply in replies] == [52, 52, 52, 44]
    assert sum(replies, []) == [(job, 1) for job in jobs]


@pytest.mark.parametrize("size, count", [(20, 60_000), (20_000, 500)])
def test_a_large_count_leaves_room_for_other_replies_and_for_lua(start, size, count):
    client, take = start("--lua-max-memory", "8mb").connect(), [*TAKE.split(), "COUNT", count]
    client("RPUSH", "q", *[bytes(size)] * count)
    taken = client("EVAL", "return #redis.call(unpack(ARGV))", 0, *take)
    client("CONFIG", "SET", "client-output-buffer-limit", "normal 1mb 0 0")
    taken += sum(map(len, client.pipeline([["MULTI"], take, take, take, ["EXEC"]])[-1]))
    assert 100 < taken == client("ZCARD s") < count


def test_qinfo_on_a_small_queue(client):
    client("RPUSH q a b"), client("QDELAY", "s", LONG, "c")
    found = figures(client, "q", "s")
    assert LONG - 60_000 < found.pop("next-due-ms") <= LONG
    assert 0 < found.pop("memory-bytes") < 200
    known = {"ready": 2, "scheduled": 1, "due": 0, "blocked": 0, "disk-bytes": 0}
    assert found == {
        **known,
        "pushes": None,
        "pops": None,
        "oldest-age-ms": None,
        "counted-since": None,
    }


@pytest.mark.parametrize("flags", [["--appendonly yes"], []])
def test_qinfo_follows_a_long_list(start, flags):
    server = start("--maxmemory 600kb", "--spill-max 1gb", *flags)
    client, spans = server.connect(), []
    for first in (0, 10_000):
        began = time.time()
        client.pipeline(
            [["LPUSH", "q", *JOBS[at : at + 50]] for at in range(first, first + 10_000, 50)]
        )
        spans.append((began, time.time()))
        time.sleep(0.3)
    for pops, (began, ended) in zip((0, 10_000), spans):
        client("RPOP", "q", pops)
        before, found, after = time.time(), figures(client, "q"), time.time()
        assert (found["pushes"], found["pops"]) == (20_000, pops)
        assert before - ended - 0.01 < found["oldest-age-ms"] / 1000 < after - began + 0.01
        wait_for(
            lambda: figures(client, "q")["disk-bytes"] == client.info("list_spilled_bytes") > 0
        )
        assert 0.5 < figures(client, "q")["memory-bytes"] / client("MEMORY USAGE q") < 1.1
    client("SAVE")
    client = server.crash_and_restart()
    assert [*figures(client, "q").values()][-4:-1] == [None, None, None]
    client("LPUSH q new")
    assert [*figures(client, "q").values()][-4:-1] == [1, 0, None]


def test_the_leases_of_an_earlier_release_still_hold(start, tmp_path):
    shutil.copy(ROOT / "tests/fixtures/leases/listpackd-1.2.0.rdb", tmp_path / "dump.rdb")
    client = start(directory=tmp_path).connect()
    assert jobs_of(client(f"QTAKE 1 q q:due LEFT {LONG} COUNT 9")) == [("due", 1), ("ready", 1)]
    leased, delayed = "4798161936084:0cefCfhB---2WehjY", "4798161936084:0cefCfhB--02WehjY"
    assert client("QACK q:due " + delayed) == 1
    assert client(f"QDEFER q:due {leased} 0") is not None
    assert jobs_of(client(f"QTAKE 1 q q:due LEFT {LONG} COUNT 9")) == [("taken", 2)]
    assert client("PFCOUNT counter") == 100
