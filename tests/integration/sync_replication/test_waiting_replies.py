"""Synchronous replication without real Sentinels: which replies wait, which replicas may be
promoted, and when a rescue file is written. test_partitions.py has the failovers."""
import contextlib
import itertools
import os
import select
import shutil
import signal
import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.harness import LISTPACKD, PATIENCE, Client, block, catch_up, contents, encode, fill
from support.harness import follow, increment, reserved_port, wait_for
from support.partitions import Network, ask

FLAGS = ["--shutdown-timeout", 1]
SYNC, ASYNC = (["--sync-replication", word] for word in ("yes", "no"))
AOF = ["--appendonly", "yes"]
HELLO = "__sentinel__:hello"
AS_SENTINEL = "CLIENT SETNAME sentinel-0123abcd-cmd"


class FakeReplica:
    """Reads the stream, and keeps acknowledging only the offset that the test has chosen."""

    def __init__(self, server, port):
        self.port, self.link = port, server.visit()
        assert self.link("REPLCONF", "listening-port", port) == "OK"
        self.link.send("PSYNC ? -1")
        lines = filter(None, (line.strip() for line in self.link.input))
        self.offset = int(next(lines).split()[2])
        self.link.input.read(int(next(lines)[1:]))
        self.is_open = True
        self.thread = threading.Thread(target=self.run, daemon=True)
        self.thread.start()

    def run(self):
        with contextlib.suppress(OSError):
            while self.is_open:
                self.link.send("REPLCONF", "ACK", self.offset)
                if select.select([self.link.socket], [], [], 0.02)[0]:
                    if not self.link.socket.recv(1 << 20):
                        return

    def acknowledge(self, observer, offset=None):
        """Acknowledge an offset, or all that there is, and wait until the primary has heard it."""
        self.offset = offset or observer.info("master_repl_offset")
        line = b"port=%d,state=online,offset=%d," % (self.port, self.offset)
        wait_for(lambda: line in observer("INFO replication"))

    def close(self):
        self.is_open = False
        self.thread.join()
        self.link.close()


@pytest.fixture
def reserve():
    """Provide a function that returns a port on which nothing listens."""
    with contextlib.ExitStack() as stack:
        yield lambda: stack.enter_context(reserved_port())


def greeting(port, primary_port, epoch=0, name="a"):
    return f"127.0.0.1,{port},{name * 40},{epoch},jobs,127.0.0.1,{primary_port},{epoch}"


@pytest.fixture
def greet(reserve):
    """Provide a function that greets a primary once, as a Sentinel. That Sentinel never confirms
    the primary, so no silent replica is dropped, however slowly the test runs."""
    port = reserve()

    def publish(client, primary_port, epoch=0):
        assert client("PUBLISH", HELLO, greeting(port, primary_port, epoch)) == 0

    return publish


@pytest.fixture
def fake(reserve, greet, start):
    """Provide a function that gives a server an in-sync FakeReplica, and a greeting."""
    replicas = []

    def attach(server):
        observer = server.connect()
        greet(observer, server.port)
        count = observer.info("in_sync_replicas")
        replicas.append(FakeReplica(server, reserve()))
        wait_for(lambda: observer.info("in_sync_replicas") == count + 1)
        return replicas[-1]

    yield attach
    for replica in replicas:
        replica.close()


@pytest.fixture
def network():
    with contextlib.closing(Network()) as network:
        yield network


@pytest.fixture
def server(start):
    return start(*FLAGS, *SYNC)


@pytest.fixture
def start_replica(start):
    """Provide a function that starts a replica, and waits until it may be promoted."""

    def make(primary, *flags):
        replica = start(*FLAGS, "--replicaof", "127.0.0.1", primary.port, *flags)
        await_priority(replica.connect(), 100)
        return replica

    return make


@pytest.fixture
def start_distant_replica(start, network):
    """Provide a function that starts the replica "B", which follows "A" through the network."""

    def make(primary):
        replica = start(*FLAGS)
        client = replica.connect()
        client("CONFIG", "SET", "replica-announce-port", network.expose("B", replica.port))
        client("REPLICAOF", "127.0.0.1", network.expose("A", primary.port))
        return replica

    return make


def await_priority(client, priority):
    wait_for(lambda: client.info("slave_priority") == priority)


def await_waiting(observer, count=1):
    wait_for(lambda: observer.info("clients_awaiting_replicas") == count)


def has_input(client, observer):
    """Return whether the server has sent anything to a client that has read all earlier replies."""
    observer("PING"), observer("PING")  # A whole iteration of the event loop lies between these.
    return bool(select.select([client.socket], [], [], 0)[0])


def rescue_files(server):
    return sorted(server.directory.glob("rescued-*"))


# Which replies wait


