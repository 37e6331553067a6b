"""The choice between the AOF and the snapshot: the older one never wins silently, and the one that
is passed over is kept."""
import os
import random
import shutil
import subprocess
import time

import pytest

from support.harness import encode, increment, wait_for

SAVING = ["--save", "3600 1"]
ON = [*SAVING, "--appendonly", "yes"]
OFF = [*SAVING, "--appendonly", "no"]
NO_FILES = ["--save", ""]
MANIFEST = "appendonlydir/appendonly.aof.manifest"


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "data"


@pytest.fixture
def run(start, folder):
    """Provide a function that starts a server in `folder`, runs commands, and stops or kills it. It
    returns the jobs that the server started with."""

    def run(flags, *commands, kill=False):
        server = start(*flags, directory=folder)
        client = server.connect()
        jobs = b" ".join(client("LRANGE jobs 0 -1")).decode()
        for command in commands:
            client(command)
            await_children(client)
        server.kill() if kill else server.stop()
        return jobs

    return run


def await_children(client):
    busy = ("aof_rewrite_in_progress", "aof_rewrite_scheduled", "rdb_bgsave_in_progress")
    wait_for(lambda: not any(client.info(name) for name in busy))


def files_in(folder, pattern="*"):
    return {path: path.read_bytes() for path in folder.rglob(pattern) if path.is_file()}


def set_aside(folder):
    """Return the contents of the files that have been set aside."""
    return [data for path, data in files_in(folder).items() if "set-aside-" in str(path)]


def forget_pairing(folder):
    """Make the manifest look as Redis and listpackd 1.2 write it."""
    lines = (folder / MANIFEST).read_text().splitlines(keepends=True)
    (folder / MANIFEST).write_text("".join(line for line in lines if line[0] != "#"))


def backdate(*paths):
    for path in paths:
        os.utime(path, (time.time() - 3600,) * 2)


def set_times(path, modified, created=None):
    """Set a file's times, in seconds after a fixed moment. The time of creation is stored inside a
    snapshot, whose checksum is therefore turned off."""
    moment = 1_700_000_000
    if created is not None:
        data = path.read_bytes()
        at = data.index(b"ctime\xc2") + 6
        field = (moment + created).to_bytes(4, "little")
        path.write_bytes(data[:at] + field + data[at + 4 : -8] + bytes(8))
    os.utime(path, (moment + modified,) * 2)


def set_aof_times(folder, created, base, appended):
    set_times(*folder.glob("appendonlydir/*.base.rdb"), base, created)
    set_times(*folder.glob("appendonlydir/*.incr.aof"), appended)


def test_the_aof_is_turned_off_and_on(run, folder):
    run(ON, "RPUSH jobs done")
    old = files_in(folder, "*.incr.aof").popitem()[1]
    assert run(OFF, "LPOP jobs", "RPUSH jobs new") == "done"
    assert run(OFF, "RPUSH jobs newer") == "new"
    assert run(ON, "RPUSH jobs newest", kill=True) == "new newer"
    assert old in set_aside(folder)
    assert run(ON) == "new newer newest"


@pytest.mark.parametrize("flags", [OFF, NO_FILES], ids=["snapshots", "no files"])
def test_the_aof_was_turned_on_only_by_config_set(run, flags):
    commands = "RPUSH jobs a", "SAVE", "CONFIG SET appendonly yes", "RPUSH jobs b"
    run(flags, *commands, kill=True)
    assert run(flags, "RPUSH jobs c", "SAVE") == "a b"
    assert run(flags) == "a b c"


def test_the_aof_was_turned_off_only_by_config_set(run):
    run(ON, "RPUSH jobs a", "CONFIG SET appendonly no", "RPUSH jobs b", "BGSAVE", kill=True)
    assert run(ON) == "a b"


def test_turning_the_aof_on_later_keeps_the_one_that_was_passed_over(run, folder):
    run(ON, "RPUSH jobs a")
    old = files_in(folder, "*.incr.aof").popitem()[1]
    run(OFF, "RPUSH jobs b")
    run(OFF, "CONFIG SET appendonly yes", "RPUSH jobs c", kill=True)
    assert old in set_aside(folder)
    assert run(OFF) == "a b c"


def test_deleting_the_snapshot_does_not_revive_an_outdated_aof(run, folder):
    run(ON, "RPUSH jobs done")
    run(OFF, "LPOP jobs")
    (folder / "dump.rdb").unlink()
    assert run(OFF) == ""


