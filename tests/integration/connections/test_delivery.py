"""A job is delivered, or it stays: replies that do not arrive, a full disk, and producers that do
not read."""
import contextlib
import random
import socket

import pytest

from support.harness import RELEASE, Client, Error, block, catch_up, contents, deafen, encode, fill
from support.harness import fill_disk, follow, increment, reset, wait_for

AOF = ["--appendonly", "yes"]
JOBS = [b"a", b"1", b"", b"$3\r\nb\r\n", b"e" * 20_000, b"f"]
POPS = {
    "LPOP list": 1,
    "RPOP list 4": 4,
    "LPOP list 100": 6,
    "BLPOP none list 0": 1,
    "BRPOP list 0": 1,
    "LMPOP 2 none list LEFT COUNT 3": 3,
    "BLMPOP 0 1 list RIGHT COUNT 3": 3,
    "SPOP set": 1,
    "SPOP set 100": 6,
    "ZPOPMIN zset": 1,
    "ZPOPMAX zset 100": 6,
    "BZPOPMAX zset 0": 1,
    "ZMPOP 1 zset MIN COUNT 2": 2,
    "BZMPOP 0 1 zset MAX COUNT 5": 5,
    "LPOP list|LPOP list|RPOP list|RPOP list|PING|RPOP list|SPOP set|LPOP list": 7,
    "MULTI|LPOP list|LPOP list|ZPOPMIN zset 2|SPOP set|RPOP list 9|EXEC": 9,
}


def store_jobs(client):
    scores = ["-inf", -1.5, 0, 0.1, 1e100, "inf"]
    client("RPUSH", "list", *JOBS), client("SADD", "set", *JOBS)
    client("ZADD", "zset", *(word for pair in zip(scores, JOBS) for word in pair))
    client("PEXPIREAT list 99999999999999")


def pop_unheard(client, worker, lines):
    """Run requests from a worker whose TCP acknowledges nothing."""
    before = client.info("rdb_changes_since_last_save")
    deafen(worker.socket)
    worker.write(b"".join(encode(*line.split()) for line in lines.split("|")))
    wait_for(lambda: client.info("rdb_changes_since_last_save") > before)
    return worker


def outcome(client):
    return client.info("undelivered_jobs_returned"), client.info("undelivered_jobs_dropped")


@pytest.mark.parametrize("protocol, is_secure", [(2, False), (3, False), (2, True)])
def test_every_pop_goes_back_also_in_the_aof_and_a_replica(start, authority, protocol, is_secure):
    server = start(*AOF, tls=authority if is_secure else None)
    client, replica, returned = server.connect(), start().connect(), 0
    if not is_secure:
        follow(replica, server.port)
    store_jobs(client)
    before = contents(client)
    for lines, count in POPS.items():
        worker = server.connect()
        worker("HELLO", protocol)
        reset(pop_unheard(client, worker, lines))
        returned += count
        wait_for(lambda: outcome(client) == (returned, 0))
        assert contents(client) == before, lines
    if not is_secure:
        catch_up(client, replica)
        assert contents(replica) == before
    assert contents(server.crash_and_restart()) == before


def test_a_job_for_a_vanished_worker_wakes_the_next(server, client):
    vanished, alive = block(server, "BRPOP q 0"), block(server, "BRPOP q 0")
    deafen(vanished.socket)
    client("LPUSH q job")
    assert client.info("blocked_clients") == 1
    reset(vanished)
    assert alive.read() == [b"q", b"job"]


@pytest.mark.slow
def test_a_silent_worker_is_noticed_but_a_slow_one_is_left_alone(server, client):
    silent, slow, large = block(server, "BRPOP q 0"), server.connect(), bytes(20 << 20)
    client("RPUSH", "large", large)
    slow.send("LPOP large")
    deafen(silent.socket)
    client("LPUSH q job")
    wait_for(lambda: client("LLEN q") == 1, patience=60, pause=0.2)
    assert "has not acknowledged a popped job for 30 seconds" in server.log
    assert slow.read() == large
    assert outcome(client) == (1, 0)


def test_workers_that_gave_up_during_a_stall_leave_the_queue_in_order(server, client):
    client("RPUSH", "q", *range(10))
    workers = [server.connect() for _ in range(4)]
    with server.frozen():
        for worker in workers:
            worker.send("BLPOP q 2")
            worker.close()
    wait_for(lambda: outcome(client) == (4, 0))
    assert client("LRANGE q 0 -1") == [b"%d" % i for i in range(10)]


