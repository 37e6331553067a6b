"""When a server writes a rescue file before it drops its data."""
import pytest

from support.harness import catch_up, fill, follow
from support.sync_replication import AOF, ASYNC, FLAGS, SYNC, await_priority, await_waiting
from support.sync_replication import rescue_files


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
