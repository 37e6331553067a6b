"""The shell commands of docs/backup.md, taken from the page."""
import os
import random
import subprocess
import time

import pytest

from support.harness import PATH, PATIENCE, ROOT, increment, wait_for
from support.switching import script_under

PAGE = (ROOT / "docs/backup.md").read_text()
JOBS = [random.Random(n).randbytes(2000) for n in range(1000)]


@pytest.fixture
def server(start, tmp_path):
    """A server with a snapshot that lacks its jobs, and a base that refers to spilled ones."""
    flags = ["--save", "3600 1", "--maxmemory", "1mb", "--spill-max", "1gb"]
    server = start(*flags, "--repl-diskless-sync-delay", 0, directory=tmp_path / "the dir")
    client = server.connect()
    client("SAVE"), client.pipeline([["RPUSH", "jobs", job] for job in JOBS])
    client("BGREWRITEAOF")
    wait_for(lambda: client.info("aof_rewrites"))
    assert client.info("list_spilled_blocks") > 0
    return server


@pytest.fixture
def run(server, tmp_path):
    def run_scripts(heading, *numbers, **variables):
        script = f'redis-cli() {{ command redis-cli -p {server.port} "$@"; }}\n'
        script += "".join(script_under(heading, PAGE, number) for number in numbers)
        variables.update(DIR=server.directory, PATH=PATH)
        result = subprocess.run(
            ["bash", "-euc", script],
            cwd=tmp_path,
            env={**os.environ, **variables},
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )
        assert result.returncode == 0, result
        return result.stdout

    return run_scripts


def jobs_in(server):
    return server.connect()("LRANGE jobs 0 -1")


def test_both_kinds_of_backup_are_taken_checked_and_restored(server, run):
    server.connect()("CONFIG SET auto-aof-rewrite-percentage 70")
    assert "copy again" not in run("Take a backup", 0, 1)
    assert server.connect()("CONFIG GET auto-aof-rewrite-percentage")[1] == b"70"
    assert run("Check a backup", 0).count(f"list: 1, with {len(JOBS)} elements") == 2
    for kind in (1, 2):
        server.connect()("LPOP jobs"), server.stop()
        run("Restore a backup", 0, kind)
        assert jobs_in(server.start()) == JOBS


def test_a_deletion_is_undone(server, run):
    mistake = int(time.time()) + 1
    wait_for(lambda: time.time() > mistake + 0.05)
    server.connect()("FLUSHALL")
    run("Undo a deletion", 0)
    server.stop()
    assert "FLUSHALL deleted 1 keys" in server.log
    run("Undo a deletion", 2, TIME=run("Undo a deletion", 1).strip())
    run("Restore a backup", 0, 1)
    assert jobs_in(server.start()) == JOBS


def test_damaged_files_are_salvaged(server, run):
    client = server.connect()
    client("RPUSH jobs lost"), client("RPUSH jobs last"), server.kill()
    increment(server).write_bytes(increment(server).read_bytes().replace(b"lost", b"list"))
    server.fail_to_start()
    assert "Left out: " in run("Salvage damaged files", 0)
    run("Restore a backup", 0, 1)
    assert jobs_in(server.start()) == [*JOBS, b"last"]


def test_redis_takes_over_the_directory(server, run, start_redis):
    server.kill()
    run("Move data out to Redis", 0)
    run("Restore a backup", 0, 1)
    assert jobs_in(start_redis(directory=server.directory)) == JOBS
