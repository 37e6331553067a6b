"""What a restarted server remembers of its replicas, its primary and its Sentinels."""
import os
import signal

import pytest

from support.harness import catch_up, contents, increment, wait_for
from support.sync_replication import AOF, AS_SENTINEL, FLAGS, await_priority, has_input
from support.sync_replication import rescue_files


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
    assert not server.is_healthy()
    assert client("REPLICAOF NO ONE") == "OK"
    assert writer.read() == 2
    assert server.is_healthy()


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