@pytest.mark.parametrize(
    "requests, reply",
    [
        ([["RPUSH", "q", "a"]], 1),
        ([["MULTI"], ["RPUSH", "q", "a"], ["LLEN", "q"], ["EXEC"]], [1, 1]),
        ([["EVAL", "return redis.call('RPUSH', KEYS[1], 'a')", 1, "q"]], 1),
        ([["XADD", "s", "1-1", "job", "a"]], b"1-1"),
    ],
    ids=["push", "transaction", "script", "stream"],
)
def test_a_reply_waits_for_every_replica(server, client, fake, requests, reply):
    first, second, writer = fake(server), fake(server), server.connect()
    writer.pipeline(requests[:-1])
    writer.write(encode(*requests[-1]))
    await_waiting(client)
    first.acknowledge(client)
    second.acknowledge(client, second.offset + 1)
    assert not has_input(writer, client)
    second.acknowledge(client)
    assert writer.read() == reply
    assert client.info("clients_awaiting_replicas") == 0


def test_a_woken_move_waits(server, client, fake):
    replica, producer = fake(server), server.connect()
    worker = block(server, "BLMOVE q taken LEFT RIGHT 0")
    producer.send("RPUSH q a")
    await_waiting(client, 2)
    assert not has_input(worker, client)
    replica.acknowledge(client)
    assert (producer.read(), worker.read()) == (1, b"a")


def test_a_write_that_changes_nothing_waits_for_the_write_that_it_saw(server, client, fake):
    replica, first, second = fake(server), server.connect(), server.connect()
    first.send("SADD jobs a")
    await_waiting(client)
    second.send("SADD jobs a")
    await_waiting(client, 2)
    assert not has_input(second, client)
    replica.acknowledge(client)
    assert (first.read(), second.read()) == (1, 0)


def test_plain_pops_and_reads_do_not_wait(server, client, fake):
    replica, producer = fake(server), server.connect()
    producer.send("RPUSH q a b c d e f g")
    await_waiting(client)
    assert (client("PING"), client("LLEN q"), client("PUBLISH c m")) == ("PONG", 7, 0)
    assert client("EVAL", "return redis.call('LLEN', 'q')", 0) == 7
    assert client.pipeline([["MULTI"], ["LINDEX", "q", 0], ["EXEC"]])[-1] == [b"a"]
    assert not has_input(producer, client)
    replica.acknowledge(client)
    assert (client("LPOP q"), client("RPOP q")) == (b"a", b"g")
    assert (client("BLPOP q 0"), client("BRPOP q 0")) == ([b"q", b"b"], [b"q", b"f"])
    assert client("LMPOP 1 q LEFT") == [b"q", [b"c"]]
    assert client("BLMPOP 0 1 q RIGHT") == [b"q", [b"e"]]
    assert client.info("master_repl_offset") > replica.offset
    assert client.info("in_sync_replicas") == 1


def test_a_reply_does_not_wait_for_the_clients_later_writes(server, client, fake):
    replica, writer = fake(server), server.connect()
    writer.send("RPUSH q a")
    await_waiting(client)
    offset = client.info("master_repl_offset")
    writer.send("RPUSH q b")
    replica.acknowledge(client, offset)
    assert writer.socket.recv(100) == b":1\r\n"
    await_waiting(client)
    assert not has_input(writer, client)
    replica.acknowledge(client)
    assert writer.read() == 2


def test_a_client_that_never_pauses_gets_its_replies(server, client, start_replica):
    start_replica(server)
    enough = threading.Event()

    def stream():
        while not enough.is_set():
            client.write(encode("INCR", "count") * 10)
            enough.wait(0.0002)

    with ThreadPoolExecutor() as pool:
        streaming = pool.submit(stream)
        try:
            assert [client.read() for _ in range(3000)] == list(range(1, 3001))
        finally:
            enough.set()
        streaming.result()


@pytest.mark.parametrize("is_secure", [False, True], ids=["plain", "tls"])
def test_a_large_reply_does_not_leave_early(start, fake, reserve, authority, is_secure):
    port = reserve()
    server = start(*FLAGS, "--tls-port", port, *authority.flags())
    observer, job = server.connect(), os.urandom(1 << 20)
    writer = Client(("127.0.0.1", port), tls=authority.context()) if is_secure else server.visit()
    assert writer("RPUSH", "q", job) == 1
    replica = fake(server)
    writer.write(encode("LMOVE", "q", "taken", "LEFT", "LEFT") + encode("LINDEX", "taken", 0))
    writer.send("QUIT")
    await_waiting(observer)
    assert not has_input(writer, observer)
    replica.acknowledge(observer)
    assert [writer.read() for _ in range(3)] == [job, job, "OK"]
    writer.close()


