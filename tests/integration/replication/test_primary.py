"""What replicas get from a primary, and what they can do to it."""
import itertools
import signal
import subprocess

import pytest

from support.harness import RELEASE, block, catch_up, contents, encode, fill, follow, increment
from support.harness import reserved_port, wait_for
from support.payloads import small_jobs

MB = 1 << 20


def attach(server, *lines):
    """Attach a fake replica. Returns its client, the replication ID, the offset and the snapshot of
    the full sync."""
    replica = server.connect()
    assert all(replica(line) == "OK" for line in lines)
    replica.send("PSYNC ? -1")
    _, name, offset = read_line(replica).split()
    return replica, name, int(offset), replica.input.read(int(read_line(replica)[1:]))


def read_line(replica):
    return next(filter(None, (line.strip() for line in replica.input)))


@pytest.fixture
def server(start):
    return start("--repl-ping-replica-period", 3600, "--appendonly", "yes", "--shutdown-timeout", 0)


def test_the_stream_has_messages_and_the_aof_has_seals(server, client):
    assert client.info("repl_backlog_active") == 0
    client("RPUSH q a")
    replica, _, offset, copy = attach(server)
    client.pipeline(
        [["MULTI"], ["PUBLISH", "c", "m"], ["LPOP", "q"], ["PUBLISH", "c", "n"], ["EXEC"]]
    )
    client("PUBLISH c o")
    lines = ["SELECT 0", "MULTI", "PUBLISH c m", "LPOP q", "PUBLISH c n", "EXEC", "PUBLISH c o"]
    stream = b"".join(encode(*line.split()) for line in lines)
    assert copy.startswith(b"REDIS0010")
    assert replica.input.read(len(stream)) == stream
    assert client.info("master_repl_offset") == offset + len(stream)
    assert not any(word in increment(server).read_bytes() for word in (b"PUBLISH", b"MULTI"))


def test_the_replication_backlog_goes_as_far_as_it_says(server, client):
    _, name, _, _ = attach(server)
    client("CONFIG SET repl-backlog-size 50000")
    fill(client, "RPUSH", "q", 20_000)
    first, end = client.info("repl_backlog_first_byte_offset"), client.info("master_repl_offset")
    assert end - first + 1 == 50_000
    assert client.info("mem_replication_backlog") < 90_000
    for asked, offset, verdict in [
        (name, first, "CONTINUE"),
        (name, end + 1, "CONTINUE"),
        (name, first - 1, "FULLRESYNC"),
        (name, end + 2, "FULLRESYNC"),
        (name, -(2**63), "FULLRESYNC"),
        (b"0" * 40, first, "FULLRESYNC"),
    ]:
        assert server.connect()("PSYNC", asked, offset).split()[0] == verdict
    assert [client.info(f"sync_{kind}") for kind in ("full", "partial_ok", "partial_err")] == [
        5,
        2,
        4,
    ]
    client.pipeline(
        [["CLIENT", "KILL", "TYPE", "replica"], ["CONFIG", "SET", "repl-backlog-ttl", 1]]
    )
    wait_for(lambda: client.info("repl_backlog_active") == 0)
    assert server.connect()("PSYNC", name, end + 1).startswith("FULLRESYNC")


def test_wait_counts_those_that_have_the_callers_writes(server, client):
    replica, _, _, _ = attach(server, "REPLCONF listening-port 7 ip-address far.example")
    client("SET a 1")
    offset = client.info("master_repl_offset")
    other = block(server, "WAIT 1 0")
    assert client("WAIT 1 20") == 0
    replica.send("REPLCONF", "ACK", offset)
    assert other.read() == 1
    assert other("SET b 1") == "OK"
    assert client("WAIT 1 0") == 1
    assert other("WAIT 1 20") == 0
    assert client("ROLE")[2] == [[b"far.example", b"7", b"%d" % offset]]
    replica.send("REPLCONF", "ACK", 2**62)  # An ACK counts only up to what the replica was sent.
    assert other("WAIT 1 0") == 1
    assert other("SET c 1") == "OK"
    assert other("WAIT 1 20") == 0
    waiter = block(server, "WAIT 2 0")
    number = client("CLIENT LIST").splitlines()[-1].split()[0][3:]
    assert client("CLIENT", "UNBLOCK", number) == 1
    assert waiter.read() == 1