@pytest.mark.parametrize("is_secure", [False, True])
@pytest.mark.parametrize("ending", ["close", "half-close", "QUIT", "kill", "no replies"])
def test_a_job_that_has_arrived_does_not_come_back(start, authority, is_secure, ending):
    server = start(*AOF, tls=authority if is_secure else None)
    client, worker = server.connect(), server.connect()
    client("RPUSH q 0 1 2 3")
    assert [worker("LPOP q") for _ in range(3)] == [b"0", b"1", b"2"]
    if ending == "kill":
        assert client("CLIENT KILL TYPE normal") == 1
    elif ending == "half-close":
        worker.socket.shutdown(socket.SHUT_WR)
    elif ending == "no replies":
        worker.write(b"CLIENT REPLY OFF\r\nLPOP q\r\nRPUSH q 3\r\nQUIT\r\n")
    elif ending == "QUIT":
        worker.send("QUIT")
    if ending != "close":
        worker.read_to_end()
    worker.close()
    wait_for(lambda: client.info("connected_clients") == 1)
    assert server.stop() == 0
    assert server.start().connect()("LRANGE q 0 -1") == [b"3"]


@pytest.mark.parametrize("is_secure", [False, True])
def test_of_a_long_pipeline_only_what_has_not_arrived_goes_back(start, authority, is_secure):
    server, count = start(tls=authority if is_secure else None), 3000
    client, worker = server.connect(), server.connect()
    jobs = [b"%05d" % i * 1000 for i in range(count)]
    client("RPUSH", "q", *jobs)
    worker.write(encode("LPOP", "q") * count)
    assert [worker.read() for _ in range(100)] == jobs[:100]
    deafen(worker.socket)
    worker.socket.settimeout(0.3)
    arrived = 100
    with contextlib.suppress(TimeoutError, EOFError):
        while worker.read() == jobs[arrived]:
            arrived += 1
    reset(worker)
    wait_for(lambda: client.info("connected_clients") == 1 and client("LLEN q") >= count - arrived)
    left = client("LRANGE q 0 -1")
    assert left == jobs[-len(left) :]
    assert count - arrived <= len(left) < count - 50


def test_a_client_of_a_unix_socket_that_has_left_takes_no_job(start, tmp_path_factory):
    path = str(tmp_path_factory.mktemp("unix") / "s")
    server = start("--unixsocket", path)
    client, worker = server.connect(), Client(path)
    client("RPUSH q a b c")
    assert worker("LPOP q") == b"a"
    with server.frozen():
        worker.send("LPOP q")
        worker.close()
    wait_for(lambda: outcome(client) == (1, 0))
    assert client("LRANGE q 0 -1") == [b"b", b"c"]


def test_a_job_whose_reply_waited_for_the_aof_goes_back(start_faulty, faults):
    server = start_faulty(*AOF)
    client, worker = server.connect(), server.connect()
    client("RPUSH q a b")
    (faults / "write").touch()
    worker.send("LPOP q")
    wait_for(lambda: client("LLEN q") == 1)
    worker.close()
    (faults / "write").unlink()
    wait_for(lambda: outcome(client) == (1, 0))
    assert server.crash_and_restart()("LRANGE q 0 -1") == [b"a", b"b"]


@pytest.mark.parametrize(
    "meanwhile, database, left",
    [
        ("FLUSHDB", 0, []),
        ("SWAPDB 0 1", 1, [b"job"]),
        ("SET q text", 0, Error),
        ("REPLICAOF 127.0.0.1 {port}", 0, []),
        ("RPUSH q later", 0, [b"job", b"later"]),
        ("CONFIG SET maxmemory 1", 0, [b"job"]),
    ],
)
def test_what_happens_meanwhile_decides_where_a_job_goes(start, meanwhile, database, left):
    server = start()
    client = server.connect()
    client("RPUSH q job")
    worker = pop_unheard(client, server.connect(), "LPOP q")
    client(meanwhile.format(port=start().port))
    reset(worker)
    wait_for(lambda: outcome(client) == ((0, 1) if left in ([], Error) else (1, 0)))
    client("SELECT", database)
    assert client("GET q") == b"text" if left is Error else client("LRANGE q 0 -1") == left


def test_a_job_waits_out_a_pause(server, client):
    client("RPUSH q job")
    worker = pop_unheard(client, server.connect(), "LPOP q")
    client("CLIENT PAUSE 100000 WRITE")
    reset(worker)
    wait_for(lambda: client.info("connected_clients") == 1)
    assert client("LLEN q") == 0
    client("CLIENT UNPAUSE")
    wait_for(lambda: client("LLEN q") == 1)


def test_a_killed_client_gives_its_job_back(server, client):
    client("RPUSH q job")
    pop_unheard(client, server.connect(), "LPOP q")
    assert client("CLIENT KILL TYPE normal") == 1
    wait_for(lambda: client("LLEN q") == 1)


@pytest.mark.parametrize("flags", [AOF, ["--save", "3600 1", "--appendonly", "no"]], ids=str)
@pytest.mark.parametrize("by_command", [False, True])
def test_a_shutdown_saves_the_jobs_that_have_not_arrived(start, flags, by_command):
    server = start(*flags)
    client, alive = server.connect(), server.connect()
    client("RPUSH q a b c")
    pop_unheard(client, server.connect(), "RPOP q")
    assert alive("LPOP q") == b"a"
    if by_command:
        client("CLIENT PAUSE 100000 WRITE")
        client.send("SHUTDOWN")
        assert client.read_to_end() == b""
        server.process.wait()
    assert server.stop() == 0
    assert server.start().connect()("LRANGE q 0 -1") == [b"b", b"c"]