@pytest.mark.parametrize("event", ["SHUTDOWN", "SHUTDOWN NOW", "demotion", "replacement"])
def test_a_reply_that_cannot_be_confirmed_is_never_sent(
    server, client, fake, greet, reserve, event
):
    fake(server)
    writer = server.connect()
    writer.send("RPUSH q a")
    await_waiting(client)
    if event == "demotion":
        assert client("REPLICAOF", "127.0.0.1", reserve()) == "OK"
    elif event == "replacement":
        greet(client, reserve(), epoch=1)
    else:
        client.send(event)
        assert server.process.wait(PATIENCE) == 0
    assert writer.read_to_end() == b""
    if event.islower():
        wait_for(lambda: ask(server, "ROLE")[0] == b"slave")
        assert ask(server, "RPUSH q b").startswith("READONLY")


def test_psync_does_not_release_the_replies_before_it(server, client, fake, reserve):
    replica, writer = fake(server), server.connect()
    writer("REPLCONF", "listening-port", reserve())
    writer.write(encode("RPUSH", "q", "a") + encode("PSYNC", "?", -1))
    wait_for(lambda: client.info("connected_slaves") == 2)
    wait_for(lambda: "wait_bgsave" not in client.info("slave1"))
    assert not has_input(writer, client)
    replica.acknowledge(client)
    assert writer.read() == 1
    writer.close()


def test_turning_it_off_releases_the_replies(server, client, fake):
    fake(server)
    writer = server.connect()
    writer.send("RPUSH q a")
    await_waiting(client)
    assert client("CONFIG SET sync-replication no") == "OK"
    assert (writer.read(), writer("RPUSH q b")) == (1, 2)


# Which replicas count


def test_priority_0_and_a_chained_replica_do_not_count(server, client, start, start_replica, greet):
    near, distant, chained = start_replica(server), start("--replica-priority", 0), start()
    follow(distant.connect(), server.port), follow(chained.connect(), near.port)
    greet(client, server.port)
    assert client("RPUSH q a") == 1
    for replica in (distant, chained):
        catch_up(client, replica.connect())
        assert replica.connect().info("slave_priority") == 0
    with distant.frozen(), chained.frozen():
        assert client("RPUSH q b") == 2
        assert client.info("in_sync_replicas") == 1
    distant.connect()("CONFIG SET replica-priority 5")
    await_priority(distant.connect(), 5)
    assert client.info("in_sync_replicas") == 2
    near.connect()("CONFIG SET replica-priority 0")
    wait_for(lambda: client.info("in_sync_replicas") == 1)
    assert client.info("in_sync_replica0") == f"address=127.0.0.1:{distant.port},link=up"


def test_a_redis_replica_counts(server, client, start_redis, greet):
    redis, writer = start_redis("--replicaof", "127.0.0.1", server.port), server.connect()
    greet(client, server.port)
    wait_for(lambda: client.info("in_sync_replicas") == 1)
    assert writer("RPUSH q a") == 1
    with redis.frozen():
        writer.send("RPUSH q b")
        wait_for(lambda: client.info("clients_awaiting_replicas") or client.info("writes_held"))
        assert not has_input(writer, client)
    assert writer.read() == 2
    assert redis.connect()("LLEN q") == 2


@pytest.mark.parametrize(
    "how, reason",
    [(signal.SIGTERM, "it cannot be promoted for now"), (signal.SIGKILL, "its address refuses")],
    ids=["stop", "crash"],
)
def test_a_replica_that_ends_leaves_at_once_and_rejoins(server, client, start_replica, how, reason):
    replica = start_replica(server)
    # A primary that stalls during its short inquest drops the replica as a silent one instead.
    for length in range(1, 4):
        replica.stop(how)
        assert client("RPUSH q a") == length
        assert client.info("in_sync_replicas") == 0
        await_priority(replica.start().connect(), 100)
        assert client.info("in_sync_replicas") == 1
        assert replica.connect()("LLEN q") == length
        if f"{replica.port} is no longer in sync: {reason}" in server.log:
            return
    pytest.fail(server.log)


def test_a_refusal_is_no_death_if_most_sentinels_refuse_too(server, client, start_replica, reserve):
    """A firewall that sends resets looks the same, with one Sentinel on the primary's side."""
    replica = start_replica(server)
    with socket.create_server(("127.0.0.1", 0)) as near:
        for name, port in zip("abc", (near.getsockname()[1], reserve(), reserve())):
            client("PUBLISH", HELLO, greeting(port, server.port, name=name))
        replica.kill()
        wait_for(lambda: client.info("in_sync_replica0").endswith("link=down"))
        client.send("RPUSH q a")
        assert not select.select([client.socket], [], [], 0.6)[0]
        assert "no longer in sync" not in server.log


