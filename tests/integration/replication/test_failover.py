"""FAILOVER when things go wrong, when replicas get writes, and how a failing server shows it."""
import signal

import pytest

from support.harness import RELEASE, block, catch_up, contents, encode, follow, reserved_port
from support.harness import wait_for

LOGGED = ["--appendonly", "yes"]


def pair_up(first, second):
    primary, replica = first.connect(), second.connect()
    follow(replica, first.port)
    primary("RPUSH q a")
    assert primary("WAIT 1 0") == 1
    return primary, replica


def await_state(primary, state):
    wait_for(lambda: primary.info("master_failover_state") == state)


@pytest.fixture
def stopped(server, start):
    """A replica of `server` that lacks a write, and does not run until it gets SIGCONT."""
    second = start()
    primary, _ = pair_up(server, second)
    second.process.send_signal(signal.SIGSTOP)
    primary("RPUSH q b")
    yield second
    second.process.send_signal(signal.SIGCONT)


def test_writes_wait_until_the_replica_has_caught_up(server, stopped):
    primary, writer = server.connect(), server.connect()
    worker = block(server, "BLPOP none 0")
    assert primary("FAILOVER") == "OK"
    assert primary("CLIENT UNPAUSE") == "OK"
    loader = server.connect()
    writer.send("RPUSH q c"), loader.send("SCRIPT", "LOAD", "return 1")
    wait_for(lambda: primary.info("blocked_clients") == 3)
    assert primary.info("master_failover_state") == "waiting-for-sync"
    assert primary("LLEN q") == 2
    assert "already in progress" in primary("FAILOVER")
    assert "failing over" in primary("REPLICAOF NO ONE")
    assert "failing" in primary("PSYNC ? -1")
    stopped.process.send_signal(signal.SIGCONT)
    assert writer.read().startswith("READONLY")
    assert worker.read().startswith("UNBLOCKED")
    assert loader.read().startswith("READONLY")
    heir = stopped.connect()
    assert heir("RPUSH q c") == 3
    assert heir("WAIT 1 0") == 1
    assert heir.info("sync_full") == 0
    assert primary("CONFIG GET replicaof")[1] == b"127.0.0.1 %d" % stopped.port


@pytest.mark.parametrize("end", ["timeout", "abort", "disconnect"])
def test_a_failover_that_is_given_up_lets_the_writes_run(server, stopped, end):
    primary, writer = server.connect(), server.connect()
    assert primary("FAILOVER TIMEOUT 200" if end == "timeout" else "FAILOVER") == "OK"
    writer.send("RPUSH q c")
    if end != "timeout":
        line, reply = (
            ("FAILOVER ABORT", "OK") if end == "abort" else ("CLIENT KILL TYPE replica", 1)
        )
        assert primary(line) == reply
    assert writer.read() == 3
    assert primary.info("role") == "master"
    assert primary.info("master_failover_state") == "no-failover"
    assert "aborted" in server.log


@pytest.mark.parametrize("aborts", [False, True])
def test_force_switches_at_the_timeout(server, stopped, aborts):
    primary = server.connect()
    assert primary("FAILOVER", "TO", "127.0.0.1", stopped.port, "FORCE", "TIMEOUT", 50) == "OK"
    await_state(primary, "failover-in-progress")
    assert primary.info("role") == "slave"
    assert not aborts or primary("FAILOVER ABORT") == "OK"
    stopped.process.send_signal(signal.SIGCONT)
    await_state(primary, "no-failover")
    leader, follower = (primary, stopped.connect())[:: 1 if aborts else -1]
    assert leader("RPUSH q c") == 3
    catch_up(leader, follower)
    assert contents(follower) == contents(leader)


