"""Which replies wait for the replicas."""
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.harness import PATIENCE, Client, block, encode, wait_for
from support.partitions import ask
from support.sync_replication import FLAGS, await_waiting, has_input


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
