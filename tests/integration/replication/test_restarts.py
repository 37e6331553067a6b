"""What survives a restart of a primary or a replica."""
import os
import shutil

import pytest

from support.harness import catch_up, contents, encode, fill, follow, increment, wait_for
from support.sync_replication import rescue_files

FILES = {"snapshots": ["--save", "3600 1"], "aof": ["--appendonly", "yes"]}


@pytest.fixture(params=FILES)
def flags(request):
    return FILES[request.param]


@pytest.fixture
def pair(start, flags):
    first = start(*flags)
    second = start(*flags, "--replicaof", "127.0.0.1", first.port)
    push(first, second)
    return first, second


def push(first, second):
    """Write to a database other than 0, and check that the replica ends up with the same data."""
    primary, replica = first.connect(), second.connect()
    primary.pipeline([["SELECT", 3], ["RPUSH", "q", "job"], ["INCR", "n"]])
    catch_up(primary, replica)
    wait_for(lambda: replica.info("aof_rewrite_in_progress") == 0)
    assert contents(replica) == contents(primary)
    return primary


def test_a_restarted_replica_goes_on_where_it_stopped(pair):
    first, second = pair
    primary = push(first, second)
    for _ in range(2):
        second.stop()
        primary("SELECT 3"), primary("RPUSH q meanwhile")
        second.start()
        push(first, second)
    assert (primary.info("sync_full"), primary.info("sync_partial_ok")) == (1, 2)


def test_a_restarted_primary_keeps_its_replica_and_tells_it_what_has_expired(pair):
    first, second = pair
    for _ in range(2):
        lines = ["MULTI", "SET brief v PX 1", "CLIENT PAUSE 60000 WRITE", "EXEC"]
        first.connect().pipeline([line.split() for line in lines])
        primary, replica = first.restart(), second.connect()
        push(first, second)
        assert (primary.info("sync_full"), primary.info("sync_partial_ok")) == (0, 1)
        wait_for(lambda: replica("DBSIZE") == 0)


@pytest.mark.parametrize("megabytes, full_syncs", [(3, 0), (9, 1)])
def test_a_restarted_primary_keeps_its_writes_for_a_late_replica(pair, megabytes, full_syncs):
    first, second = pair
    assert first.stop() == second.stop() == 0
    primary = first.start().connect()
    primary("CONFIG", "SET", "client-output-buffer-limit", "replica 0 8mb 60")
    primary.pipeline([["SET", "large", bytes(1 << 20)]] * megabytes)
    assert push(first, second.start()).info("sync_full") == full_syncs


def test_both_restart_and_exchange_their_roles(pair):
    first, second = pair
    assert first.stop() == second.stop() == 0
    del second.command[-3:]
    first.command += ["--replicaof", "127.0.0.1", str(second.port)]
    assert push(second.start(), first.start()).info("sync_full") == 0


def test_a_primary_that_returns_with_older_files_is_not_followed_blindly(pair, tmp_path):
    first, second = pair
    first.stop()
    shutil.copytree(first.directory, tmp_path / "backup")
    push(first.start(), second)
    assert second.stop() == first.stop() == 0
    shutil.rmtree(first.directory)
    shutil.copytree(tmp_path / "backup", first.directory)
    fill(first.start().connect(), "RPUSH", "other", 100)
    assert push(first, second.start()).info("sync_full") == 1


@pytest.mark.parametrize("victim", [0, 1], ids=["primary", "replica"])
def test_a_crash_after_a_clean_restart_repeats_and_skips_nothing(pair, victim):
    pair[victim].restart()
    push(*pair)
    pair[victim].crash_and_restart()
    push(*pair)


@pytest.mark.parametrize("flags", [FILES["snapshots"]])
@pytest.mark.parametrize("victim", [0, 1], ids=["primary", "replica"])
def test_the_snapshot_of_a_flushall_claims_no_offset(pair, victim):
    wait_for((pair[1].directory / "dump.rdb").exists)  # The save that follows a full sync.
    primary = pair[0].connect()
    primary.pipeline([["RPUSH", "q", "gone"], ["FLUSHALL"]])
    catch_up(primary, pair[1].connect())
    assert b"repl-id" not in (pair[victim].directory / "dump.rdb").read_bytes()


@pytest.mark.parametrize("flags", [FILES["aof"]])
@pytest.mark.parametrize("change", ["append", "remove"])
def test_an_aof_that_others_have_changed_claims_no_offset(pair, change):
    first, second = pair
    for _ in range(3):
        push(first, second)
    second.stop()
    path = increment(second)
    writes = path.read_bytes().split(b"#W")
    if change == "append":
        path.write_bytes(path.read_bytes() + encode("SET", "stray", 1))
    else:
        first_push = next(at for at, write in enumerate(writes) if b"PUSH" in write)
        path.write_bytes(b"#W".join(writes[:first_push] + writes[first_push + 1 :]))
    assert push(first, second.start()).info("sync_full") == 2