def test_a_silent_replica_is_dropped_and_rejoins(server, client, start_replica):
    replica = start_replica(server)
    with replica.frozen():
        assert client("RPUSH q a") == 1
        assert client.info("in_sync_replicas") == 0
    assert "Writes are held, since an in-sync replica does not answer" in server.log
    assert "is no longer in sync: it is silent" in server.log
    wait_for(lambda: client.info("in_sync_replicas") == 1)
    assert client("RPUSH q b") == replica.connect()("LLEN q") == 2
    await_priority(replica.connect(), 100)


# Which replicas may be promoted


def is_healthy(server):
    command = [str(word) for word in (LISTPACKD, "--healthcheck", "--port", server.port)]
    return subprocess.run(command, capture_output=True, timeout=PATIENCE).returncode == 0


@pytest.mark.parametrize("password", ["", "secret"])
def test_a_replica_is_unfit_and_unhealthy_until_it_has_caught_up(start, prepare, password):
    access = ["--requirepass", password, "--masterauth", password]
    primary = start(*FLAGS, *SYNC, *access)
    replica = prepare(*AOF, *access, "--replicaof", "127.0.0.1", primary.port)
    for _ in ("first start", "restart"):
        with primary.frozen():
            client = replica.start().connect()
            client("AUTH", password)
            assert (client.info("slave_priority"), client.info("in_sync")) == (0, 0)
            assert not is_healthy(replica)
            assert client("PING") == "PONG"
        await_priority(client, 100)
        assert client.info("in_sync") == 1
        assert is_healthy(replica)
        replica.stop()


def test_a_replica_stays_fit_and_healthy_when_its_primary_dies(server, start_replica):
    replica = start_replica(server)
    client = replica.connect()
    server.kill()
    wait_for(lambda: client.info("master_link_status") == "down")
    assert client.info("slave_priority") == 100
    assert is_healthy(replica)


def test_a_new_replica_is_healthy_once_the_sentinels_have_found_it(
    server, client, start_replica, greet
):
    greet(client, server.port)
    replica = start_replica(server)
    assert not is_healthy(replica)
    greet(replica.connect(), server.port)
    wait_for(lambda: is_healthy(replica))


def test_a_replica_is_unfit_during_a_full_sync(start, start_distant_replica, network):
    primary = start(*FLAGS, *ASYNC, "--repl-backlog-size", 16384)
    writer, replica = primary.connect(), start_distant_replica(primary)
    client = replica.connect()
    writer("RPUSH q first")
    await_priority(client, 100)
    network.change("A", "B", resets=True)
    wait_for(lambda: writer.info("connected_slaves") == 0)
    fill(writer, "RPUSH", "q", 20_000)
    network.change("A", "B", cut_at=b"$")
    wait_for(lambda: client("ROLE")[3] == b"sync")
    assert client.info("slave_priority") == 0
    network.heal()
    await_priority(client, 100)
    assert client("LLEN q") == 20_001
    assert not rescue_files(replica)  # An overrun replication backlog loses nothing.


def test_only_an_operator_can_promote_an_unfit_replica(start, reserve):
    replica = start("--replicaof", "127.0.0.1", reserve())
    sentinel, operator = replica.connect(), replica.connect()
    sentinel(AS_SENTINEL)
    assert "Sentinel cannot promote it" in sentinel("REPLICAOF NO ONE")
    (reply,) = sentinel.pipeline([["MULTI"], ["SLAVEOF", "NO", "ONE"], ["EXEC"]])[-1]
    assert "Sentinel cannot promote it" in reply
    assert operator.info("role") == "slave"
    assert operator("REPLICAOF NO ONE") == "OK"
    assert operator("RPUSH q a") == 1


@pytest.mark.parametrize("promoter", ["operator", "sentinel-0123abcd-cmd"])
def test_a_promotion_makes_the_primary_refuse_writes(server, client, start_replica, promoter):
    heir = start_replica(server, *SYNC).connect()
    assert client("RPUSH q a") == 1
    assert heir("CLIENT", "SETNAME", promoter) == heir("REPLICAOF NO ONE") == "OK"
    assert heir("RPUSH q b") == 2
    wait_for(lambda: client.info("writes_refused"))
    assert client.info("writes_held_reason") == "replaced"
    assert client.info("in_sync_replica0").endswith("link=promoted")
    assert client("RPUSH q c").startswith("READONLY Another server has replaced this one")
    assert client("LPOP q").startswith("READONLY")
    assert (client("PING"), client("LLEN q")) == ("PONG", 1)
    sentinel = server.connect()
    sentinel(AS_SENTINEL), sentinel("REPLICAOF NO ONE")
    assert client("RPUSH q c").startswith("READONLY")
    assert client("REPLICAOF NO ONE") == "OK"
    assert client("RPUSH q c") == 2


