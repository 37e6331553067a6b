"""Slow, numerous and disconnected subscribers, and messages that wait for the AOF."""
import select

import pytest

from support.harness import RELEASE, encode, wait_for

MB = 1 << 20


def subscribe(server, line):
    client = server.connect()
    assert client(line)[2] == 1
    return client


@pytest.mark.parametrize("limit", ["4mb 0 0", "0 4mb 0"], ids=["hard", "soft"])
def test_a_subscriber_that_does_not_read_is_closed(start, limit):
    server = start("--client-output-buffer-limit", f"pubsub {limit}", program=RELEASE)
    publisher = server.connect()
    stuck, reader = subscribe(server, "PSUBSCRIBE c*"), subscribe(server, "SUBSCRIBE c")
    for number in range(300):
        text = b"%0100000d" % number
        assert publisher("PUBLISH", "c", text) >= 1
        assert reader.read() == [b"message", b"c", text]
    wait_for(lambda: publisher("PUBSUB NUMPAT") == 0)
    assert publisher.info("client_output_buffer_limit_disconnections") == 1
    assert len(stuck.read_to_end()) < 25 * MB
    assert "client-output-buffer-limit" in server.log


def test_one_script_cannot_fill_the_memory_with_messages(start):
    server = start("--client-output-buffer-limit", "pubsub 1mb 0 0", program=RELEASE)
    publisher = server.connect()
    subscribe(server, "SUBSCRIBE c")
    publisher("EVAL", "for i = 1, 1e5 do redis.call('publish', 'c', ARGV[1]) end", 0, "x" * 10_000)
    assert publisher("PUBLISH c m") == 0
    assert server.peak_bytes() < 32 * MB


def test_a_subscriber_far_behind_can_still_leave(server, client):
    subscriber = subscribe(server, "SUBSCRIBE c")
    client.pipeline([["PUBLISH", "c", "x" * MB]] * 20)
    subscriber.send("UNSUBSCRIBE")
    wait_for(lambda: client("PUBSUB NUMSUB c") == [b"c", 0])
    assert [subscriber.read()[0] for _ in range(21)] == [b"message"] * 20 + [b"unsubscribe"]


@pytest.mark.parametrize("policy", ["always", "everysec"])
def test_a_message_waits_for_the_writes_before_it(start_faulty, faults, policy):
    server = start_faulty("--appendonly", "yes", "--appendfsync", policy)
    observer, writer, subscriber = (
        server.connect(),
        server.connect(),
        subscribe(server, "SUBSCRIBE c"),
    )
    (faults / "write").touch()
    writer.write(b"MULTI\r\nSET result 1\r\nPUBLISH c done\r\nEXEC\r\n")
    wait_for(lambda: observer.info("aof_last_write_status") == "err")
    assert observer("PUBLISH c later") == 1
    assert not select.select([subscriber.socket], [], [], 0)[0]
    (faults / "write").unlink()
    assert [subscriber.read()[2] for _ in range(2)] == [b"done", b"later"]


def test_own_messages_follow_the_reply_of_exec(client):
    client.pipeline([["HELLO", 3], ["SUBSCRIBE", "c"]])
    script = ["EVAL", "return redis.call('publish', 'c', 'b')", 0]
    assert client.pipeline([["MULTI"], ["PUBLISH", "c", "a"], script, ["EXEC"]])[3] == [1, 1]
    assert [client.read()[2] for _ in range(2)] == [b"a", b"b"]


def test_a_subscriber_may_also_wait_for_a_job(server, client):
    both = server.connect()
    both.pipeline([["HELLO", 3], ["SUBSCRIBE", "c"]])
    both.send("BLPOP q 0")
    wait_for(lambda: client.info("blocked_clients") == 1)
    client.pipeline([["PUBLISH", "c", "m"], ["RPUSH", "q", "job"]])
    assert [both.read()[-1] for _ in range(2)] == [b"m", b"job"]


def test_subscribers_are_never_idle_and_leave_nothing_behind(start):
    server = start("--timeout", 1)
    subscriber, idle = subscribe(server, "SUBSCRIBE c"), server.connect()
    subscriber.write(encode("SUBSCRIBE", *range(20_000)) + encode("PSUBSCRIBE", *range(20_000)))
    assert [subscriber.read() for _ in range(40_000)][-1][2] == 40_001
    assert idle.read_to_end() == server.connect().read_to_end() == b""
    client = server.connect()
    assert client("PUBLISH 7 m") == 2
    assert client.info("pubsub_channels") == 20_001
    assert client("CLIENT KILL TYPE pubsub") == 1
    assert client("PUBSUB CHANNELS") == []
    wait_for(
        lambda: client.info("mem_not_counted_for_evict") - client.info("mem_clients_normal")
        < 100_000
    )
