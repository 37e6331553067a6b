"""`listpackd --check` says what is in a snapshot or a data directory, and where it is damaged."""
import os
import random
import re
import shutil
import subprocess

import pytest

from support import native
from support.harness import LISTPACKD, PATIENCE, ROOT, has_mount_namespaces, increment, state_of

FIXTURES = ROOT / "tests/fixtures"


def run(*words):
    result = subprocess.run(list(map(str, words)), capture_output=True, text=True, timeout=PATIENCE)
    assert "Sanitizer" not in result.stderr and "runtime error" not in result.stderr, result.stderr
    return result


def check(path, status, *flags):
    """Check a path, which must stay unchanged, and return all of the output."""
    folder = path if path.is_dir() else path.parent
    before = state_of(folder)
    result = run(LISTPACKD, "--check", path, *flags)
    assert result.returncode == status, result
    assert ("OK: " in result.stdout) == (status == 0)
    assert state_of(folder) == before
    return result.stdout + result.stderr


def flip(path, offset):
    data = bytearray(path.read_bytes())
    data[offset] ^= 1
    path.write_bytes(data)


@pytest.fixture
def crashed(start):
    server = start("--appendonly", "yes")
    client = server.connect()
    for job in ("first", "second", "third"):
        client("RPUSH", "jobs", job)
    client("SCRIPT", "LOAD", "return 1"), client("SELECT 3"), client("SET text x EX 9999")
    server.kill()
    return server


def test_it_describes_a_directory(crashed):
    output = check(crashed.directory, 0)
    assert re.search(r'base.rdb": \d+ bytes, listpackd format 4, created 20\d\d-.*Z', output)
    assert f'incr.aof": {increment(crashed).stat().st_size} bytes, commands' in output
    assert (
        "Keys: 2\nDatabase 0: 1 keys, 0 with an expiry time\n  list: 1, with 3 elements\n"
        "Database 3: 1 keys, 1 with an expiry time\n  string: 1\nScripts: 1\nSpilled: 0 bytes\n"
    ) in output
    assert "MiB" not in output
    assert re.search(r"Earliest time for --until: 20\d\d-.*Z", output)
    assert "Give --databases 4 or more" in check(crashed.directory, 1, "--databases", 2)
    for part in (increment(crashed), increment(crashed).parent):
        assert "give the server's dir" in check(part, 1)


@pytest.mark.parametrize(
    "old, new",
    [("\nfile", "*file"), ("dump", "dumq"), ("from 0", "from 8"), ("type i", "type h")],
)
def test_a_damaged_byte_of_the_manifest_is_found(old, new, crashed, tmp_path):
    (path,) = crashed.directory.glob("*/*.manifest")
    path.write_text(path.read_text().replace(old, new, 1))
    assert "do not match this checksum" in check(crashed.directory, 1)
    result = run(LISTPACKD, "--export", crashed.directory, tmp_path / "out.rdb", "--salvage")
    assert "Exported 2 keys" in result.stdout


@pytest.mark.parametrize(
    "old, new", [("b\n", "b "), ("\nf", "\n#"), ("type b", "type h"), ("type i", "type h")]
)
def test_a_manifest_without_a_checksum_loses_no_line(old, new, tmp_path):
    shutil.copytree(FIXTURES / "1.1.0/appendonlydir", tmp_path / "old/appendonlydir")
    (path,) = tmp_path.glob("old/*/*.manifest")
    path.write_text(path.read_text().replace(old, new, 1))
    assert "cannot load appendonlydir/appendonly.aof.manifest" in check(tmp_path / "old", 1)


@pytest.mark.skipif(not has_mount_namespaces(), reason="needs mount namespaces")
def test_a_full_scratch_disk_is_no_damage(tmp_path):
    copy = shutil.copytree(FIXTURES / "format-4", tmp_path / "copy")
    (tmp_path / "small").mkdir()
    script = 'mount -t tmpfs -o size=4k x "$2"; TMPDIR="$2" exec "$0" --check "$1"'
    errors = run("unshare", "-rm", "sh", "-ec", script, LISTPACKD, copy, tmp_path / "small").stderr
    assert str(tmp_path / "small") in errors and "--spill-dir" in errors
    assert "--salvage" not in errors


@pytest.mark.parametrize(
    "name, expected",
    [
        ("1.0.0", "RDB 10"),
        ("1.1.0", "RDB 10"),
        ("1.2.0", "Scripts: 2"),
        ("1.2.0/dump.rdb", r"Replication: ID \w{40}, offset \d+"),
        ("2.0.0", r"Libraries of functions: 2\nSpilled: [1-9]\d+ bytes"),
        ("dumps/rdb9-redis-6.2.rdb", "RDB 9"),
        ("dumps/rdb12-redis-7.4.rdb", "RDB 12"),
        ("format-4", r'(?s)1.spill": \d+ bytes, spilled data.*Spilled: [1-9]\d+ bytes'),
    ],
)
def test_the_files_of_every_format_pass(name, expected, tmp_path):
    folder, _, file = name.partition("/")
    copy = shutil.copytree(FIXTURES / folder, tmp_path / "copy")
    if not file:
        (copy / "dump.rdb").unlink(missing_ok=True)
    assert re.search(expected, check(copy / file, 0))