def test_failover_with_two_replicas_closes_no_client(server, client, start_replica):
    replicas = [start_replica(server, *SYNC) for _ in range(2)]

    def produce(name, producer):
        acknowledged = []
        for job in (b"%d-%d" % (name, number) for number in itertools.count()):
            if not isinstance(reply := producer("RPUSH", "q", job), int):
                assert reply.startswith("READONLY You can't write")
                return acknowledged
            acknowledged.append(job)

    with ThreadPoolExecutor(4) as pool:
        results = [pool.submit(produce, name, server.connect()) for name in range(4)]
        try:
            wait_for(lambda: client("LLEN q") > 100)
            assert client("FAILOVER") == "OK"
            jobs = [job for result in results for job in result.result(PATIENCE)]
        except BaseException:
            server.kill()
            raise
    wait_for(lambda: client.info("master_link_status") == "up")
    (heir,) = (each for each in replicas if each.port == client.info("master_port"))
    assert sorted(heir.connect()("LRANGE q 0 -1")) == sorted(jobs)
    assert not any(rescue_files(each) for each in (server, *replicas))


@pytest.fixture
def syncing(start, start_distant_replica, network):
    """A primary that would wait long at a shutdown, and a replica whose snapshot is held up."""
    primary = start("--shutdown-timeout", 10 * PATIENCE)
    fill(primary.connect(), "RPUSH", "q", 5000)
    primary.connect()("CONFIG SET sync-replication yes")
    network.change("A", "B", cut_at=b"$")
    replica = start_distant_replica(primary).connect()
    wait_for(lambda: network.is_cut("A", "B"))
    return primary, replica


def test_a_stopped_primary_finishes_a_full_sync(syncing, network):
    primary, replica = syncing
    primary.process.terminate()
    with pytest.raises(subprocess.TimeoutExpired):
        primary.process.wait(0.5)
    network.heal()
    assert primary.process.wait(PATIENCE) == 0
    await_priority(replica, 100)
    assert replica(AS_SENTINEL) == replica("REPLICAOF NO ONE") == "OK"
    assert replica("LLEN q") == 5000


def test_a_stopped_primary_answers_sentinel_until_its_replica_has_synced(syncing, network):
    primary, _ = syncing
    sentinel, other = primary.connect(), primary.connect()
    assert sentinel(AS_SENTINEL) == other("CLIENT SETNAME worker") == "OK"
    primary.process.terminate()
    assert other.read_to_end() == b""
    assert sentinel("PING") == "PONG"
    assert sentinel("RPUSH q a") == "ERR The server is shutting down"
    network.heal()
    assert primary.process.wait(PATIENCE) == 0


@pytest.mark.parametrize("seconds, command", [(10 * PATIENCE, "SHUTDOWN NOW"), (1, "SHUTDOWN")])
def test_a_shutdown_need_not_wait_for_a_full_sync(syncing, seconds, command):
    primary, replica = syncing
    primary.connect()("CONFIG", "SET", "shutdown-timeout", seconds)
    primary.connect().send(command)
    assert primary.process.wait(PATIENCE) == 0
    assert replica.info("slave_priority") == 0


# A primary that the Sentinels have replaced


@pytest.mark.parametrize("has_file", [True, False], ids=["file", "file gone"])
def test_a_replaced_primary_follows_its_successor(start, greet, reserve, tmp_path, has_file):
    config = tmp_path / "settings/listpackd.conf"
    config.parent.mkdir()
    config.write_text("")
    server, successor = start(*ASYNC, config=config), reserve()
    idle, sentinel = server.connect(), server.connect()
    idle("CONFIG SET sync-replication auto"), sentinel(AS_SENTINEL)
    greet(sentinel, server.port)
    worker = block(server, "BLPOP q 0")
    if not has_file:
        shutil.rmtree(config.parent)
    greet(sentinel, successor, epoch=1)
    assert worker.read().startswith(("READONLY", "UNBLOCKED"))
    assert idle("LLEN q") == 0
    assert idle("RPUSH q job").startswith("READONLY")
    assert worker.read_to_end() == idle.read_to_end() == b""
    assert (sentinel.info("master_port"), sentinel.info("slave_priority")) == (successor, 0)
    assert not is_healthy(server)
    if has_file:
        assert f"replicaof 127.0.0.1 {successor}\n" in config.read_text()
    else:
        assert "Cannot rewrite" in server.log


def test_a_paused_primary_hears_that_it_is_replaced(start, greet, reserve):
    server, successor = start(), reserve()
    client, sentinel = server.connect(), server.connect()
    sentinel(AS_SENTINEL), greet(sentinel, server.port)
    client("CLIENT PAUSE 600000 WRITE")
    offset = client.info("master_repl_offset")
    greet(sentinel, successor, epoch=1)
    assert (client.info("master_port"), client.info("master_repl_offset")) == (successor, offset)