@pytest.fixture
def on_small_disk(start_on_small_disk):
    return start_on_small_disk(8)


@pytest.mark.parametrize("size", [100, 30_000, 700_000])
@pytest.mark.parametrize("form", ["plain", "transaction", "script"])
def test_a_full_disk_is_met_before_a_push_runs(on_small_disk, form, size):
    client, job, pushed = on_small_disk.connect(), random.Random(1).randbytes(size), 0
    script = "for _, job in ipairs(ARGV) do redis.call('RPUSH', 'q', job) end"
    request = {
        "plain": [["RPUSH", "q", *[job] * 3]],
        "transaction": [["MULTI"], *[["RPUSH", "q", job]] * 3, ["EXEC"]],
        "script": [["EVAL", script, 0, *[job] * 3]],
    }[form]
    client("SET first write")
    filler = fill_disk(on_small_disk)
    while "MISCONF" not in str(client.pipeline(request)):
        pushed += 3
    assert client("LLEN q") == pushed
    filler.unlink()
    wait_for(lambda: "MISCONF" not in str(client.pipeline(request)))
    assert client("LLEN q") == pushed + 3
    assert "Cannot write the AOF" not in on_small_disk.log


def test_a_full_disk_is_met_before_a_pop_runs(on_small_disk):
    client, queue = on_small_disk.connect(), "q" * 1000
    client("RPUSH", queue, *range(5000))
    filler, taken = fill_disk(on_small_disk), 0
    while not isinstance(reply := client("BLPOP", queue, 1), Error):
        taken += 1
    assert reply == "MISCONF Errors writing to the AOF file: No space left on device"
    assert client("LLEN", queue) == 5000 - taken
    assert client.info("aof_last_write_status") == "err"
    filler.unlink()
    wait_for(lambda: client.info("aof_last_write_status") == "ok")
    assert client("LPOP", queue) == b"%d" % taken


def test_a_worker_can_record_its_job_on_a_full_disk(on_small_disk):
    producer, worker = on_small_disk.connect(), on_small_disk.connect()
    producer("RPUSH q a b")
    assert worker("LPOP q") == b"a"
    fill_disk(on_small_disk)
    while producer("SET", "ballast", bytes(100)) == "OK":
        continue
    assert worker("SET", "started", bytes(100_000)) == "OK"
    assert worker("LPOP q").startswith("MISCONF")


def test_a_worker_that_pushes_leaves_disk_space_for_the_others(on_small_disk):
    worker = on_small_disk.connect()
    worker("RPUSH q a"), worker("LPOP q")
    fill_disk(on_small_disk)
    while not isinstance(worker("RPUSH", "q", bytes(1000)), Error):
        continue
    assert on_small_disk.connect()("SET", "result", bytes(100_000)) == "OK"


def test_the_pushes_of_a_producer_that_never_reads_run(start):
    server, count = start(program=RELEASE), 1_500_000
    client = server.connect()
    server.connect().write(encode("LPUSH", "q", "x") * count)
    wait_for(lambda: client("LLEN q") == count)


@pytest.mark.parametrize("is_secure", [False, True])
def test_pushes_behind_unread_replies_run_when_their_producer_leaves(start, authority, is_secure):
    server = start(tls=authority if is_secure else None)
    client, producer = server.connect(), server.connect()
    client("SET", "large", bytes(1 << 20))
    before = client.info("total_net_input_bytes")
    requests = (encode("GET", "large") + encode("RPUSH", "q", "x" * 1000)) * 100
    producer.write(requests)
    wait_for(lambda: client.info("total_net_input_bytes") >= before + len(requests))
    assert client("LLEN q") < 100
    reset(producer)
    wait_for(lambda: client("LLEN q") == 100)


def test_a_large_pop_goes_back_in_steps(start):
    server, count = start(*AOF, program=RELEASE), 600_000
    client = server.connect()
    fill(client, "RPUSH", "q", count)
    client.pipeline([["ZADD", "z", i, b"%0500d" % i] for i in range(6000)])
    before = contents(client)
    worker = pop_unheard(client, server.connect(), f"MULTI|RPOP q {count}|ZPOPMIN z 9999|EXEC")
    peak = server.peak_bytes()
    reset(worker)
    wait_for(lambda: outcome(client) == (count + 6000, 0))
    assert server.peak_bytes() < peak + (12 << 20)
    assert contents(client) == before


def test_the_space_that_was_reserved_before_a_crash_is_used_after_it(start_faulty, faults):
    server = start_faulty(*AOF)
    server.connect()("RPUSH q job")
    reserved = increment(server).stat().st_blocks * 512
    if reserved < 1 << 20:
        pytest.skip("this file system cannot reserve space")
    with open(faults / "free", "wb") as disk:
        disk.truncate(reserved)
    assert server.crash_and_restart()("LPOP q") == b"job"
