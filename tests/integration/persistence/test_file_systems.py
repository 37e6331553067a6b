"""File systems and files that differ from those on a developer's machine."""
import os
import subprocess

import pytest

from support.harness import RELEASE, wait_for

LOGGED = ["--appendonly", "yes"]
SAVING = ["--save", "3600 1"]
ISOLATED = ["unshare", "--map-root-user", "--mount"]


def test_a_directory_that_cannot_be_fsynced(start_faulty, faults):
    (faults / "dirsync").touch()
    server = start_faulty(*LOGGED)
    client = server.connect()
    assert client.pipeline([["RPUSH", "q", "a"], ["SAVE"], ["BGREWRITEAOF"]])[1] == "OK"
    wait_for(lambda: not client.info("aof_rewrite_in_progress"))
    assert client.info("aof_last_bgrewrite_status") == "ok"
    assert client("RPUSH q b") == 2
    assert server.log.count("cannot fsync a directory") == 1
    assert server.crash_and_restart()("LLEN q") == 2


def test_a_dump_that_is_a_mount_point(start, tmp_path):
    if subprocess.run([*ISOLATED, "true"]).returncode != 0:
        pytest.skip("this machine gives no mount namespaces")
    first = start(*SAVING, "--appendonly", "no")
    first.connect()("RPUSH q a")
    first.stop()
    dump = first.directory / "dump.rdb"
    mounted = [*ISOLATED, "sh", "-c", 'mount --bind "$0" "$0" && exec "$@"', dump]
    server = start(directory=first.directory, prefix=mounted, program=RELEASE)
    client = server.connect()
    assert "mount point" in client("SAVE")
    assert client("LLEN q") == 1
    client("BGSAVE")
    wait_for(lambda: server.log.count("mount point") == 2)
    assert os.listdir(server.directory) == ["dump.rdb"]


@pytest.mark.parametrize("fault", ["sync", "rename"])
def test_a_first_start_that_fails_leaves_no_file(prepare_faulty, faults, fault):
    (faults / fault).touch()
    server = prepare_faulty(*LOGGED)
    assert "Input/output error" in server.fail_to_start()
    assert [path for path in server.directory.rglob("*") if path.is_file()] == []
    (faults / fault).unlink()
    assert server.start().connect()("DBSIZE") == 0


def test_a_snapshot_is_served_while_the_disk_has_no_room_for_the_first_aof(start_faulty, faults):
    first = start_faulty(*SAVING, "--appendonly", "no")
    first.connect()("RPUSH q a")
    first.stop()
    (faults / "write").touch()
    server = start_faulty(*SAVING, directory=first.directory)
    client = server.connect()
    assert client("LLEN q") == 1
    assert client("LPOP q").startswith("MISCONF")
    (faults / "write").unlink()
    wait_for(lambda: client("RPUSH q b") == 2)
    assert server.crash_and_restart()("LRANGE q 0 -1") == [b"a", b"b"]


def test_a_dump_that_redis_cli_wrote_to_standard_output(start, start_redis, tmp_path):
    redis = start_redis("--repl-diskless-sync-delay", 0)
    redis.connect()("RPUSH q a b")
    with (tmp_path / "dump.rdb").open("wb") as dump:
        subprocess.run(["redis-cli", "-p", str(redis.port), "--rdb", "-"], stdout=dump, check=True)
    assert start(directory=tmp_path).connect()("LLEN q") == 2