def test_a_primary_that_is_named_by_another_address_stays_the_primary(start, greet):
    server = start()
    client, sentinel = server.connect(), server.connect()
    sentinel(AS_SENTINEL), greet(sentinel, server.port)
    hello = f"127.0.0.1,{server.port},{'a' * 40},1,jobs,localhost,{server.port},1"
    sentinel("PUBLISH", "__sentinel__:hello", hello)
    assert "now a replica of localhost" in server.log
    wait_for(lambda: sentinel.info("role") == "master")
    sentinel("PUBLISH", "__sentinel__:hello", hello)
    assert client("RPUSH q job") == 1


def test_a_server_that_has_just_been_promoted_is_not_demoted_back(start, greet):
    first, second = start(), start()
    replica, sentinel = second.connect(), second.connect()
    follow(replica, first.port)
    sentinel(AS_SENTINEL), greet(sentinel, first.port)
    wait_for(lambda: replica.info("in_sync") == 1)
    replies = sentinel.pipeline([["SLAVEOF", "NO", "ONE"], ["SLAVEOF", "127.0.0.1", first.port]])
    assert replies == ["OK", "ERR This server has only just been promoted in place of that one"]
    assert replica("REPLICAOF", "127.0.0.1", first.port) == "OK"


def test_a_greeting_counts_only_from_a_user_who_could_demote(start, greet, reserve):
    server = start()
    client, user = server.connect(), server.connect()
    assert client("ACL SETUSER app on nopass &* +publish") == user("AUTH app any") == "OK"
    greet(user, server.port)
    assert client.info("sentinels") == 0
    greet(client, server.port), greet(user, reserve(), epoch=1)
    assert client("RPUSH q a") == 1
    client("ACL SETUSER app +slaveof")
    greet(user, reserve(), epoch=1)
    wait_for(lambda: ask(server, "ROLE")[0] == b"slave")


def test_no_key_expires_on_a_primary_that_refuses_writes(server, client, start_replica):
    heir = start_replica(server).connect()
    pause = ["CLIENT", "PAUSE", 1000 * PATIENCE, "WRITE"]  # It keeps the key until the promotion.
    replies = client.pipeline([["MULTI"], ["SET", "heartbeat", 1, "PX", 1], pause, ["EXEC"]])
    assert replies[-1] == ["OK", "OK"]
    heir("REPLICAOF NO ONE")
    wait_for(lambda: client.info("writes_refused"))
    assert client("CLIENT UNPAUSE") == "OK"
    wait_for(lambda: client("GET heartbeat") is None)
    assert client.info("expired_keys") == 0


# Rescue files


@pytest.mark.parametrize("crashes", [False, True], ids=["running", "crashed"])
@pytest.mark.parametrize("later_jobs", [0, 1000])
def test_one_acknowledged_write_is_rescued(start, start_replica, tmp_path, crashes, later_jobs):
    old = start(*FLAGS, *ASYNC, *AOF)
    new, client = start_replica(old, *ASYNC), old.connect()
    fill(client, "RPUSH", "q", 20_000)
    catch_up(client, new.connect())
    new.connect()("REPLICAOF NO ONE")
    fill(new.connect(), "RPUSH", "later", later_jobs)
    assert client("RPUSH q last") == 20_001
    client = old.crash_and_restart() if crashes else client
    follow(client, new.port)
    assert (client("LLEN q"), client.info("rescue_files")) == (20_000, 1)
    (tmp_path / "rescue").mkdir()
    rescue_files(old)[0].rename(tmp_path / "rescue/dump.rdb")
    assert start(directory=tmp_path / "rescue").connect()("LINDEX q -1") == b"last"


@pytest.mark.parametrize("mode", [SYNC, ASYNC], ids=["sync", "async"])
def test_a_planned_switch_needs_no_rescue_file(start, start_replica, mode):
    old = start(*FLAGS, *mode)
    new, client = start_replica(old, *mode), old.connect()
    heir = new.connect()
    client("RPUSH q a")
    catch_up(client, heir)
    heir("REPLICAOF NO ONE"), heir("RPUSH q b")
    client("PUBLISH c m")  # This is no write, but it rules out a partial sync.
    follow(client, new.port)
    assert heir.info("sync_full") == 1
    assert client("LRANGE q 0 -1") == [b"a", b"b"]
    assert not rescue_files(old)


def test_unacknowledged_writes_need_no_rescue_file(
    server, client, start_distant_replica, network, greet
):
    new, writer = start_distant_replica(server), server.connect()
    heir = new.connect()
    await_priority(heir, 100)
    greet(client, server.port)
    assert writer("RPUSH q kept") == 1
    network.change("A", "B", cut_at=b"doomed")
    writer.send("RPUSH q doomed")
    await_waiting(client)
    heir("REPLICAOF NO ONE")
    follow(client, new.port)
    assert writer.read_to_end() == b""
    assert (heir.info("sync_full"), client("LRANGE q 0 -1")) == (1, [b"kept"])
    assert not rescue_files(server)