@pytest.mark.parametrize("flags", [ON, OFF, NO_FILES], ids=["on", "off", "no files"])
@pytest.mark.parametrize("moved, jobs", [("dump.rdb", "b"), ("appendonlydir/*", "a")])
def test_a_restored_backup_stops_the_start(run, prepare, folder, tmp_path, flags, moved, jobs):
    run(ON, "RPUSH jobs a")
    shutil.copy(folder / "dump.rdb", tmp_path)
    run(ON, "LPOP jobs", "RPUSH jobs b")
    shutil.copy(tmp_path / "dump.rdb", folder)
    before = files_in(folder)
    message = prepare(*flags, directory=folder).fail_to_start()
    assert "dump.rdb and appendonlydir/appendonly.aof.* do not belong together" in message
    assert files_in(folder) == before
    for path in list(folder.glob(moved)):
        path.unlink()
    assert run(flags) == jobs


@pytest.mark.parametrize("flags, command", [(ON, "PING"), (ON, "SAVE"), (OFF, "PING")])
def test_a_backup_that_is_restored_under_a_running_server_is_kept(
    run, start, folder, flags, command
):
    run(flags, "RPUSH jobs a")
    backup = (folder / "dump.rdb").read_bytes()
    server = start(*flags, directory=folder)
    client = server.connect()
    client.pipeline([["DEL", "jobs"], ["SAVE"]])
    (folder / "dump.rdb").write_bytes(backup)
    client(command)
    server.stop()
    if flags == ON and command == "PING":
        assert "do not belong together" in server.fail_to_start()
    else:
        assert set_aside(folder) == [backup]


def test_a_copy_of_the_folder_starts(run, folder, tmp_path):
    run(ON, "RPUSH jobs a", "SAVE", "RPUSH jobs b", kill=True)
    folder.rename(tmp_path / "original")
    subprocess.run(["cp", "-r", tmp_path / "original", folder], check=True)
    backdate(*folder.glob("appendonlydir/*"))
    assert run(ON) == "a b"
    assert set_aside(folder) == []


def test_a_single_file_aof_is_loaded_only_once(run, prepare, folder):
    old = encode("RPUSH", "jobs", "done")
    folder.mkdir()
    (folder / "appendonly.aof").write_bytes(old)
    assert run(ON, "LPOP jobs", "RPUSH jobs new") == "done"
    assert set_aside(folder) == [old]
    shutil.rmtree(folder / "appendonlydir")
    assert run(ON) == "new"

    backdate(*folder.glob("appendonlydir/*"))
    (folder / "appendonly.aof").write_bytes(old)
    assert "appendonly.aof and appendonlydir" in prepare(*ON, directory=folder).fail_to_start()


@pytest.mark.parametrize("flags", [ON, OFF], ids=["on", "off"])
def test_without_a_pairing_a_later_snapshot_wins(run, folder, flags):
    run(ON, "RPUSH jobs done")
    run(OFF, "LPOP jobs", "RPUSH jobs new")
    forget_pairing(folder)
    backdate(*folder.glob("appendonlydir/*"))
    old = files_in(folder / "appendonlydir", "*.aof.[0-9]*").values()
    assert run(flags) == "new"
    assert set(old) <= set(files_in(folder).values())


@pytest.mark.parametrize("flags", [ON, SAVING], ids=["yes", "default"])
@pytest.mark.parametrize(
    "aof, snapshot_modified, is_empty, winner",
    [
        pytest.param((0, 0, 100.3), 100.2, False, "aof", id="killed just after a save"),
        pytest.param((0, 0, 105), 110, False, "aof", id="written during a long save"),
        pytest.param((0, 0, 200), 900, False, "aof", id="an old backup was copied in"),
        pytest.param((0, 90, 101), 100, False, "aof", id="a slow rewrite"),
        pytest.param((0, 0, 99.9), 100.1, False, "snapshot", id="saved just after the AOF ended"),
        pytest.param((0, 0, 100.1), 100.2, False, "flags", id="a clean stop"),
        pytest.param((200, 900, 900), 900, False, "aof", id="a copy with a later base"),
        pytest.param((0, 900, 900), 900, True, "snapshot", id="a copy with only an earlier base"),
        pytest.param((0, 900, 900), 900, False, None, id="a copy that does not tell"),
        pytest.param(
            (0, 900, 990), 900, False, "aof if asked for", id="a copy that was appended to"
        ),
    ],
)
def test_without_a_pairing_the_times_decide(
    run, prepare, folder, flags, aof, snapshot_modified, is_empty, winner
):
    commands = "RPUSH jobs snapshot", "SAVE", "LSET jobs 0 aof"
    run(ON, *commands, "BGREWRITEAOF" if is_empty else "PING", kill=True)
    forget_pairing(folder)
    set_aof_times(folder, *aof)
    set_times(folder / "dump.rdb", snapshot_modified, created=100)
    if winner == "flags":
        winner = "aof" if flags == ON else "snapshot"
    if winner == "aof if asked for":
        winner = "aof" if flags == ON else None
    if winner is None:
        assert "do not belong together" in prepare(*flags, directory=folder).fail_to_start()
        return
    passed_over = files_in(folder, "dump.rdb" if winner == "aof" else "appendonly.aof.*")
    assert run(flags) == winner
    assert sorted(set_aside(folder)) == sorted(passed_over.values())