def test_an_aof_that_redis_has_appended_to_claims_no_offset(
    start, start_redis, make_redis_aof, tmp_path
):
    first = start(*FILES["aof"], directory=make_redis_aof(tmp_path / "primary"))
    second = start("--replicaof", "127.0.0.1", first.port)
    push(first, second), push(first, second), first.stop()
    assert push(first.start(), second).info("sync_full") == 0
    first.stop()
    redis = start_redis(*FILES["aof"], directory=first.directory)
    assert redis.connect()("SET stray 1") == "OK"
    assert redis.stop() == 0
    assert push(first.start(), second).info("sync_full") == 1


@pytest.mark.parametrize("flags", [FILES["aof"]])
def test_a_write_torn_just_after_the_recorded_offset_is_cut_off(pair):
    first, second = pair
    second.stop()
    with increment(second).open("ab") as file:
        file.write(b"#W2\x00\x00\x00 1\r\n*")
    assert push(first, second.start()).info("sync_full") == 1


@pytest.mark.parametrize("kinds", [("ours", "redis"), ("redis", "ours")], ids="-as-".join)
def test_a_replica_resumes_from_the_other_servers_snapshot(start, start_redis, kinds):
    first, starters = start(), {"ours": start, "redis": start_redis}
    flags = ["--save", "3600 1", "--replicaof", "127.0.0.1", first.port]
    second = starters[kinds[0]](*flags)
    push(first, second), push(first, second), second.stop()
    assert (
        push(first, starters[kinds[1]](*flags, directory=second.directory)).info("sync_full") == 1
    )


@pytest.mark.parametrize("new_jobs", [0, 3])
def test_the_last_copy_is_saved_before_it_is_dropped(start, flags, new_jobs):
    first, second = start(), start(*flags)
    replica = second.connect()
    follow(replica, first.port)
    for times in (1, 2):
        primary = first.connect()
        fill(primary, "RPUSH", "q", 1000)
        catch_up(primary, replica)
        data = contents(primary)
        replica("CONFIG SET masterauth keeps-it-out")
        primary = first.crash_and_restart()
        fill(primary, "RPUSH", "q", new_jobs)
        replica("CONFIG", "SET", "masterauth", "")
        catch_up(primary, replica)
        name = rescue_files(second)[-1].name
        assert replica("LLEN q") == new_jobs
        assert len(rescue_files(second)) == times
        reader = start("--dbfilename", name, "--appenddirname", "x", directory=second.directory)
        assert name in second.log
        assert contents(reader.connect()) == data


def test_info_counts_the_servers_own_rescue_files(start, prepare):
    first, second = start(), start("--save", "3600 1")
    replica, folder = second.connect(), second.directory
    for name in ("rescued-20260101-000000-other-dump.rdb", "rescued-by-hand-dump.rdb"):
        (folder / name).touch()
    others = rescue_files(second)
    assert replica.info("rescue_files") == 0
    replica("RPUSH q job"), follow(replica, first.port)
    assert replica.info("rescue_files") == 1
    replica = second.crash_and_restart()
    os.utime(folder, (1, 1))  # So that the server keeps its next count.
    assert replica.info("rescue_files") == replica.info("rescue_files") == 1
    (own,) = set(rescue_files(second)) - set(others)
    own.unlink()
    assert replica.info("rescue_files") == 0
    # Listing the directory must not release the server's locks in it.
    assert "another server" in prepare("--save", "3600 1", directory=folder).fail_to_start()


def test_the_last_copy_is_saved_whatever_the_offsets(start):
    first, second = start(), start()
    primary, replica = first.connect(), second.connect()
    follow(start().connect(), first.port)
    primary.pipeline([["SET", "heartbeat", number] for number in range(100)])
    fill(replica, "RPUSH", "q", 1000)
    follow(replica, first.port)
    assert len(rescue_files(second)) == 1


def test_nothing_is_saved_where_the_primary_has_its_data_or_has_emptied_it(start):
    first, second = start("--appendonly", "yes", "--repl-backlog-size", 1), start()
    primary, replica = first.connect(), second.connect()
    follow(replica, first.port)
    primary("RPUSH gone job"), catch_up(primary, replica)
    primary.pipeline([["CLIENT", "KILL", "TYPE", "replica"], ["DEL", "gone"]])
    catch_up(primary, replica)
    assert primary.info("sync_full") == 2
    assert replica("DBSIZE") == 0
    fill(primary, "RPUSH", "q", 1000)
    primary("PUBLISH news unstored"), catch_up(primary, replica)
    primary = first.crash_and_restart()
    catch_up(primary, replica)
    assert primary.info("sync_full") == 1
    assert replica("LLEN q") == 1000
    assert not rescue_files(second)


def test_the_last_copy_stays_while_it_cannot_be_saved(server, start_faulty, faults):
    second = start_faulty()
    replica = second.connect()
    (faults / "sync").touch()
    replica("RPUSH q a"), replica("REPLICAOF", "127.0.0.1", server.port)
    wait_for(lambda: "cannot be saved first" in (replica.info("master_link_error") or ""))
    wait_for(lambda: replica("LLEN q") == 1 and not os.listdir(second.directory))
    server.connect()("RPUSH q more than before")
    (faults / "sync").unlink()
    catch_up(server.connect(), replica)
    assert len(rescue_files(second)) == 1
