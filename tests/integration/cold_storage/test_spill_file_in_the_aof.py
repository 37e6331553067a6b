"""The AOF's base refers to the spill file: restarts, rewrites, freed space, damage and copies."""
import itertools
import random
import shutil

import pytest

from support.cold import MB, data_bytes
from support.harness import RELEASE, Error, catch_up, contents, encode, export, fill_disk, follow
from support.harness import increment, make_all_cold, wait_for
from support.layouts import LAYOUTS

LOGGED = ["--appendonly", "yes"]
SPILLING = [*LOGGED, "--maxmemory", "1mb", "--spill-max", "1gb"]
JOBS = 12_000


def job(number, size=500):
    """Return a job of which half compresses."""
    return b"%08d" % number + random.Random(number).randbytes(size // 2).ljust(size, b".")


def jobs(first=0, end=JOBS):
    return list(map(job, range(first, end)))


def push(client, first=0, end=JOBS):
    client.pipeline(
        [["RPUSH", "q", *jobs(at, min(at + 100, end))] for at in range(first, end, 100)]
    )


def add_every_type(client, count=600):
    client.pipeline(
        [
            command
            for n in range(count)
            for command in (
                ["RPUSH", "list", job(n)],
                ["SET", f"string:{n}", job(n), "EX", 10_000],
                ["HSET", f"hash:{n}", "data", job(n, 50), "status", "queued"],
                ["HSET", "jobs", n, job(n)],
                ["ZADD", "retry", n // 7, job(n)],
                ["XADD", "stream", f"{n + 1}-0", "job", job(n)],
            )
        ]
    )


def is_idle(client):
    return not client.info("aof_rewrite_in_progress") and not client.info("aof_rewrite_scheduled")


def try_to_rewrite(client):
    wait_for(lambda: not isinstance(client("BGREWRITEAOF"), Error))
    wait_for(lambda: is_idle(client))
    return client.info("aof_last_bgrewrite_status") == "ok"


def rewrite(client):
    assert try_to_rewrite(client)


def spill_files(server):
    return sorted((server.directory / "appendonlydir").glob("*.spill"))


def disk_bytes(path):
    return path.stat().st_blocks * 512


def garble(path, start, size):
    with path.open("r+b") as file:
        file.seek(start)
        old = file.read(size)
        file.seek(start)
        file.write(bytes(byte ^ 0x55 for byte in old))


@pytest.fixture
def backlog(start):
    """A server with a spilled queue, to which its base refers."""
    server = start(*SPILLING)
    client = server.connect()
    push(client)
    rewrite(client)
    assert client.info("list_spilled_bytes") > MB
    return server


def test_a_rewrite_and_a_restart_read_no_spilled_job(backlog):
    client = backlog.connect()
    spilled = client.info("list_spilled_bytes")
    assert client.info("aof_base_size") < spilled / 2
    client = backlog.crash_and_restart()
    assert client.info("list_spilled_bytes") >= spilled
    assert client.info("list_spill_reads") == client.info("list_blocks_opened") == 0
    assert client("LRANGE q 0 -1") == jobs()


@pytest.mark.parametrize("how", ["COMPRESS", "SPILL"])
def test_every_type_survives_restarts_and_a_full_sync(start, how):
    server = start(*LOGGED, "--repl-diskless-sync-delay", 0)
    client = server.connect()
    make_all_cold(client, how)
    add_every_type(client)
    client("COPY list copy")
    expected = contents(client)
    for _ in range(2):
        rewrite(client)
        client = server.crash_and_restart()
        assert client.info("values_decompressed") < 10
        assert contents(client) == expected
    replica = start().connect()
    follow(replica, server.port)
    assert replica.info("values_decompressed") < 10
    assert contents(replica) == expected


@pytest.mark.parametrize("layout", ["bullmq", "retries", "one_hash", "stream"])
def test_a_restart_keeps_no_more_of_a_spilled_job_in_memory(start, layout):
    server = start(*LOGGED, "--stream-node-max-entries", 2, program=RELEASE)
    client = server.connect()
    make_all_cold(client)
    for storing, _, _ in itertools.islice(LAYOUTS[layout](1), 6000):
        client.pipeline(storing)
    rewrite(client)
    before = data_bytes(client)
    assert data_bytes(server.crash_and_restart()) < before * 1.1


def test_space_that_the_base_needs_is_not_reused_until_the_next_one(backlog):
    client = backlog.connect()
    client("CONFIG SET auto-aof-rewrite-percentage 0")
    before = increment(backlog).stat().st_size
    client("DEL q")
    push(client, JOBS, 2 * JOBS)
    assert client.info("spill_pinned_bytes") > MB
    backlog.kill()
    with increment(backlog).open("r+b") as file:
        file.truncate(before)  # As if a power cut had taken the last writes.
    assert backlog.start().connect()("LRANGE q 0 -1") == jobs()


def test_a_drained_queue_gives_its_disk_space_back(backlog):
    client = backlog.connect()
    assert client("LPOP", "q", JOBS) == jobs()
    wait_for(lambda: spill_files(backlog)[0].stat().st_size == 0)
    assert backlog.crash_and_restart()("DBSIZE") == 0


def test_pinned_space_does_not_count_against_the_limit(backlog):
    client = backlog.connect()
    most = client.info("list_spilled_bytes") + MB
    assert client(f"CONFIG SET auto-aof-rewrite-percentage 0 spill-max {most}") == "OK"
    client("DEL q")
    push(client)
    assert client("LLEN q") == JOBS


def test_crashes_leave_no_spill_file_behind(start):
    server = start(*SPILLING)
    push(server.connect())
    for _ in range(3):
        assert server.crash_and_restart()("LLEN q") == JOBS
    assert len(spill_files(server)) == 1


@pytest.mark.parametrize("change", ["no AOF", "spill-dir", "no spilling"])
def test_other_settings_still_load_the_backlog(backlog, start, tmp_path, change):
    backlog.connect()("LPOP q 5")
    backlog.stop()
    (path,) = spill_files(backlog)
    old = path.read_bytes()
    flags = {
        "no AOF": [*SPILLING, "--appendonly", "no"],
        "spill-dir": [*SPILLING, "--spill-dir", tmp_path],
        "no spilling": [*LOGGED, "--spill-max", 0],
    }[change]
    server = start(*flags, directory=backlog.directory)
    client = server.connect()
    assert client("LRANGE q 0 -1") == jobs(5)
    if change == "no AOF":
        client("DEL q")
        push(client, JOBS, 2 * JOBS)
        assert path.read_bytes() == old
    elif change == "spill-dir":
        wait_for(lambda: not path.exists())
    assert server.crash_and_restart()("LRANGE q 0 -1") == jobs(5)


def test_an_aof_that_is_set_aside_takes_its_spill_file_along(backlog, start):
    client = backlog.connect()
    client("CONFIG SET appendonly no")
    client("LPOP q")
    client("SAVE")
    assert backlog.crash_and_restart()("LRANGE q 0 -1") == jobs(1)
    (folder,) = (backlog.directory / "appendonlydir").glob("set-aside-*")
    other = backlog.directory.with_name("other")
    shutil.copytree(folder, other / "appendonlydir")
    assert start(*SPILLING, directory=other).connect()("LRANGE q 0 -1") == jobs()
    assert backlog.crash_and_restart()("LRANGE q 0 -1") == jobs(1)


def test_a_replica_keeps_its_old_backlog_until_it_has_stored_the_new(backlog, start):
    primary = start("--repl-diskless-sync-delay", 0)
    push(primary.connect(), JOBS, 2 * JOBS)
    replica = backlog.connect()
    follow(replica, primary.port)
    catch_up(primary.connect(), replica)
    wait_for(lambda: is_idle(replica))
    wait_for(lambda: disk_bytes(spill_files(backlog)[0]) < replica.info("list_spilled_bytes") + MB)
    assert backlog.crash_and_restart()("LRANGE q 0 -1") == jobs(JOBS, 2 * JOBS)


def test_a_running_server_is_copied_between_rewrites(backlog, start, tmp_path):
    client = backlog.connect()
    client("CONFIG SET auto-aof-rewrite-percentage 0")
    wait_for(lambda: is_idle(client))
    (tmp_path / "copy/appendonlydir").mkdir(parents=True)
    popped, pushed, states = 0, JOBS, []
    # The spill file comes last, after all of its jobs have been replaced.
    for path in sorted((backlog.directory / "appendonlydir").iterdir()):
        client("LPOP", "q", JOBS // 3)
        push(client, pushed, pushed + JOBS // 3)
        popped, pushed = popped + JOBS // 3, pushed + JOBS // 3
        states.append(jobs(popped, pushed))
        shutil.copy(path, tmp_path / "copy/appendonlydir")
    assert start(*SPILLING, directory=tmp_path / "copy").connect()("LRANGE q 0 -1") in states


def test_an_export_has_the_spilled_jobs_or_fails(backlog, start_redis, tmp_path):
    backlog.connect()("LPOP q 5")
    backlog.stop()
    redis = start_redis(directory=export(backlog.directory, tmp_path / "out"))
    assert redis.connect()("LRANGE q 0 -1") == jobs(5)
    (path,) = spill_files(backlog)
    garble(path, path.stat().st_size // 2, 1)
    with pytest.raises(AssertionError, match="cannot be read"):
        export(backlog.directory, tmp_path / "damaged")
    assert not list((tmp_path / "damaged").iterdir())


# Damage


def unreadable_span(client):
    """Return the first and last index of the first block of the queue that cannot be read."""
    words = client("LRANGE q 0 -1").split()
    assert words[:2] == ["IOERR", "elements"]
    return int(words[2]), int(words[4])


def test_damage_costs_one_block_until_it_is_deleted(backlog):
    backlog.stop()
    (path,) = spill_files(backlog)
    garble(path, path.stat().st_size // 2, 1)
    client = backlog.start().connect()
    first, last = unreadable_span(client)
    rewrite(client)
    client = backlog.crash_and_restart()
    assert client("LLEN q") == JOBS and unreadable_span(client) == (first, last)
    assert client("LPOP", "q", first) == jobs(0, first)
    assert client("LPOP q").startswith("IOERR")
    assert client("LTRIM", "q", last - first + 1, -1) == "OK"
    assert backlog.crash_and_restart()("LRANGE q 0 -1") == jobs(last + 1)


def test_a_passing_read_error_costs_nothing(backlog, start_faulty, faults):
    client = backlog.connect()
    client("LPOP", "q", JOBS // 2 + 1)
    backlog.stop()
    (faults / "pread-spill").touch()
    server = start_faulty(*SPILLING, directory=backlog.directory)
    client = server.connect()
    assert client("LRANGE q 0 -1").startswith("IOERR")
    rewrite(client)
    (faults / "pread-spill").unlink()
    assert server.crash_and_restart()("LRANGE q 0 -1") == jobs(JOBS // 2 + 1)


def test_writes_are_replayed_though_what_they_read_is_lost(start):
    server = start(*LOGGED)
    client = server.connect()
    make_all_cold(client)
    add_every_type(client)
    client("RPUSH", "large", job(0, 3 * MB), job(1, 3 * MB), "last")
    client("CONFIG SET auto-aof-rewrite-percentage 0")
    rewrite(client)
    client.pipeline(
        [
            ["HGETALL", "hash:1"],
            ["HSET", "hash:1", "status", "started"],
            ["APPEND", "string:1", "more"],
            ["COPY", "string:2", "copied"],
            ["LREM", "list", 1, job(300)],
            *[["LMOVE", "list", "active", "LEFT", "RIGHT"]] * 350,
            ["ZADD", "retry", 3, job(1000)],
            ["ZRANGESTORE", "due", "retry", 0, 99],
            ["XDEL", "stream", "5-0"],
            ["LPOP", "large"],
            ["LMOVE", "large", "active", "LEFT", "LEFT"],
        ]
    )
    reads = [
        "HGETALL hash:1",
        "GET string:1",
        "GET copied",
        "LRANGE active 0 -1",
        "LLEN list",
        "ZCARD retry",
        "ZRANGE due 0 -1",
        "XRANGE stream 4 6",
        "LLEN large",
    ]
    expected = list(map(client, reads))
    server.kill()
    spill_files(server)[0].write_bytes(b"")
    for _ in range(2):
        client = server.crash_and_restart()
        assert list(map(client, reads)) == expected
        assert client("GET string:3").startswith("IOERR")
        rewrite(client)


def test_a_move_after_the_pop_of_a_large_job_is_replayed(start):
    server = start(*SPILLING, "--auto-aof-rewrite-percentage", 0)
    client = server.connect()
    for n in range(30):
        client("RPUSH", "q", job(n, 100_000))
    rewrite(client)
    client.pipeline([["LPOP", "q"], ["LMOVE", "q", "active", "LEFT", "RIGHT"]] * 15)
    server.kill()
    spill_files(server)[0].write_bytes(b"")
    assert server.start().connect()("LRANGE active 0 -1") == [
        job(n, 100_000) for n in range(1, 30, 2)
    ]


def test_ties_are_replayed_in_order_though_most_of_them_are_lost(start_faulty, faults):
    server = start_faulty(*LOGGED, "--auto-aof-rewrite-percentage", 0)
    client = server.connect()
    make_all_cold(client)
    numbers = random.Random(1).sample(range(600), 600)
    client.pipeline([["ZADD", "z", 0, job(n)] for n in numbers[:580]])
    rewrite(client)
    client.pipeline([["ZADD", "z", 0, job(n)] for n in numbers[580:]])
    assert client("ZREMRANGEBYLEX", "z", b"[" + job(100), b"(" + job(110)) == 10
    assert client("ZREMRANGEBYRANK z 200 299") == 100
    server.kill()
    (faults / "pread-spill").touch()
    client = server.start().connect()
    (faults / "pread-spill").unlink()
    assert client("ZRANGE z 0 -1") == jobs(0, 100) + jobs(110, 210) + jobs(310, 600)


def test_reads_make_no_backups(start):
    server = start(*LOGGED)
    client = server.connect()
    make_all_cold(client)
    add_every_type(client, 200)
    rewrite(client)
    contents(client), client("SAVE")
    assert b"SPILLED" not in increment(server).read_bytes()


def test_a_write_fails_if_only_the_cache_has_its_jobs(backlog):
    client = backlog.connect()
    with spill_files(backlog)[0].open("r+b") as file:
        assert client("LINDEX", "q", JOBS // 2) == job(JOBS // 2)
        file.truncate(0)
    assert client("LSET", "q", JOBS // 2, "x").startswith("IOERR")


def test_a_command_that_cannot_be_replayed_stops_the_start(backlog):
    backlog.stop()
    spill_files(backlog)[0].write_bytes(b"")
    with increment(backlog).open("ab") as file:
        file.write(encode("SELECT", 0) + encode("LSET", "q", JOBS // 2, "x"))
    assert "needs spilled data that cannot be read" in backlog.fail_to_start()


def test_no_automatic_rewrite_discards_the_good_copy_of_damaged_jobs(start):
    server = start(*SPILLING)
    client = server.connect()
    push(client)
    garble(spill_files(server)[0], MB, 1)
    unreadable_span(client)
    client("CONFIG SET auto-aof-rewrite-min-size 1mb")
    assert client("BLPOP nothing 0.4") is None  # Several ticks pass.
    assert client.info("aof_rewrites") == 0 and "A restart recovers" in server.log
    assert server.crash_and_restart()("LRANGE q 0 -1") == jobs()


def test_compacting_makes_no_backup_of_damaged_bytes(start):
    server = start(*LOGGED, "--auto-aof-rewrite-percentage", 0)
    client = server.connect()
    make_all_cold(client)
    values = [random.Random(n).randbytes(400) for n in range(10_000)]
    client.pipeline([["SET", n, value] for n, value in enumerate(values)])
    rewrite(client)
    (path,) = spill_files(server)
    damaged = list(map(path.read_bytes().index, values[::40]))
    for offset in damaged:
        garble(path, offset, 1)
    client("DEL", *(n for n in range(len(values)) if n % 20))
    rewrite(client)  # This frees the space around the values that are left.
    wait_for(lambda: increment(server).read_bytes().count(b"SPILLED") > 100)
    server.kill()
    for offset in damaged:
        garble(path, offset, 1)  # The damage passes, as if it had been in the kernel's cache.
    assert server.start().connect()("MGET", *range(0, len(values), 20)) == values[::20]


def test_backups_take_little_memory(start):
    server = start(*SPILLING, program=RELEASE)
    client = server.connect()
    client.pipeline([["HSET", "jobs", n, job(n, 40_000)] for n in range(1500)])
    rewrite(client)
    client = server.crash_and_restart()
    before = server.peak_bytes()
    assert client("COPY jobs copy") == 1
    assert server.peak_bytes() < before + 8 * MB


def test_the_pop_of_a_large_job_needs_no_backup(start):
    server = start(*SPILLING, "--auto-aof-rewrite-percentage", 0)
    client = server.connect()
    large = [job(n, 100_000) for n in range(50)]
    for one in large:
        client("RPUSH", "q", one)
    rewrite(client)
    assert [client("LPOP q") for _ in range(40)] + client("LPOP q 5") == large[:45]
    assert increment(server).stat().st_size < 10_000


def test_a_missing_spill_file_stops_the_start(backlog):
    backlog.stop()
    (path,) = spill_files(backlog)
    path.rename(path.with_name("away"))
    assert f"its spill file {path.name}: No such file" in backlog.fail_to_start()
    path.with_name("away").rename(path)
    assert backlog.start().connect()("LRANGE q 0 -1") == jobs()


def test_a_base_alone_is_no_snapshot(backlog, prepare):
    other = prepare()
    (base,) = (backlog.directory / "appendonlydir").glob("*.base.rdb")
    shutil.copy(base, other.directory / "dump.rdb")
    assert "refers to a spill file" in other.fail_to_start()


@pytest.mark.parametrize("fault", ["fsync", "deletion"])
def test_a_base_holds_the_jobs_of_a_spill_file_that_cannot_be_trusted(start_faulty, faults, fault):
    server = start_faulty(*SPILLING)
    client = server.connect()
    push(client)
    if fault == "fsync":
        (faults / "sync-spill").touch()
        assert not try_to_rewrite(client)
        (faults / "sync-spill").unlink()
        rewrite(client)
    else:
        rewrite(client)
        spill_files(server)[0].unlink()
        wait_for(lambda: client.info("aof_rewrites") == 2)
    server.kill()
    for path in spill_files(server):
        path.unlink()
    assert server.start().connect()("LRANGE q 0 -1") == jobs()


def test_the_deletion_of_a_spill_file_is_noticed_after_its_fsync_has_failed(start_faulty, faults):
    server = start_faulty(*SPILLING, "--auto-aof-rewrite-percentage", 0)
    client = server.connect()
    push(client)
    rewrite(client)
    (faults / "sync-spill").touch()
    assert not try_to_rewrite(client)
    spill_files(server)[0].unlink()
    assert server.stop() == 0
    assert server.start().connect()("LRANGE q 0 -1") == jobs()


def test_the_deletion_of_a_spill_file_that_no_base_needs_stops_no_write(start_faulty, faults):
    server = start_faulty(*SPILLING)
    client = server.connect()
    push(client)
    (faults / "sync-spill").touch()
    assert not try_to_rewrite(client)
    rewrite(client)
    spill_files(server)[0].unlink()
    assert server.stop() == 0
    assert "has been deleted" not in server.log


# The reserve


def test_a_backlog_fills_most_of_the_disk_after_a_warning(start_on_small_disk):
    server = start_on_small_disk(64)
    client = server.connect()
    client("CONFIG SET maxmemory 2mb spill-max 1gb auto-aof-rewrite-min-size 4mb")
    count, warned_at = 0, None
    while not isinstance(client("RPUSH", "q", *jobs(count, count + 200)), Error):
        count += 200
        warned_at = warned_at or ("The disk is filling" in server.log and count)
    assert 0 < warned_at < count * 0.9
    assert client.info("list_spilled_bytes") > 28 * MB
    assert client.info("spill_disk_free_bytes") >= client.info("spill_disk_reserve_bytes") - 8 * MB
    rewrite(client)
    for first in range(0, count, 200):
        assert client("LPOP q 200") == jobs(first, first + 200)
    assert "Cannot" not in server.log


def test_deleting_a_backlog_frees_a_disk_that_something_else_has_filled(start_on_small_disk):
    server = start_on_small_disk(64)
    client = server.connect()
    client("CONFIG SET maxmemory 1mb spill-max 1gb")
    push(client, 0, 3 * JOBS)
    rewrite(client)
    client("RPUSH q last")
    fill_disk(server)
    wait_for(lambda: isinstance(client("RPUSH", "other", job(0, 50_000)), Error))
    assert client("DEL q") == 1
    wait_for(lambda: client("RPUSH q more") == 1)


def test_starts_that_do_not_finish_leave_one_spill_file(start):
    server = start(*SPILLING)
    push(server.connect())
    server.connect()("SAVE")
    server.kill()
    folder = server.directory / "appendonlydir"
    for path in set(folder.iterdir()) - set(spill_files(server)):
        path.unlink()
    snapshot = server.directory / "dump.rdb"
    snapshot.write_bytes(snapshot.read_bytes()[:-100])
    for _ in range(2):
        server.fail_to_start()
    assert len(spill_files(server)) == 1