def test_a_replica_that_crashed_and_fell_far_behind_needs_no_rescue_file(start, start_replica):
    primary = start(*FLAGS, *SYNC, "--repl-backlog-size", 16384)
    replica, client = start_replica(primary, *AOF), primary.connect()
    client("RPUSH q a")
    replica.kill()
    fill(client, "RPUSH", "q", 20_000)
    catch_up(client, replica.start().connect())
    assert client.info("sync_full") == 2
    assert not rescue_files(replica)


# Restarts


def await_base(client):
    wait_for(
        lambda: client.info("aof_rewrite_in_progress") == client.info("aof_rewrite_scheduled") == 0
    )


@pytest.mark.parametrize(
    "history",
    [
        "plain",
        "rewritten",
        "rewritten and appended",
        "torn in a seal",
        "torn in a transaction",
        "torn in a bookmark",
    ],
)
def test_a_crashed_replica_resumes_from_its_aof(server, client, start_replica, history):
    def write():
        for line in ("SELECT 0", "RPUSH q a b", "LPOP q", "SELECT 3", "INCR count"):
            client(line)
        client.pipeline([["MULTI"], ["RPUSH", "r", "c"], ["INCR", "count"], ["EXEC"]])

    replica = start_replica(server, *AOF)
    follower = replica.connect()
    await_base(follower)
    write()
    if "rewritten" in history:
        assert "started" in follower("BGREWRITEAOF")
        await_base(follower)
    if "appended" in history:
        write()
    replica.kill()
    if "torn" in history:
        data = increment(replica).read_bytes()
        inside = data.rindex(b"MULTI")
        places = {
            "seal": data.rindex(b"#W", 0, inside),
            "transaction": data.index(b"INCR", inside),
            "bookmark": data.index(b"#P", inside),
        }
        os.truncate(increment(replica), places[history.split()[-1]] + 3)
    client("INCR count")  # The stream does not select the database again.
    write()
    follower = replica.start().connect()
    await_priority(follower, 100)
    catch_up(client, follower)
    assert (client.info("sync_full"), client.info("sync_partial_ok")) == (1, 1)
    assert contents(follower) == contents(client)
    assert not rescue_files(replica)


def test_a_restarted_primary_remembers_that_it_was_watched(start, greet):
    server = start(*AOF)
    client = server.connect()
    greet(client, server.port)
    assert client("RPUSH q a") == 1
    client, writer = server.crash_and_restart(), server.connect()
    assert (client.info("sentinels"), client.info("writes_held_reason")) == (1, "restarted")
    writer.send("RPUSH q b")
    assert not has_input(writer, client)
    assert client("LLEN q") == 1
    assert not is_healthy(server)
    assert client("REPLICAOF NO ONE") == "OK"
    assert writer.read() == 2
    assert is_healthy(server)


def test_a_new_replica_is_the_heir_of_a_watched_primary(server, client, start_replica, greet):
    """The Sentinels have yet to find the replica."""
    greet(client, server.port)
    assert client("RPUSH q a") == 1
    heir = start_replica(server).connect()
    client = server.crash_and_restart()
    wait_for(lambda: client.info("writes_held_reason") == "lost-data")
    assert client("PING").startswith("MISCONF")
    assert heir(AS_SENTINEL) == heir("REPLICAOF NO ONE") == "OK"
    assert heir("LLEN q") == 1


@pytest.mark.parametrize("events", ["stop stop", "replica crash"])
def test_idle_restarts_need_no_failover_or_rescue_file(start, start_replica, greet, events):
    """Greetings move the replication offset, but they are no writes."""
    primary = start(*FLAGS, *AOF)
    replica, client = start_replica(primary, *AOF), primary.connect()
    await_base(client), await_base(replica.connect())
    greet(client, primary.port)
    assert client("RPUSH q a") == 1
    for event in events.split():
        greet(client, primary.port), greet(replica.connect(), primary.port)
        catch_up(client, replica.connect())
        restarted = replica if event == "replica" else primary
        restarted.stop(signal.SIGKILL if event == "crash" else signal.SIGTERM)
        restarted.start()
        client, follower = primary.connect(), replica.connect()
        wait_for(lambda: client.info("connected_slaves") or client.info("writes_refused"))
        assert "lost data" not in primary.log
        catch_up(client, follower), await_priority(follower, 100), await_base(follower)
    assert client("RPUSH q b") == follower("LLEN q") == 2
    assert not rescue_files(replica)


