"""`listpackd --export` writes what a start would load, as a snapshot for Redis, and leaves the
server's files alone."""
import hashlib
import os
import random
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

from support.harness import LISTPACKD, PATIENCE, RELEASE, ROOT, contents, encode, export, fill
from support.harness import has_mount_namespaces, increment, state_of, wait_for

ON = ["--save", "3600 1", "--appendonly", "yes"]
OFF = ["--save", "3600 1", "--appendonly", "no"]
MB = 1 << 20
needs_mounts = pytest.mark.skipif(not has_mount_namespaces(), reason="needs mount namespaces")


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "data"


@pytest.fixture
def out(tmp_path):
    (tmp_path / "out").mkdir()
    return tmp_path / "out"


@pytest.fixture
def run(start, folder):
    """Provide a function that runs commands on a server in `folder`, and then kills it."""

    def run(flags, *commands):
        server = start(*flags, directory=folder)
        client = server.connect()
        for command in commands:
            client(command)
        server.kill()
        return server

    return run


@pytest.fixture
def backlog(start, folder):
    """Provide a function that leaves an AOF with so many MiB of jobs that do not compress."""

    def make(megabytes):
        server, chance = start("--appendonly", "yes", directory=folder), random.Random(1)
        client = server.connect()
        for _ in range(megabytes):
            client("RPUSH", "jobs", *(chance.randbytes(1024) for _ in range(1024)))
        return server

    return make


@pytest.fixture
def exported_jobs(start_redis, folder, out):
    """Provide a function that exports `folder`, checks that it is unchanged, and returns the jobs
    that Redis finds in the result, and the export's output."""

    def read(*flags, **options):
        before = state_of(folder), folder.stat().st_mtime_ns
        status, output = finish(launch(folder, out / "dump.rdb", *flags, **options))
        assert status == 0, output
        assert (state_of(folder), folder.stat().st_mtime_ns) == before
        assert os.listdir(out) == ["dump.rdb"]
        return b" ".join(start_redis(directory=out).connect()("LRANGE jobs 0 -1")).decode(), output

    return read


def launch(*arguments, prefix=(), program=LISTPACKD, faults=None, cwd=None):
    environment = faults and {
        "LD_PRELOAD": str(ROOT / "build/sanitize/tests/libfaults.so"),
        "FAULTS": str(faults),
        "ASAN_OPTIONS": "verify_asan_link_order=0",
    }
    command = [str(word) for word in (*prefix, program, "--export", *arguments)]
    return subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=environment,
        cwd=cwd,
    )


def finish(process):
    try:
        output = process.communicate(timeout=PATIENCE)[0]
    finally:
        process.kill()
    assert "Sanitizer" not in output and "runtime error" not in output, output
    return process.returncode, output


def failure(process):
    status, output = finish(process)
    assert status == 1, output
    return output


def after_mounting(mount):
    return ["unshare", "-rm", "sh", "-ec", f'mount {mount}; exec "$@"', "sh"]


def test_redis_loads_every_type_from_a_native_base_and_later_writes(start, start_redis, tmp_path):
    server = start("--appendonly", "yes", "--maxmemory", "1mb", "--spill-max", "1gb")
    client = server.connect()
    fill(client, "RPUSH", "jobs", 40_000, b"a job with the number %d")
    fill(client, "SADD", "set", 1000)
    client("HSET", "hash", *range(2000)), client("ZADD", "zset", *range(2000))
    client.pipeline([["XADD", "stream", n, "n", "x" * 99] for n in range(1, 500)])
    client("XGROUP CREATE stream g 0"), client("XREADGROUP GROUP g c COUNT 9 STREAMS stream >")
    client("SCRIPT", "LOAD", "return 1"), client("BGREWRITEAOF")
    wait_for(lambda: client.info("aof_rewrites") and not client.info("aof_rewrite_in_progress"))
    client("SCRIPT", "LOAD", "return 2"), client("LPOP jobs 7")
    client("SELECT 9"), client("SET text hello EX 9999")
    data = contents(client)
    server.kill()
    result = export(server.directory, tmp_path / "out", "--maxmemory", "200kb")
    assert (result / "dump.rdb").read_bytes().startswith(b"REDIS0010")
    assert (
        contents(start_redis("--sanitize-dump-payload", "yes", directory=result).connect()) == data
    )
    ours = start(directory=result).connect()
    for number in (1, 2):
        assert ours("EVALSHA", hashlib.sha1(b"return %d" % number).hexdigest(), 0) == number


def test_an_expired_key_does_not_come_back(run, start_redis, folder, tmp_path):
    # Time stands still in a transaction, and the pause keeps the server from deleting the key.
    writes = ["SET brief 1 PX 1", "APPEND brief 2", "SET saved 1 PX 1", "PERSIST saved"]
    run(ON, "MULTI", *writes, "CLIENT PAUSE 600000 WRITE", "EXEC")
    time.sleep(0.002)
    redis = start_redis(directory=export(folder, tmp_path / "out")).connect()
    assert contents(redis) == {(0, b"saved"): (b"1", -1)}