def test_a_replica_that_cannot_take_over_leaves_the_primary_in_place(start, start_faulty, faults):
    bystander = start()
    with reserved_port() as nowhere:
        for flags, reason in [
            (["--replica-announce-port", nowhere], "refused"),
            (["--replica-announce-port", bystander.port], "can't be sent to a master"),
            (["--save", "3600 1"], "cannot store"),
        ]:
            first, second = start(), start_faulty(*flags)
            primary, replica = pair_up(first, second)
            (faults / "write").touch()
            assert "No space" in replica("SAVE")
            assert primary("FAILOVER") == "OK"
            await_state(primary, "no-failover")
            assert primary.info("role") == "master"
            assert primary("LINDEX q 0") == b"a"
            assert reason in first.log.partition("FAILOVER is aborted")[2]
            (faults / "write").unlink()


def test_a_second_try_passes_over_the_replica_that_refused(server, start, start_faulty, faults):
    primary, sick = pair_up(server, start_faulty("--save", "3600 1"))
    sound = start().connect()
    follow(sound, server.port)
    (faults / "write").touch()
    assert "No space" in sick("SAVE")
    for _ in range(2):
        wait_for(lambda: primary.info("role") == "slave" or primary("WAIT 2 100") == 2)
        primary("FAILOVER")
        await_state(primary, "no-failover")
    assert sound.info("role") == "master"
    (faults / "write").unlink()


def test_what_is_released_with_the_demotion_does_not_join_the_stream(server, start):
    second = start()
    primary, heir = pair_up(server, second)
    primary("CLIENT PAUSE 60000 WRITE")
    publisher = block(server, "PUBLISH c m")
    catch_up(primary, heir)
    heir("REPLICAOF NO ONE")
    heir.pipeline([["RPUSH", "q", bytes(1 << 20)]] * 5)  # Overflows the replication backlog.
    primary.pipeline([["REPLICAOF", "127.0.0.1", second.port], ["CLIENT", "UNPAUSE"]])
    catch_up(heir, primary)
    assert publisher.read() == 0
    assert heir.info("sync_full") == 0


def test_the_other_replicas_follow_the_new_primary_through_the_old(server, start):
    heir, other = start(), start().connect()
    primary, leader = pair_up(server, heir)
    follow(other, server.port)
    assert primary("FAILOVER", "TO", "127.0.0.1", heir.port) == "OK"
    wait_for(lambda: leader("RPUSH q b") == 2)
    catch_up(leader, other)
    assert other("LLEN q") == 2
    assert primary.info("sync_full") == 2


def test_a_promotion_first_applies_what_has_arrived(server, stopped):
    promoter = stopped.clients[0]
    promoter.send("REPLICAOF NO ONE")
    primary = server.connect()
    primary.pipeline([["RPUSH", "q", bytes(1000)]] * 500 + [["CLIENT", "PAUSE", 60_000, "WRITE"]])
    stopped.process.send_signal(signal.SIGCONT)
    assert promoter.read() == "OK"
    assert promoter("LLEN q") == 502


def test_a_write_is_in_the_replicas_socket_before_its_reply(start):
    """This also holds for a reply that is large enough to be sent early."""
    server = start("--shutdown-timeout", 0, program=RELEASE)
    client, replica = server.connect(), server.connect()
    replica.send("PSYNC ? -1")
    wait_for(lambda: "online" in (client.info("slave0") or ""))
    for _ in range(20):
        client("RPUSH", "q", bytes(20_000))
        assert len(client("LPOP q")) == 20_000
        server.process.send_signal(signal.SIGSTOP)
        stream = b""
        while not stream.endswith(encode("LPOP", "q")):
            stream += replica.socket.recv(1 << 20)
        server.process.send_signal(signal.SIGCONT)


