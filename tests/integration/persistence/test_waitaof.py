"""WAITAOF counts an AOF only once it has fsynced the connection's writes."""
import itertools
import select

import pytest

from support.harness import block, catch_up, follow, increment, wait_for

AOF = ("--appendonly", "yes")


def fsynced_size(faults, path):
    lines = [line.split() for line in (faults / "synced").read_text().splitlines()]
    return max((int(size) for name, size, _ in lines if name == path.name), default=0)


@pytest.mark.parametrize("policy", ["always", "everysec"])
def test_the_reply_follows_the_fsync_of_the_write(start_faulty, faults, policy):
    server = start_faulty(*AOF, "--appendfsync", policy)
    client = server.connect()
    for write in (
        [["RPUSH", "q", "plain"]],
        [["MULTI"], ["RPUSH", "q", "queued"], ["EXEC"]],
        [["EVAL", "return redis.call('RPUSH', 'q', ARGV[1])", 0, "scripted"]],
    ):
        assert client.pipeline([*write, ["WAITAOF", 1, 0, 0]])[-1] == [1, 0]
        path = increment(server)
        assert client("LINDEX q -1") in path.read_bytes()[: fsynced_size(faults, path)]


def test_an_fsync_that_began_before_the_write_does_not_count(start_faulty, faults):
    server = start_faulty(*AOF)
    client = server.connect()
    (faults / "hold").touch()
    early = block(server, "RPUSH q job", "WAITAOF 1 0 0")
    wait_for((faults / "held").exists)
    assert client("WAITAOF 1 0 0") == [1, 0]  # This connection has written nothing.
    client("CONFIG SET appendfsync no"), client("RPUSH q late")
    assert not select.select([early.socket], [], [], 0)[0]
    (faults / "hold").unlink()
    assert early.read() == [1, 0]
    assert client("WAITAOF 1 0 1") == [0, 0]


def test_a_served_pop_is_a_write_and_a_message_is_not(start):
    server = start(*AOF, "--appendfsync", "no")
    client, listener = server.connect(), server.connect()
    listener("HELLO 3"), listener("SUBSCRIBE news")
    worker = block(server, "BLPOP q 0")
    client("RPUSH q job"), client("PUBLISH news x"), worker.read(), listener.read()
    assert worker("WAITAOF 0 0 0") == [0, 0]
    assert listener("WAITAOF 0 0 0") == [1, 0]


@pytest.mark.parametrize(
    "remedy", ["BGREWRITEAOF", "CONFIG SET appendfsync everysec", "CONFIG SET appendfsync always"]
)
def test_under_appendfsync_no_it_waits_for_whatever_fsyncs(start, remedy):
    server = start(*AOF, "--appendfsync", "no")
    client = server.connect()
    waiter = block(server, "RPUSH q job", "WAITAOF 1 0 0")
    client(remedy)
    assert waiter.read() == [1, 0]


def test_an_aof_without_a_base_does_not_count(start_faulty, faults):
    server = start_faulty()
    earlier, client = server.connect(), server.connect()
    (faults / "slow").touch()
    earlier("RPUSH q before"), earlier("CONFIG SET appendonly yes")
    wait_for(lambda: client.info("aof_rewrite_in_progress"))
    client("RPUSH q after")
    wait_for(lambda: (faults / "synced").exists() and fsynced_size(faults, increment(server)))
    wait_for(lambda: not client.info("aof_pending_bio_fsync"))
    assert earlier("WAITAOF 1 0 1") == client("WAITAOF 1 0 1") == [0, 0]
    waiter = block(server, "WAITAOF 1 0 0")
    (faults / "slow").unlink()
    assert waiter.read() == earlier("WAITAOF 1 0 0") == client("WAITAOF 1 0 0") == [1, 0]


def test_after_a_failed_fsync_it_waits_for_the_new_base(start_faulty, faults):
    server = start_faulty(*AOF)
    client = server.connect()
    (faults / "sync").touch()
    waiter = block(server, "RPUSH q job", "WAITAOF 1 0 0")
    wait_for(lambda: client.info("aof_rewrites_consecutive_failures"))
    assert client.info("blocked_clients") == 1
    (faults / "sync").unlink()
    assert waiter.read() == [1, 0]
    assert client.info("aof_rewrites") == 1