def test_a_damaged_write_is_located(crashed):
    data = increment(crashed).read_bytes()
    flip(increment(crashed), data.index(b"second"))
    seal = data.rindex(b"#W", 0, data.index(b"second"))
    assert re.search(rf"incr.aof: .*\(at offset {seal}\)", check(crashed.directory, 1))


def test_a_torn_tail_is_reported(crashed):
    os.truncate(increment(crashed), increment(crashed).read_bytes().index(b"third"))
    output = check(crashed.directory, 1)
    assert "has a torn tail" in output and "list: 1, with 2 elements" in output


def test_a_damaged_snapshot_fails(tmp_path):
    path = tmp_path / "backup.rdb"
    path.write_bytes((FIXTURES / "1.0.0/dump.rdb").read_bytes()[:9000])
    assert re.search(r"cannot load backup.rdb: .*at offset \d+", check(path, 1))


def test_damaged_spilled_data_is_found_although_a_server_starts(tmp_path, start):
    copy = shutil.copytree(FIXTURES / "format-4", tmp_path / "copy")
    os.truncate(copy / "appendonlydir/appendonly.aof.1.spill", 0)
    output = check(copy, 1)
    assert re.search(r'Unreadable: elements \d+ to \d+ of the list "spilled:ids" in data', output)
    assert 'Unreadable: the string "spilled:string"' in output and '"compressed:' not in output
    start("--appendonly", "yes", directory=copy)


def test_an_invalid_compressed_value_is_found(tmp_path):
    path = tmp_path / "forged.rdb"
    path.write_bytes(native.file_of(native.list_of(b"jobs", native.block([b"a", b"b"], count=3))))
    assert 'Unreadable: elements 0 to 2 of the list "jobs"' in check(path, 1)


def test_a_running_servers_snapshot_can_be_checked_but_not_its_directory(start):
    server = start("--save", "3600 1", "--appendonly", "no")
    server.connect()("SAVE")
    assert "Keys: 0" in check(server.directory / "dump.rdb", 0)
    assert "a running server is using" in check(server.directory, 1)


def test_an_empty_directory_is_no_backup(tmp_path):
    assert "has no data" in check(tmp_path, 1)


@pytest.mark.skipif(not has_mount_namespaces(), reason="needs mount namespaces")
def test_the_directory_may_be_read_only(tmp_path):
    copy = shutil.copytree(FIXTURES / "format-4", tmp_path / "copy")
    script = 'mount --bind -o ro "$1" "$1"; exec "$0" --check "$1"'
    result = run("unshare", "-rm", "sh", "-ec", script, LISTPACKD, copy)
    assert result.returncode == 0, result


@pytest.mark.skipif(not has_mount_namespaces(), reason="needs mount namespaces")
@pytest.mark.parametrize("is_damaged", [False, True])
def test_nothing_needs_to_be_writable(is_damaged, tmp_path):
    copy = shutil.copytree(FIXTURES / "format-4", tmp_path / "copy")
    if is_damaged:
        os.truncate(copy / "appendonlydir/appendonly.aof.1.spill", 5000)
    script = """unset TMPDIR
        for dir in /tmp /var/tmp "$1"; do
            mount --rbind $dir $dir; mount -o remount,bind,ro $dir
        done
        exec "$0" --check "$1" --maxmemory 1kb"""
    result = run("unshare", "-rm", "sh", "-ec", script, LISTPACKD, copy)
    assert result.returncode == is_damaged and "No temporary directory" in result.stdout, result
    findings = re.compile(r"^(?:Unreadable|Keys|Spilled|OK): .*", re.M)
    assert sorted(findings.findall(result.stdout)) == sorted(
        findings.findall(check(copy, is_damaged))
    )


def test_long_work_shows_progress_on_standard_error(start, tmp_path):
    server, chance = start("--appendonly", "yes"), random.Random(1)
    server.connect()("RPUSH", "jobs", *(chance.randbytes(9 << 10) for _ in range(1024)))
    server.kill()
    checked = run(LISTPACKD, "--check", server.directory).stderr
    assert re.search(r"(?s)Loading: \d of 9 MiB\n.*Verifying: \d MiB\n", checked)
    exported = run(LISTPACKD, "--export", server.directory, tmp_path / "out.rdb").stderr
    assert re.search(r"(?s)Loading: \d of 9 MiB\n.*Writing: \d MiB\n", exported)