def test_redis_has_appended_to_an_outdated_aof(run, start_redis, make_redis_aof, folder):
    make_redis_aof(folder)
    run(ON, "RPUSH jobs a")
    run(OFF, "SAVE")
    backdate(folder / "dump.rdb")
    redis = start_redis("--appendonly", "yes", directory=folder)
    assert redis.connect()("RPUSH jobs b") == 2
    redis.stop()
    assert run(ON) == "a b"


@pytest.mark.parametrize("is_first", [True, False])
def test_a_server_without_files_leaves_the_aof_to_its_owner(run, start, folder, is_first):
    cache = start(*NO_FILES, directory=folder) if is_first else None
    run(SAVING, "RPUSH jobs a", "SAVE", "RPUSH jobs b", kill=True)
    cache = cache or start(*NO_FILES, directory=folder)
    assert run(SAVING, "RPUSH jobs c", kill=True) == "a b"
    assert "another server" in cache.connect()("SAVE")
    assert run(SAVING) == "a b c"


@pytest.mark.parametrize("flags", [SAVING, OFF], ids=["on", "off"])
def test_a_server_does_not_start_while_its_aof_is_in_use(start, prepare, folder, flags):
    start(*NO_FILES, "--appendonly", "yes", directory=folder)
    assert "another server" in prepare(*flags, directory=folder).fail_to_start()


@pytest.mark.parametrize("save", ["SAVE", "BGSAVE"])
@pytest.mark.parametrize("loss", ["whole write", "torn", "zeroes", "after the snapshot"])
def test_a_snapshot_wins_over_an_aof_that_has_lost_its_writes(run, start, folder, save, loss):
    server = start(*ON, directory=folder)
    client, path, ends = server.connect(), increment(server), []
    for command in ("RPUSH jobs a", "SET gone 1", "DEL gone", "RPUSH jobs b", save, "RPUSH jobs c"):
        client(command)
        await_children(client)
        ends.append(path.stat().st_size)
    server.kill()
    run(ON, kill=True)
    end = {"torn": ends[3] - 3, "after the snapshot": ends[4]}.get(loss, ends[1])
    path.write_bytes(path.read_bytes()[:end] + bytes(1000 * (loss == "zeroes")))
    client = server.start().connect()
    assert (client("LRANGE jobs 0 -1"), client("KEYS *")) == ([b"a", b"b"], [b"jobs"])
    assert bool(set_aside(folder)) == (loss != "after the snapshot")
    client("RPUSH jobs d")
    assert server.crash_and_restart()("LRANGE jobs 0 -1") == [b"a", b"b", b"d"]


def test_an_aof_that_a_rewrite_has_shrunk_still_covers_the_snapshot(run, folder):
    run(ON, "SET k " + "x" * 999, "DEL k", "SAVE", "BGREWRITEAOF", "RPUSH jobs a", kill=True)
    assert run(ON) == "a"


def test_a_missing_base_is_not_taken_for_a_short_aof(run, prepare, folder):
    run(ON, "RPUSH jobs a")
    next(folder.glob("appendonlydir/*.base.rdb")).unlink()
    assert "base.rdb" in prepare(*ON, directory=folder).fail_to_start()


def test_a_snapshot_that_is_set_aside_shares_nothing_with_the_next(run, folder):
    run(ON, "SAVE", "RPUSH jobs a", kill=True)
    forget_pairing(folder)
    backdate(folder / "dump.rdb")
    old = (folder / "dump.rdb").read_bytes()
    run([*NO_FILES, "--appendonly", "yes"], kill=True)
    assert not (folder / "dump.rdb").exists()
    assert run(ON) == "a"
    (folder / "dump.rdb").write_bytes(b"backup")
    assert set_aside(folder) == [old]