@pytest.mark.parametrize(
    "text",
    [
        b"",
        bytes(range(256)) * 300,
        b"sentinels 17\n",
        b"sentinels 3\nown 127.0.0.1 PORT\n",
        b"sentinels 3\nin-sync 127.0.0.1 PORT short\n",
        b'sentinels 3\nin-sync 127.0.0.1 PORT ""\nprimary "127.0',
    ],
    ids=["empty", "noise", "count", "no primary", "token", "cut short"],
)
def test_a_damaged_memory_of_sentinels_means_doubt(prepare, reserve, text):
    server = prepare()
    (server.directory / "dump.rdb.sentinels").write_bytes(text.replace(b"PORT", b"%d" % reserve()))
    client = server.start().connect()
    assert "dump.rdb.sentinels is damaged" in server.log
    assert (client.info("sentinels"), client.info("in_sync_replicas")) == (1, 0)
    assert client.info("writes_held_reason") == "restarted"
    assert client("REPLICAOF NO ONE") == "OK"
    assert client("RPUSH q a") == 1
    server.stop()
    assert "is damaged" not in server.start().log


def test_an_empty_server_that_hears_late_of_a_failover_stops_writing(
    server, client, greet, reserve
):
    wait_for(lambda: client.info("writes_held_reason") == "none")
    greet(client, reserve(), epoch=1)
    assert client.info("writes_held_reason") != "none"


# INFO, and bad input


def test_info_shows_the_team(start, start_replica, greet):
    def fields(client):
        text = client("INFO replication").decode()
        return text[text.index("sync_replication:") :].split()

    primary = start(*FLAGS)
    replica, client, writer = start_replica(primary), primary.connect(), primary.connect()
    assert fields(client)[:2] == ["sync_replication:off", "sentinels:0"]
    assert fields(replica.connect()) == ["sync_replication:off", "sentinels:0", "in_sync:1"]
    greet(client, primary.port)
    assert writer("RPUSH q a") == 1
    assert fields(client) == [
        "sync_replication:on",
        "sentinels:1",
        "in_sync_replicas:1",
        f"in_sync_replica0:address=127.0.0.1:{replica.port},link=up",
        "clients_awaiting_replicas:0",
        "writes_held:0",
        "writes_refused:0",
        "writes_held_reason:none",
    ]
    with replica.frozen():
        wait_for(lambda: client.info("writes_held"))
        writer.send("RPUSH q b")
        assert not has_input(writer, client)
        assert client("LLEN q") == 1
        assert fields(client)[3:] == [
            f"in_sync_replica0:address=127.0.0.1:{replica.port},link=overdue",
            "clients_awaiting_replicas:0",
            "writes_held:1",
            "writes_refused:0",
            "writes_held_reason:replica-missing",
        ]
    assert writer.read() == 2


def test_malformed_greetings_are_only_published(start, reserve):
    server = start()
    client, listener = server.connect(), server.connect()
    listener("SUBSCRIBE", HELLO)
    good = ["127.0.0.1", reserve(), "a" * 40, 0, "jobs", "127.0.0.1", server.port, 0]
    hosts, ports = ["", "a\r\nrole:slave", "\0", "h" * 256], ["", "x", -1, 65536]
    flaws = {0: hosts, 1: ports, 3: ["", "x", 2**63], 5: hosts, 6: ports, 7: ["", "1.5", -1]}
    greetings = [[], [""] * 8, good[:-1], [*good, 0]]
    greetings += [[*good[:at], bad, *good[at + 1 :]] for at in flaws for bad in flaws[at]]
    for greeting in greetings:
        assert client("PUBLISH", HELLO, ",".join(map(str, greeting))) == 1
        assert client.info("sentinels") == 0, greeting
    client("PUBLISH", "other", ",".join(map(str, good)))
    assert client.info("sentinels") == 0
    client("PUBLISH", HELLO, ",".join(map(str, good)))
    assert client.info("sentinels") == 1


def test_malformed_replconf_options_are_refused(start):
    client = start().connect()
    numbers = ["", "x", -1, 2**63]
    flaws = {
        "token": ["abc", "g" * 16, "a" * 17, "a" * 15 + "\0", "a" * 5000],
        "stream": ["abc", "-" * 40, "a" * 41, "a" * 5000],
        "last-write": numbers,
        "waiting-from": numbers,
        "sentinels": [*numbers, 2**31],
        "priority": [*numbers, 2**31],
    }
    for option, values in flaws.items():
        assert client("REPLCONF", option).startswith("ERR")
        for value in values:
            assert client("REPLCONF", option, value).startswith("ERR"), (option, value)
    # A client that has asked for no sync is not on the roster, whatever it says.
    assert client("REPLCONF", "token", "a" * 16) == client("REPLCONF promoted yes") == "OK"
    assert (client.info("in_sync_replicas"), client("RPUSH q a")) == (0, 1)