def test_a_replica_can_only_acknowledge(server, client):
    assert "must be a host" in client("REPLCONF", "ip-address", "a\r\nrole:slave")
    replica, _, _, _ = attach(server)
    replica.write(b"SET a 1\r\nRESET\r\nSUBSCRIBE c\r\nPSYNC ? -1\r\nREPLCONF rdb-only 1\r\n\n")
    wait_for(lambda: client.info("total_error_replies") == 5)
    assert client("DBSIZE") == 0
    assert b"flags=S" in client("CLIENT LIST TYPE replica")
    client("PUBLISH c m")
    assert replica.read() == [b"PUBLISH", b"c", b"m"]


def test_min_replicas(server, client):
    client("CONFIG SET min-replicas-to-write 1 min-replicas-max-lag 1")
    assert client("SET a 1").startswith("NOREPLICAS")
    replica, _, _, _ = attach(server)
    wait_for(lambda: client("SET a 1").startswith("NOREPLICAS"))
    wait_for(lambda: replica.send("REPLCONF ACK 0") or client("SET a 1") == "OK")


def test_one_that_stops_reading_is_closed_and_the_others_go_on(start):
    server = start("--client-output-buffer-limit", "replica 8mb 0 0", program=RELEASE)
    client, replica = server.connect(), start().connect()
    follow(replica, server.port)
    for _ in range(5):
        attach(server)
    before = server.resident_bytes()
    while client.info("connected_slaves") > 1:
        client.pipeline([["SET", "k", "x" * 100_000]] * 10)
        catch_up(client, replica)
    assert client.info("client_output_buffer_limit_disconnections") == 5
    assert server.peak_bytes() < before + 20 * MB
    assert client.info("sync_full") == 6
    wait_for(lambda: client.info("mem_replication_backlog") < 1.1 * MB)


@pytest.mark.parametrize("in_copy", [False, True])
def test_one_that_is_silent_is_closed(start, in_copy):
    server = start("--repl-timeout", 1, "--rdbcompression", "no")
    client = server.connect()
    client("SETRANGE", "large", 50 * MB * in_copy, "x")
    server.connect().send("PSYNC ? -1")
    wait_for(lambda: "silent for repl-timeout" in server.log)
    assert client.info("connected_slaves") == 0


def test_redis_cli_makes_a_backup(start, tmp_path):
    server = start("--requirepass", "secret")
    assert server.connect()("SYNC").startswith("NOAUTH")
    client = server.connect()
    client("AUTH secret"), fill(client, "RPUSH", "q", 100_000)
    (tmp_path / "backup").mkdir()
    command = ["redis-cli", "-p", str(server.port), "-a", "secret", "--rdb", "backup/dump.rdb"]
    subprocess.run(command, cwd=tmp_path, check=True, timeout=60)
    assert contents(start(directory=tmp_path / "backup").connect()) == contents(client)
    assert client.info("repl_backlog_active") == 0
    assert not list(server.directory.iterdir())
    assert len(attach(start(), "REPLCONF rdb-filter-only functions")[3]) < 40


def test_full_syncs_wait_for_other_children_and_are_shared(start_faulty, faults):
    server = start_faulty("--shutdown-timeout", 0)
    client = server.connect()
    (faults / "slow").touch()
    client("BGSAVE")
    replicas = [server.connect(), server.connect()]
    for replica in replicas:
        replica.send("PSYNC ? -1")
        assert replica.input.read(1) == b"\n"
    client("SET a 1")
    (faults / "slow").unlink()
    assert read_line(replicas[0]) == read_line(replicas[1])