def test_an_old_backup_does_not_win_over_an_outdated_aof(run, prepare, folder):
    run(ON, "RPUSH jobs monday")
    backup = (folder / "dump.rdb").read_bytes()
    run(ON, "LSET jobs 0 friday")
    run(OFF)
    (folder / "dump.rdb").write_bytes(backup)
    set_times(folder / "dump.rdb", 0, created=0)
    os.utime(folder / "dump.rdb")
    assert "do not belong together" in prepare(*ON, directory=folder).fail_to_start()


def test_an_aof_without_a_pairing_that_was_passed_over_is_not_revived(run, folder):
    run(ON, "RPUSH jobs done")
    forget_pairing(folder)
    backdate(*folder.glob("appendonlydir/*"))
    run(OFF, "LPOP jobs")
    (folder / "dump.rdb").unlink()
    assert run(OFF) == ""


def test_another_server_s_snapshot_does_not_make_the_aof_outdated(run, folder):
    other = [*OFF, "--dbfilename", "other.rdb"]
    run(other)
    run(ON, "SAVE", "RPUSH jobs a", kill=True)
    forget_pairing(folder)
    set_aof_times(folder, 0, 0, 200)
    set_times(folder / "other.rdb", 300, created=300)
    set_times(folder / "dump.rdb", 100, created=100)
    assert (run(other), run(ON)) == ("", "a")


@pytest.mark.parametrize("change", [["--appendfilename", "x.aof"], ["--dbfilename", "copy.rdb"]])
def test_a_change_of_name_does_not_leave_the_aof_behind(run, prepare, folder, change):
    run(SAVING, "RPUSH jobs a", "SAVE", "RPUSH jobs b", kill=True)
    shutil.copy(folder / "dump.rdb", folder / "copy.rdb")
    message = prepare(*SAVING, *change, directory=folder).fail_to_start()
    assert "set appendfilename to appendonly.aof and dbfilename to dump.rdb" in message
    assert run(SAVING, kill=True) == "a b"
    shutil.rmtree(folder / "appendonlydir")
    assert run([*SAVING, *change]) == "a"


def test_an_empty_start_names_the_aof_of_another_dbfilename(run, start, folder):
    run(SAVING, "RPUSH jobs a", kill=True)
    server = start(*SAVING, "--dbfilename", "other.rdb", directory=folder)
    assert "appendonly.aof.* is not loaded, since it belongs with dbfilename dump.rdb" in server.log


def test_an_aof_of_another_name_counts_only_if_it_is_not_outdated(run, prepare, folder):
    run(ON, "RPUSH jobs a")
    run(OFF, "RPUSH jobs b")
    assert run([*ON, "--appendfilename", "x.aof"], "RPUSH jobs c", kill=True) == "a b"
    assert "set appendfilename to x.aof" in prepare(*ON, directory=folder).fail_to_start()


@pytest.mark.parametrize("flags", [ON, OFF], ids=["on", "off"])
def test_a_round_trip_through_redis(run, start_redis, make_redis_aof, folder, flags):
    make_redis_aof(folder)
    run(ON, "RPUSH jobs old")
    backdate(*folder.glob("appendonlydir/*"))
    redis = start_redis(*flags, directory=folder)
    assert redis.connect()("LSET jobs 0 new") == "OK"
    redis.stop()
    assert run(flags) == "new"
    assert run(ON) == "new"


def test_a_damaged_manifest_names_the_way_out(run, prepare, folder):
    run(ON, "RPUSH jobs a")
    (folder / MANIFEST).write_text("junk\n")
    message = prepare(*OFF, directory=folder).fail_to_start()
    assert "line 1: " in message and "--salvage" in message
    shutil.rmtree(folder / "appendonlydir")
    assert run(OFF) == "a"


def test_a_server_without_files_says_how_to_stop_loading_a_leftover_aof(run, start, folder):
    run(ON, "RPUSH jobs a", kill=True)
    assert run(NO_FILES, "LPOP jobs") == "a"
    assert "until a snapshot is saved or you move it" in start(directory=folder).log
    assert run(NO_FILES, "LPOP jobs", "SAVE") == "a"
    assert run(NO_FILES) == ""


