"""Each refusal to start prints a command. The server starts once that has been run."""
import os
import random
import re
import subprocess

import pytest

from support.harness import LISTPACKD, PATIENCE, make_all_cold, wait_for

SETTINGS = ["--appendonly", "yes", "--appenddirname", "the aof", "--dbfilename", "my $dump"]
SETTINGS += ["--databases", 20]
WITHOUT_ROOTS_RIGHTS = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"]


@pytest.fixture
def server(prepare, tmp_path):
    """A stopped server with awkward names. Its snapshot has the job a, and its AOF b and c too."""
    server = prepare(*SETTINGS, directory=tmp_path / "it's a $dir; *")
    client = server.start().connect()
    for line in ("SELECT 19", "RPUSH jobs a", "SAVE", "RPUSH jobs b", "RPUSH jobs c"):
        client(line)
    server.kill()
    return server


def file_of(server, pattern):
    return next(server.directory.glob(pattern))


def follow(server, purpose):
    """Run the command that the refusal gives for a purpose, and return the jobs after a start."""
    (command,) = re.findall(rf"listpackd: to {purpose}.*?, run: (.*)", server.fail_to_start())
    path = f"{LISTPACKD.parent}:{os.environ['PATH']}"
    subprocess.run(
        ["sh", "-c", command],
        cwd=server.directory.parent,
        env={**os.environ, "PATH": path},
        check=True,
        timeout=PATIENCE,
    )
    client = server.start().connect()
    client("SELECT 19")
    return b"".join(client("LRANGE jobs 0 -1")).decode()


def damage_write(server):
    path = file_of(server, "*/*.incr.aof")
    path.write_bytes(path.read_bytes().replace(b"\nb\r", b"\nx\r"))


def tear_tail_strictly(server):
    path = file_of(server, "*/*.incr.aof")
    os.truncate(path, path.stat().st_size - 1)
    server.command += ["--aof-load-truncated", "no"]


def leave_only_a_cut_snapshot(server):
    for path in server.directory.glob("*/*"):
        path.unlink()
    os.truncate(file_of(server, "my*"), file_of(server, "my*").stat().st_size - 4)


def lose_spill_file(server):
    client = server.start().connect()
    make_all_cold(client)
    client("SET", "spilled", random.Random(1).randbytes(1000)), client("BGREWRITEAOF")
    wait_for(lambda: client.info("aof_rewrites"))
    server.kill()
    file_of(server, "*/*.spill").unlink()


def edit_manifest(pattern, replacement):
    def edit(server):
        path = file_of(server, "*/*.manifest")
        path.write_text(re.sub(pattern, replacement, path.read_text()))

    return edit


DAMAGE = {
    "cut manifest": (edit_manifest("file .* type i\n", ""), "abc"),
    "name in manifest": (edit_manifest("incr", "inc_"), "abc"),
    "write": (damage_write, "ac"),
    "tail": (tear_tail_strictly, "ab"),
    "snapshot": (leave_only_a_cut_snapshot, "a"),
    "spill file": (lose_spill_file, "abc"),
    "increment": (lambda server: file_of(server, "*/*.incr.aof").unlink(), "a"),
    "no manifest": (lambda server: file_of(server, "*/*.manifest").unlink(), "abc"),
    "bad manifest": (lambda server: file_of(server, "*/*.manifest").write_bytes(bytes(9)), "abc"),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_damaged_files_are_salvaged_and_kept(server, kind):
    damage, jobs = DAMAGE[kind]
    damage(server)
    before = {
        path.name: path.read_bytes() for path in server.directory.rglob("*") if path.is_file()
    }
    assert follow(server, "start from all that can be read") == jobs
    assert {path.name: path.read_bytes() for path in server.directory.glob("set-*/*")} == before


@pytest.mark.parametrize("is_current, jobs", [(True, "abc"), (False, "a")])
def test_the_snapshot_beside_a_damaged_aof_is_offered(server, is_current, jobs):
    if is_current:
        server.start().connect()("SAVE"), server.stop()
    damage_write(server)
    first = re.search("listpackd: to (.*?), run", server.fail_to_start())[1]
    assert ("has every write" in first) == is_current
    assert follow(server, "start from my") == jobs


@pytest.mark.parametrize("lost", ["file", "line", "rest"])
def test_a_snapshot_is_not_called_current_when_an_increment_is_lost(server, lost):
    client = server.start().connect()
    client("BGREWRITEAOF")
    wait_for(lambda: client.info("aof_rewrites") and not client.info("aof_rewrite_in_progress"))
    client("SAVE"), client("RPUSH more jobs"), server.kill()
    manifest = file_of(server, "*/*.manifest")
    if lost == "file":
        max(server.directory.glob("*/*.incr.aof")).unlink()
    else:
        pattern = "file .*incr.*\n" + "(.*\n)*" * (lost == "rest")
        manifest.write_text(re.sub(pattern, "", manifest.read_text()))
    assert "may lack the latest writes" in server.fail_to_start()


def test_a_missing_dir_is_made(server):
    server.command += ["--dir", server.directory / "not/there"]
    assert follow(server, "start empty there") == ""


def test_damaged_files_can_be_given_up(server):
    damage_write(server)
    assert follow(server, "start empty") == ""


@pytest.mark.parametrize("unwanted, jobs", [("my", "abc"), ("the aof", "a")])
def test_either_of_two_rival_files_can_be_chosen(server, unwanted, jobs):
    backup = file_of(server, "my*").read_bytes()
    server.start().connect()("SAVE"), server.kill()
    file_of(server, "my*").write_bytes(backup)
    assert follow(server, f"start without {unwanted}") == jobs


def test_a_later_single_file_aof_can_be_left_out(server):
    (server.directory / "appendonly.aof").touch()
    os.utime(server.directory / "appendonly.aof", (2**32, 2**32))
    assert follow(server, "start without appendonly.aof") == "abc"


def test_a_file_in_the_place_of_the_aofs_directory_is_moved(server):
    (server.directory / "in the way").touch()
    server.command += ["--appenddirname", "in the way"]
    assert follow(server, "start without in the way") == "a"


def test_an_aof_under_another_name_can_be_left_out(server):
    server.command += ["--appendfilename", "other"]
    assert follow(server, "start without the aof") == "a"


@pytest.mark.parametrize("pattern", ["", "the aof", "*/*.manifest", "*/*.base.rdb", "*/*.incr.aof"])
def test_a_lack_of_permission_is_mended_and_costs_no_data(server, pattern):
    server.command[:0] = WITHOUT_ROOTS_RIGHTS if os.geteuid() == 0 else []
    path = file_of(server, pattern) if pattern else server.directory
    path.chmod(0o444 if "incr" in pattern else 0 if pattern else 0o555)
    assert follow(server, "give the directory") == "abc"


def test_a_missing_spill_directory_is_made(server):
    server.command += ["--spill-dir", "not there", "--spill-max", "1gb"]
    assert follow(server, "give the directory") == "abc"
