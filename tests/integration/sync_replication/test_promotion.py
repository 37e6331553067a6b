"""Which replicas may be promoted."""
import itertools
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.harness import PATIENCE, fill, wait_for
from support.sync_replication import AOF, ASYNC, AS_SENTINEL, FLAGS, SYNC, await_priority
from support.sync_replication import rescue_files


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
            assert not replica.is_healthy()
            assert client("PING") == "PONG"
        await_priority(client, 100)
        assert client.info("in_sync") == 1
        assert replica.is_healthy()
        replica.stop()


def test_a_replica_stays_fit_and_healthy_when_its_primary_dies(server, start_replica):
    replica = start_replica(server)
    client = replica.connect()
    server.kill()
    wait_for(lambda: client.info("master_link_status") == "down")
    assert client.info("slave_priority") == 100
    assert replica.is_healthy()


def test_a_new_replica_is_healthy_once_the_sentinels_have_found_it(
    server, client, start_replica, greet
):
    greet(client, server.port)
    replica = start_replica(server)
    assert not replica.is_healthy()
    greet(replica.connect(), server.port)
    wait_for(lambda: replica.is_healthy())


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