def test_the_aof_is_on_unless_no_files_are_asked_for(run, start):
    run(SAVING, "RPUSH jobs a", kill=True)
    assert run(SAVING) == "a"
    for flags, is_on, lost in [
        (SAVING, b"yes", None),
        (["--save", "", *SAVING], b"yes", None),
        (OFF, b"no", "every write since the last snapshot"),
        (NO_FILES, b"no", "every write, as would a restart"),
    ]:
        server = start(*flags)
        assert server.connect()("CONFIG GET appendonly")[1] == is_on
        assert f"a crash would lose {lost}" in server.log if lost else "crash" not in server.log
        assert (server.directory / "appendonlydir").exists() == (not lost)


@pytest.mark.parametrize("first, then, is_on", [("3600 1", "", 1), ("", "3600 1", 0)])
def test_a_change_of_save_does_not_turn_the_aof_on_or_off(start, tmp_path, first, then, is_on):
    (tmp_path / "a.conf").write_text(f'save "{first}"\n')
    server = start(config=tmp_path / "a.conf")
    client = server.connect()
    assert client("CONFIG REWRITE") == "OK"
    assert not {"appendonly", "maxmemory", "spill-max"} & {
        *(tmp_path / "a.conf").read_text().split()
    }
    assert client("CONFIG", "SET", "save", then) == client("CONFIG REWRITE") == "OK"
    assert client.info("aof_enabled") == is_on
    assert server.crash_and_restart().info("aof_enabled") == is_on


def test_servers_that_differ_only_in_dbfilename_keep_their_own_aofs(start, run, folder):
    one, other = SAVING, [*SAVING, "--dbfilename", "other.rdb"]
    running = start(*one, directory=folder)
    running.connect()("RPUSH jobs a")
    run(other, "RPUSH jobs b", kill=True)
    running.kill()
    assert run([*SAVING, "--dbfilename", "third.rdb"]) == ""
    assert (run(other), run(one, "SAVE", "RPUSH jobs c", kill=True)) == ("b", "a")
    (folder / "dump.rdb").rename(folder / "renamed.rdb")
    assert run([*SAVING, "--dbfilename", "renamed.rdb"]) == "a c"


@pytest.mark.parametrize("aof", ["yes", "no"])
def test_a_crash_at_any_fsync_of_a_save_leaves_files_that_agree(
    start_faulty, start, faults, tmp_path, aof
):
    server = start_faulty(*ON)
    client = server.connect()
    for line in ("RPUSH jobs a", "SAVE", f"CONFIG SET appendonly {aof}", "RPUSH jobs b"):
        client(line)
    (faults / "step").touch()
    client.send("SAVE")
    copies = []
    while server.log.count("Saved dump.rdb") < 2:
        if (faults / "stepped").exists():
            copies.append(shutil.copytree(server.directory, tmp_path / f"crash{len(copies)}"))
            (faults / "stepped").unlink()
        time.sleep(0.001)
    (faults / "step").unlink()
    (faults / "stepped").unlink(missing_ok=True)
    assert len(copies) >= 6
    for copy in copies:
        is_saved = aof == "yes" or not (copy / "temp-dump.rdb").exists()
        assert start(*ON, directory=copy).connect()("LLEN jobs") == 1 + is_saved


@pytest.mark.parametrize("seed", range(4))
def test_random_settings_saves_and_kills_lose_only_what_no_file_has(start, folder, seed):
    choose = random.Random(seed).choice
    stored = 0
    for _ in range(12):
        flags = choose([ON, OFF, NO_FILES, [*NO_FILES, "--appendonly", "yes"]])
        server = start(*flags, directory=folder)
        client, has_aof = server.connect(), "yes" in flags
        assert int(client("GET n") or 0) == stored
        if "although the AOF is off" in server.log and "3600 1" in flags:
            wait_for(lambda: client.info("rdb_saves") == 1)
        for _ in range(4):
            await_children(client)
            count = client("INCR n")
            command = choose(["PING", "SAVE", "BGSAVE", "BGREWRITEAOF", "yes", "no"])
            if has_aof or command not in ("PING", "no"):
                stored = count
            if command in ("yes", "no"):
                has_aof, command = command == "yes", f"CONFIG SET appendonly {command}"
            assert client(command)[:3] != "ERR"
        await_children(client)
        if choose([True, False]):
            server.kill()
        else:
            server.stop()
            stored = count if "3600 1" in flags else stored
