"""Fixtures for testing synchronous replication without real Sentinels. The failovers under real
ones are in replication/test_partitions.py."""
import contextlib

import pytest

from support.harness import reserved_port, wait_for
from support.partitions import Network
from support.sync_replication import FLAGS, HELLO, SYNC, FakeReplica, await_priority, greeting


@pytest.fixture
def reserve():
    """Provide a function that returns a port on which nothing listens."""
    with contextlib.ExitStack() as stack:
        yield lambda: stack.enter_context(reserved_port())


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