def test_a_replica_gets_all_that_one_turn_has_taken_in(start):
    """All the producers' requests are waiting when the server resumes. It is then killed."""
    first, second = start(program=RELEASE), start(program=RELEASE)
    _, replica = pair_up(first, second)
    producers = [first.connect() for _ in range(20)]
    assert all(producer("PING") == "PONG" for producer in producers)
    first.process.send_signal(signal.SIGSTOP)
    for producer in producers:
        producer.send("RPUSH", "q", bytes(50_000))
    first.process.send_signal(signal.SIGCONT)
    assert max(producer.read() for producer in producers) == 21
    first.process.send_signal(signal.SIGSTOP)
    wait_for(lambda: replica("LLEN q") == 21)
    first.kill()


def test_a_replica_that_does_not_read_holds_up_nobody(server, stopped):
    primary = server.connect()
    assert primary.pipeline([["RPUSH", "q", bytes(1 << 20)]] * 40)[-1] == 42
    stopped.process.send_signal(signal.SIGCONT)
    assert primary("WAIT 1 0") == 1
    assert primary.info("sync_full") == 1


def break_disk(client, faults, files):
    (faults / "write").touch()
    if files == "aof":
        client.send("RPUSH q stuck")
    else:
        assert "No space" in client("SAVE")


FILES = {"aof": LOGGED, "snapshots": ["--save", "3600 1"]}


@pytest.mark.parametrize("files", FILES)
def test_ping_fails_only_where_another_server_could_take_over(start, start_faulty, faults, files):
    sick = start_faulty(*FILES[files])
    client = sick.connect()
    break_disk(sick.connect(), faults, files)
    wait_for(lambda: b"status:err" in client("INFO persistence"))
    assert client("SET a 1").startswith("MISCONF")
    assert client("PING") == "PONG"
    (faults / "write").unlink()
    wait_for(lambda: client("SET a 1") == "OK")
    replica = start().connect()
    follow(replica, sick.port)
    break_disk(sick.connect(), faults, files)
    wait_for(lambda: client("PING").startswith("MISCONF"))
    assert client.info("role") == "master"
    assert client("EVAL_RO", "return 1", 0) == 1
    replica("REPLICAOF NO ONE")
    wait_for(lambda: client("PING") == "PONG")
    (faults / "write").unlink()


@pytest.mark.parametrize("kind", ["ours", "redis"])
def test_a_replica_whose_aof_fails_is_not_counted(start, start_redis, start_faulty, faults, kind):
    flags = "--min-replicas-to-write 1 --min-replicas-max-lag 2 --repl-diskless-sync-delay 0"
    first = (start if kind == "ours" else start_redis)(*flags.split())
    primary, replica = first.connect(), start_faulty(*LOGGED).connect()
    follow(replica, first.port)
    wait_for(lambda: primary("SET a 1") == "OK" and primary("WAIT 1 100") == 1)
    (faults / "write").touch()
    wait_for(lambda: primary("SET a 1").startswith("NOREPLICAS"))
    assert replica("PING").startswith("MISCONF")
    assert replica.info("slave_priority") == 0
    (faults / "write").unlink()
    wait_for(lambda: primary("SET a 1") == "OK")
    assert replica("PING") == "PONG"
    wait_for(lambda: replica.info("slave_priority") == 100)


def test_a_replica_that_acknowledges_but_does_not_advance_is_not_counted(start, start_redis):
    first = start("--min-replicas-to-write", 1, "--min-replicas-max-lag", 2)
    primary, replica = first.connect(), start_redis().connect()
    follow(replica, first.port)
    replica("CLIENT PAUSE 600000 WRITE")
    wait_for(lambda: primary("SET a 1").startswith("NOREPLICAS"))
    replica("CLIENT UNPAUSE")
    wait_for(lambda: primary("SET a 1") == "OK")


def test_a_replica_that_cannot_store_a_full_sync_is_not_promoted(server, start_faulty, faults):
    replica = start_faulty().connect()
    (faults / "write").touch()
    replica("REPLICAOF", "127.0.0.1", server.port)
    wait_for(lambda: replica.info("slave_priority") == 0)
    (faults / "write").unlink()
    wait_for(lambda: replica.info("slave_priority") == 100)