def test_an_aof_wins_over_the_snapshot_that_it_continues(run, exported_jobs):
    run(ON, "RPUSH jobs a", "SAVE", "RPUSH jobs b")
    assert exported_jobs()[0] == "a b"


def test_a_snapshot_wins_over_an_outdated_aof(run, exported_jobs):
    run(ON, "RPUSH jobs a", "CONFIG SET appendonly no", "RPUSH jobs b", "SAVE")
    assert exported_jobs()[0] == "a b"


def test_a_snapshot_alone_gets_no_aof(run, exported_jobs):
    run(OFF, "RPUSH jobs a", "SAVE")
    assert exported_jobs(*ON)[0] == "a"


def test_a_single_file_aof_is_not_converted(folder, exported_jobs):
    folder.mkdir()
    (folder / "appendonly.aof").write_bytes(encode("RPUSH", "jobs", "a") + b"*3\r\n")
    assert exported_jobs()[0] == "a"


def test_the_server_s_settings_decide_where_they_would_at_a_start(run, folder, out, exported_jobs):
    run(ON, "RPUSH jobs a", "CONFIG SET appendonly no", "SAVE")
    (folder / "dump.rdb").unlink()
    assert "has no data" in failure(launch(folder, out / "dump.rdb", *OFF))
    assert exported_jobs(*ON)[0] == "a"


def test_files_that_do_not_belong_together_are_refused(run, folder, out):
    run(ON, "RPUSH jobs a", "SAVE")
    backup = (folder / "dump.rdb").read_bytes()
    run(ON, "RPUSH jobs b", "SAVE")
    (folder / "dump.rdb").write_bytes(backup)
    assert "do not belong together" in failure(launch(folder, out / "dump.rdb"))
    assert os.listdir(out) == []


def test_a_torn_tail_is_left_out_and_left_alone(run, folder, out, exported_jobs):
    path = increment(run(ON, "RPUSH jobs a", "RPUSH jobs b"))
    path.write_bytes(path.read_bytes()[:-3])
    assert "torn" in failure(launch(folder, out / "dump.rdb", "--aof-load-truncated", "no"))
    jobs, output = exported_jobs()
    assert jobs == "a" and f"{path.name} has a torn tail" in output


def test_a_snapshot_wins_if_its_writes_are_in_a_torn_tail(run, exported_jobs):
    path = increment(run(ON, "RPUSH jobs a", "RPUSH jobs b", "SAVE"))
    path.write_bytes(path.read_bytes()[:-3] + bytes(100))
    assert exported_jobs()[0] == "a b"


@needs_mounts
def test_the_directory_may_be_read_only(run, folder, exported_jobs):
    run(ON, "RPUSH jobs a", "SAVE", "RPUSH jobs b")
    assert exported_jobs(prefix=after_mounting(f"--bind -o ro {folder} {folder}"))[0] == "a b"


def test_settings_and_relative_paths(run, start_redis, folder, out, tmp_path):
    names = "--dbfilename x.rdb --appendfilename x.aof --appenddirname logs".split()
    run([*ON, *names, "--databases", 20], "SELECT 19", "RPUSH jobs a")
    (tmp_path / "my.conf").write_text("databases 20\ndir /nowhere\nlogfile log\nport 1\n")
    before = state_of(folder)
    assert "has no data" in failure(launch("data", "out/dump.rdb", cwd=tmp_path))
    assert "--databases 20" in failure(launch("data", "out/dump.rdb", *names, cwd=tmp_path))
    status, output = finish(launch("data", "out/dump.rdb", "my.conf", *names, cwd=tmp_path))
    assert status == 0 and "no server is started: port logfile dir\n" in output
    assert state_of(folder) == before
    redis = start_redis("--databases", 20, directory=out).connect()
    assert (redis("SELECT 19"), redis("LRANGE jobs 0 -1")) == ("OK", [b"a"])


@pytest.mark.parametrize("flags", [OFF, ["--appendonly", "yes"], [*ON, "--dbfilename", "x.rdb"]])
def test_a_running_server_s_directory_is_refused(start, out, flags):
    server = start(*flags)
    assert "a running server is using" in failure(launch(server.directory, out / "dump.rdb"))
    assert os.listdir(out) == []


def test_no_server_starts_during_an_export(run, folder, faults):
    server = run(ON, "RPUSH jobs a")
    (faults / "hold").touch()
    process = launch(folder, folder / "exported.rdb", faults=faults)
    try:
        wait_for((faults / "held").exists)
        assert "another server" in server.fail_to_start()
    finally:
        (faults / "hold").unlink()
    assert finish(process)[0] == 0


