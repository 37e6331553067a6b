"""Which replicas the replies wait for."""
import select
import signal
import socket

import pytest

from support.harness import catch_up, follow, wait_for
from support.sync_replication import HELLO, await_priority, greeting, has_input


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