def test_a_transaction_or_script_counts_its_own_writes_and_its_callers(start):
    client = start(*AOF, "--appendfsync", "no").connect()
    push, ask = "redis.call('RPUSH', 'q', 1) ", "return redis.call('WAITAOF', 1, 1, 0)"
    assert client("EVAL", ask, 0) == [1, 0]
    assert client("EVAL", push + ask, 0) == client("EVAL", ask, 0) == [0, 0]
    client("BGREWRITEAOF"), client("WAITAOF 1 0 0")
    steps = [["MULTI"], ["WAITAOF", 1, 1, 0], ["RPUSH", "q", 2], ["WAITAOF", 1, 1, 0], ["EXEC"]]
    assert client.pipeline(steps)[-1] == [[1, 0], 2, [0, 0]]


def test_a_replica_counts_once_it_has_fsynced(start, start_faulty, faults):
    first, second, without_aof = start(), start_faulty(*AOF), start()
    primary, replica = first.connect(), second.connect()
    (faults / "slow").touch()
    primary("RPUSH q in-the-snapshot")
    follow(replica, first.port), follow(without_aof.connect(), first.port)
    assert primary("WAITAOF 0 1 50") == [0, 0]
    (faults / "slow").unlink()
    assert primary("WAITAOF 0 1 0") == [0, 1]
    (faults / "hold").touch()
    primary("RPUSH q in-the-stream")
    wait_for((faults / "held").exists)
    assert primary("WAIT 2 0") == 2
    assert primary("WAITAOF 0 1 50") == [0, 0]
    (faults / "hold").unlink()
    assert primary("WAITAOF 0 1 0") == primary("WAITAOF 0 2 50") == [0, 1]


def test_a_replica_reports_fsyncs_while_later_writes_keep_coming(start_faulty, start, faults):
    first, second = start(), start_faulty(*AOF)
    primary, replica = first.connect(), second.connect()
    follow(replica, first.port)
    primary("RPUSH q first"), primary("WAITAOF 0 1 0")
    replica("CONFIG SET appendfsync no")
    wait_for(lambda: not replica.info("aof_pending_bio_fsync"))
    waiter = block(first, "RPUSH q job", "WAITAOF 0 1 0")
    catch_up(primary, replica)
    (faults / "hold").touch()
    replica("CONFIG SET appendfsync everysec")
    wait_for((faults / "held").exists)
    replica("CONFIG SET appendfsync no"), primary("RPUSH q late"), catch_up(primary, replica)
    (faults / "hold").unlink()
    assert waiter.read() == [0, 1]
    assert primary("WAITAOF 0 1 50") == [0, 0]


def test_only_a_fack_that_covers_the_write_counts(server, client):
    replica = server.connect()
    client("RPUSH q in-the-snapshot")
    assert replica("PSYNC ? -1").endswith(" 0")
    wait_for(lambda: "state=online" in client.info("slave0"))
    offsets = itertools.count(1)

    def count_after(*words):
        offset = next(offsets)
        replica.send("REPLCONF", "ACK", offset, *words)
        wait_for(lambda: f"offset={offset}," in client.info("slave0"))
        return client("WAITAOF 0 0 0")[1]

    client("WAITAOF 0 1 1")  # Its GETACK moves the stream on from offset 0.
    assert count_after() == count_after("FACK", 0) == count_after("FACK", "x") == 0
    assert count_after("FACK", 1) == 1
    client("RPUSH q in-the-stream")
    end = client.info("master_repl_offset")
    assert count_after("FACK", end - 1) == 0
    assert count_after("FACK", 2**62) == 1
    client("RPUSH q beyond-what-it-was-sent")
    assert client("WAITAOF 0 0 0") == [0, 0]
    replica.close()  # The shutdown would wait for it.