def test_bad_arguments_are_refused(folder, out):
    assert "cannot use dir" in failure(launch(folder, out / "dump.rdb"))
    folder.mkdir()
    assert "has no data" in failure(launch(folder, out / "dump.rdb"))
    assert "usage" in failure(launch(folder))
    assert "usage" in failure(launch(folder, "--maxmemory", "1mb"))
    assert "no-such" in failure(launch(folder, out / "dump.rdb", "--no-such", 1))
    assert "is a directory" in failure(launch(folder, out))
    assert "No such file" in failure(launch(folder, out / "missing/dump.rdb"))
    os.mkfifo(out / "pipe")
    assert "not a regular file" in failure(launch(folder, out / "pipe"))
    assert (os.listdir(folder), os.listdir(out)) == ([], ["pipe"])


def test_the_server_s_files_are_refused_as_the_target(run, folder, out, tmp_path):
    path = increment(run(ON, "RPUSH jobs a", "SAVE"))
    (folder / "dump.rdb").rename(out / "linked.rdb")
    (folder / "dump.rdb").symlink_to(out / "linked.rdb")
    (folder / "other.rdb").write_text("another server's snapshot")
    (tmp_path / "alias").symlink_to(folder)
    before = state_of(tmp_path)
    for target in (
        path,
        path.with_name("new"),
        out / "linked.rdb",
        folder / "other.rdb",
        tmp_path / "alias/appendonly.aof",
    ):
        assert "leaves the server's files" in failure(launch(folder, target))
    assert state_of(tmp_path) == before


def test_going_back_in_the_same_directory(run, start_redis, folder):
    run(ON, "RPUSH jobs a", "SAVE", "RPUSH jobs b")
    assert "move appendonlydir and dump.rdb away" in failure(launch(".", "dump.rdb", cwd=folder))
    assert finish(launch(".", "exported.rdb", cwd=folder))[0] == 0
    (folder / "kept").mkdir()
    for name in ("appendonlydir", "dump.rdb"):
        shutil.move(folder / name, folder / "kept")
    (folder / "exported.rdb").rename(folder / "dump.rdb")
    assert start_redis(directory=folder).connect()("LRANGE jobs 0 -1") == [b"a", b"b"]


@pytest.mark.parametrize(
    "fault, cause", [("write", "No space"), ("sync", "Input/output"), ("rename", "Input/output")]
)
def test_a_failing_disk_leaves_the_earlier_file(run, folder, out, faults, fault, cause):
    run(ON, "RPUSH jobs a")
    (out / "dump.rdb").write_text("earlier")
    before = state_of(out)
    (faults / fault).touch()
    assert cause in failure(launch(folder, out / "dump.rdb", faults=faults))
    assert state_of(out) == before


@pytest.mark.parametrize(
    "fault, sign, number",
    [("stall", "stalled", signal.SIGINT), ("hold", "held", signal.SIGTERM)],
    ids=["loading", "writing"],
)
def test_a_signal_leaves_no_file(run, folder, out, faults, fault, sign, number):
    run(ON, "RPUSH jobs a")
    (faults / fault).touch()
    process = launch(folder, out / "dump.rdb", faults=faults)
    wait_for((faults / sign).exists)
    process.send_signal(number)
    (faults / fault).unlink()
    assert "stopped by a signal" in failure(process)
    assert os.listdir(out) == []


def test_a_scratch_file_that_cannot_be_written_stops_the_export(backlog, folder, out, faults):
    backlog(3).kill()
    (faults / "pwrite").touch(), (faults / "crawl").touch()
    output = failure(launch(folder, out / "dump.rdb", "--maxmemory", "200kb", faults=faults))
    assert f"cannot spill to {out}: No space" in output
    assert os.listdir(out) == []


def test_an_unreadable_job_fails_the_export_and_its_key_is_named(backlog, folder, out, faults):
    backlog(5).kill()
    (faults / "crawl").touch()
    process = launch(folder, out / "dump.rdb", "--maxmemory", "200kb", faults=faults)

    def find_scratch():
        for path in Path(f"/proc/{process.pid}/fd").iterdir():
            try:
                if os.readlink(path).startswith(f"{out}/") and path.stat().st_size > 100_000:
                    return path
            except FileNotFoundError:
                continue
        return None

    with wait_for(find_scratch).open("r+b") as scratch:
        scratch.write(bytes(100))
    (faults / "crawl").unlink()
    output = failure(process)
    assert 'of the list "jobs" in database 0' in output and "Add --salvage" in output
    assert os.listdir(out) == []


def test_memory_stays_far_below_the_data(backlog, folder, out, faults):
    backlog(48).kill()
    (faults / "hold").touch()
    process = launch(folder, out / "dump.rdb", "--maxmemory", "4mb", program=RELEASE, faults=faults)
    wait_for((faults / "held").exists)
    status = Path(f"/proc/{process.pid}/status").read_text()
    (faults / "hold").unlink()
    assert finish(process)[0] == 0
    assert int(status.split("VmHWM:")[1].split()[0]) * 1024 < 20 * MB
    assert (out / "dump.rdb").stat().st_size > 48 * MB