def test_a_full_sync_whose_snapshot_cannot_be_written_is_tried_again(start, start_faulty, faults):
    server = start_faulty()
    client, replica = server.connect(), start().connect()
    client("SET a 1")
    (faults / "write").touch()
    replica("REPLICAOF", "localhost", server.port)
    wait_for(lambda: "Cannot write a snapshot" in server.log)
    (faults / "write").unlink()
    catch_up(client, replica)
    assert replica("GET a") == b"1"


def test_a_shutdown_waits_for_replicas_to_take_the_last_writes(start):
    first, second = start(), start()
    primary, replica = first.connect(), second.connect()
    follow(replica, first.port)
    second.process.send_signal(signal.SIGSTOP)
    primary.pipeline([["RPUSH", "q", "x" * 100_000]] * 300)
    primary.send("SHUTDOWN")
    assert primary.read_to_end() == b""
    assert first.process.poll() is None
    second.process.send_signal(signal.SIGCONT)
    assert first.process.wait(60) == 0
    assert replica("LLEN q") == 300


def test_a_demotion_ends_waits_and_queued_writes(server, client, start):
    other = start()
    worker, counter = block(server, "BLPOP q 0"), block(server, "WAIT 1 0")
    writer = server.connect()
    writer("MULTI"), writer("RPUSH q a")
    client("REPLICAOF", "127.0.0.1", other.port)
    for waiter in (worker, counter):
        assert waiter.read().startswith("UNBLOCKED force")
        assert waiter.read_to_end() == b""
    assert writer("EXEC").startswith("EXECABORT Transaction discarded because of: READONLY")
    assert client("HELLO")[11] == b"replica"


def test_a_write_beside_the_demotion_is_not_mistaken_for_the_new_primarys(server, client, start):
    other = start()
    heir = other.connect()
    follow(heir, server.port)
    heir("REPLICAOF NO ONE"), heir("SET a 1")
    client.pipeline([["MULTI"], ["REPLICAOF", "127.0.0.1", other.port], ["SET", "b", 2], ["EXEC"]])
    catch_up(heir, client)
    assert contents(client) == contents(heir)
    assert heir.info("sync_full") == 1


@pytest.mark.parametrize("write", ["SET k w", "RPUSH k w", "RENAME other k", "COPY other k"])
def test_a_write_after_the_demotion_replaces_an_overdue_key(server, client, write):
    with reserved_port() as port:
        lines = ["MULTI", f"REPLICAOF 127.0.0.1 {port}", "SET other v", "SET k v PXAT 1", write]
        client.pipeline([line.split() for line in [*lines, "EXEC"]])
        assert client("DBSIZE") == len(set(client("KEYS *")))
        assert client("EXISTS k") == 1


def test_a_full_sync_of_spilled_jobs_stays_within_maxmemory(start):
    flags = ["--maxmemory", "4mb", "--spill-max", "1gb", "--appendonly", "yes"]
    first, second = (start(*flags, program=RELEASE) for _ in range(2))
    primary, replica = first.connect(), second.connect()
    jobs = list(itertools.islice(small_jobs(3), 50_000))
    pushes = [["RPUSH", "q", *jobs[at : at + 100]] for at in range(0, len(jobs), 100)]
    for _ in range(6):
        primary.pipeline(pushes), replica.pipeline(pushes[::-1])
    follow(replica, first.port)
    primary.pipeline(pushes)
    catch_up(primary, replica)
    assert replica.info("list_spilled_bytes") > 6 * MB
    assert second.peak_bytes() < 16 * MB
    wait_for(lambda: replica.info("aof_rewrite_in_progress") == 0)
    replica = second.crash_and_restart()
    assert all(replica("LPOP q 50000") == jobs for _ in range(7))
    assert replica("DBSIZE") == 0
