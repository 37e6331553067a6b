"""`listpackd --export --salvage` keeps what can be read of damaged files, and lists the rest."""
import os
import random
import re
import shutil
import subprocess

import pytest

from support.harness import LISTPACKD, PATIENCE, ROOT, contents, encode, export, increment, state_of
from support.harness import wait_for

FIXTURES = ROOT / "tests/fixtures"


@pytest.fixture
def salvage(tmp_path, start_redis):
    """Provide a function that returns the data that Redis finds in a salvage, and the report."""

    def run(path, status=0):
        out, folder = tmp_path / "out", path if path.is_dir() else path.parent
        out.mkdir()
        before = state_of(folder)
        command = [LISTPACKD, "--export", path, out / "dump.rdb", "--salvage"]
        result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
        assert result.returncode == status and "Sanitizer" not in result.stderr, result
        assert state_of(folder) == before
        if status:
            return os.listdir(out), result.stderr
        redis = start_redis("--sanitize-dump-payload", "yes", directory=out)
        return values(redis), result.stdout

    return run


@pytest.fixture
def crash(start):
    def run(*commands):
        server = start("--appendonly", "yes")
        client = server.connect()
        for command in commands:
            client(*([command] if isinstance(command, str) else command))
        server.kill()
        return server

    return run


def values(server):
    return {key: value for key, (value, _) in contents(server.connect()).items()}


def replace(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new, 1))


def aof_of(fixture, tmp_path):
    shutil.copytree(FIXTURES / fixture / "appendonlydir", tmp_path / "copy/appendonlydir")
    return tmp_path / "copy"


@pytest.mark.parametrize("fixture", ["1.0.0", "1.1.0", "1.2.0", "2.0.0", "format-4"])
def test_whole_files_give_the_same_as_an_export(fixture, salvage, start_redis, tmp_path):
    folder = aof_of(fixture, tmp_path)
    data, report = salvage(folder)
    assert "Nothing was left out" in report
    assert data == values(start_redis(directory=export(folder, tmp_path / "plain")))


@pytest.mark.parametrize("new", [b"$6\r\nsecand", b"$9\r\nsecond", b"\0" * 10, b"$6\r\nsec"])
def test_only_the_damaged_write_is_left_out(new, crash, salvage):
    server = crash("RPUSH jobs first", "RPUSH jobs second", "RPUSH jobs third", "RPUSH jobs last")
    start = increment(server).read_bytes().split(b"second")[0].rindex(b"#W")
    replace(increment(server), b"$6\r\nsecond", new)
    assert f"--export {server.directory} {server.directory}/salvaged-" in server.fail_to_start()
    data, report = salvage(server.directory)
    assert data == {(0, b"jobs"): [b"first", b"third", b"last"]}
    assert report.count("Left out") == 1 and f"incr.aof from offset {start} " in report


def test_the_select_in_a_lost_write_still_counts(crash, salvage):
    server = crash("SET a 1", "SELECT 5", "SET b second", "SET c 3")
    replace(increment(server), b"second", b"secand")
    data, report = salvage(server.directory)
    assert data == {(0, b"a"): b"1", (5, b"c"): b"3"}
    assert 'with: "SET" "b"' in report and "taken to be for database 5" in report


def test_the_report_names_the_keys_on_both_sides_of_the_damage(crash, salvage):
    pushes = [f"RPUSH q{n} job" for n in range(30)]
    server = crash("SET a 1", "MULTI", *pushes, "LMOVE q0 there LEFT LEFT", "EXEC", "SET z 1")
    replace(increment(server), b"$2\r\nq3\r", b"%2\r\nq3\r")
    report = salvage(server.directory)[1]
    assert [n for n in range(30) if f'with: "RPUSH" "q{n}"' not in report] == [3]
    assert report.count("with: unknown commands") == 1 and '"LMOVE" "q0" "there"\n' in report


def test_only_the_failing_command_of_a_transaction_is_reported(salvage, tmp_path):
    lines = ["SET k text", "RPUSH q -a b", "MULTI", "LPOP q 2", "RPUSH k job", "SET z 1", "EXEC"]
    (tmp_path / "old").mkdir()
    (tmp_path / "old/appendonly.aof").write_bytes(b"".join(encode(*x.split()) for x in lines))
    data, report = salvage(tmp_path / "old")
    assert data == {(0, b"k"): b"text", (0, b"z"): b"1"}
    assert re.fullmatch(r'Left out: the command "RPUSH" "k" .*WRONGTYPE.*', report.splitlines()[0])
    assert report.count("Left out") == 1


@pytest.mark.parametrize(
    "lines, name, needed",
    [
        (["SELECT 20", "SET x 1", "FLUSHDB"], "", 21),
        (["SWAPDB 0 30", "FLUSHDB"], "", 31),
        (["MOVE a 20", "SAVE"], "dump.rdb", 21),
        (["MOVE a 99", "SAVE"], "dump.rdb", 100),
    ],
)
def test_too_few_databases_are_no_damage(lines, name, needed, start, salvage):
    server = start("--appendonly", "yes", "--databases", 100)
    server.connect().pipeline([line.split() for line in ["SET a 1", *lines]]), server.kill()
    files, refusal = salvage(server.directory / name, status=1)
    assert files == [] and f"--databases {needed} " in refusal
    if name:
        shutil.rmtree(server.directory / "appendonlydir")
    server.command += ["--databases", "16"]
    refusal = server.fail_to_start()
    assert f"--databases {needed} " in refusal and "--salvage" not in refusal


def test_commands_inside_a_torn_value_are_not_run(crash, salvage):
    server = crash("SET a 1", ("SET", "b", b"\r\n" + encode("FLUSHALL") * 20 + b"torn"))
    os.truncate(increment(server), increment(server).read_bytes().index(b"torn"))
    data, report = salvage(server.directory)
    assert data == {(0, b"a"): b"1"} and "damaged or incomplete" in report


def test_an_aof_without_seals_goes_on_after_bad_commands_and_bytes(salvage, tmp_path):
    (tmp_path / "old").mkdir()
    parts = [encode("SET", "a", 1), encode("LPOP", "a"), encode("NOSUCH", "k"), encode("MULTI")]
    parts += [encode("SET", "half", 1), b"*3\r\n$3\r\nSET\r\n?junk\r\n", encode("SET", "b", 2)]
    (tmp_path / "old/appendonly.aof").write_bytes(b"".join(parts))
    data, report = salvage(tmp_path / "old")
    assert data == {(0, b"a"): b"1", (0, b"b"): b"2"}
    assert re.search(rf'"LPOP" "a" at offset {len(parts[0])} .*WRONGTYPE', report)
    assert 'the command "NOSUCH" "k"' in report and 'with: "SET" "half"' in report


@pytest.mark.parametrize("damage", [os.unlink, lambda path: os.truncate(path, 20)])
def test_later_writes_outlive_the_base(damage, crash, salvage):
    server = crash("SET a 1")
    (base,) = server.directory.glob("*/*.base.rdb")
    damage(base)
    data, report = salvage(server.directory)
    assert data == {(0, b"a"): b"1"} and re.search(
        f"Left out: (all|every key) .*{base.name}", report
    )


def test_a_base_outlives_its_increment(salvage, tmp_path):
    folder = aof_of("1.1.0", tmp_path)
    (folder / "appendonlydir/appendonly.aof.2.incr.aof").unlink()
    data, report = salvage(folder)
    assert data and "Left out: all of appendonlydir/appendonly.aof.2.incr.aof" in report


def test_a_snapshot_with_writes_that_the_aof_has_lost_is_used(crash, salvage):
    server = crash("SET a 1", "SAVE")
    increment(server).unlink()
    data, report = salvage(server.directory)
    assert data == {(0, b"a"): b"1"} and "To salvage the AOF instead" in report


def test_a_snapshot_keeps_its_keys_before_the_damage(crash, salvage):
    path = crash("SET a 1", "SELECT 1", "SET b second", "SAVE").directory / "dump.rdb"
    os.truncate(path, path.read_bytes().index(b"cond"))
    data, report = salvage(path)
    assert data == {(0, b"a"): b"1"} and 'Left out: every key from "b" on (offset' in report


def saved_as(kind, server):
    """Have a stopped server write all of its data to a snapshot or a base, and return that file."""
    client = server.start().connect()
    client("CONFIG SET rdbcompression no")
    client("SAVE" if kind == "snapshot" else "BGREWRITEAOF")
    wait_for(lambda: not client.info("aof_rewrite_in_progress"))
    server.kill()
    return next(server.directory.glob("dump.rdb" if kind == "snapshot" else "*/*.base.rdb"))


@pytest.mark.parametrize("kind", ["snapshot", "base"])
def test_only_the_damaged_node_of_a_list_is_left_out(kind, crash, salvage):
    jobs = [b"job%d" % n + random.Random(n).randbytes(5000) for n in range(6)]
    server = crash(("RPUSH", "jobs", *jobs), "SELECT 1", "SET later 1")
    path = saved_as(kind, server)
    data = bytearray(path.read_bytes())
    data[data.index(jobs[4]) - 5] = 0xF9  # No element of a listpack starts like this.
    path.write_bytes(data)
    data, report = salvage(path if kind == "snapshot" else server.directory)
    assert data == {(0, b"jobs"): jobs[:4] + jobs[5:], (1, b"later"): b"1"}
    assert 'after the first 4 kept items of the key "jobs" in database 0' in report


def test_keys_after_an_invalid_compressed_string_are_kept(crash, salvage):
    path = crash("SELECT 1", ("SET", "a", "x" * 99), "SELECT 2", "SET b 1", "SAVE").directory
    replace(path / "dump.rdb", b"\x01xx\xe0", b"\xffxx\xe0")
    data, report = salvage(path / "dump.rdb")
    assert data == {(2, b"b"): b"1"} and 'Left out: the key "a" in database 1' in report


def test_a_value_that_looks_like_keys_gives_none(salvage, tmp_path):
    """The hash's length is damaged, so that its listpack ends where the forged key starts."""
    forged = b"\x00\x06forged\x01x"
    blob = b"junk" + forged + b"\x63rest"
    (tmp_path / "old").mkdir()
    (tmp_path / "old/dump.rdb").write_bytes(
        b"REDIS0010\x00\x01a\x011\x10\x01h\x04" + blob + b"\xff" + bytes(8)
    )
    data, report = salvage(tmp_path / "old")
    assert data == {(0, b"a"): b"1"} and 'every key from "h" on (offset' in report


@pytest.mark.parametrize("has_old_base", [False, True])
def test_without_a_manifest_the_files_of_an_earlier_base_are_not_replayed(
    has_old_base, crash, salvage, tmp_path
):
    server = crash("RPUSH jobs a")
    folder = server.directory / "appendonlydir"
    old = shutil.copytree(folder, tmp_path / "old")
    saved_as("base", server)
    server.start().connect()("RPUSH jobs b"), server.kill()
    (folder / "appendonly.aof.manifest").unlink()
    for path in old.glob("*.1.*" if has_old_base else "*.1.incr.aof"):
        os.utime(shutil.copy(path, folder), None if has_old_base else (1, 1))
    data, report = salvage(server.directory)
    assert data == {(0, b"jobs"): [b"a", b"b"]}
    assert "Left out: all of appendonlydir/appendonly.aof.1.incr.aof" in report


def test_without_a_manifest_the_files_of_an_unfinished_rewrite_are_replayed(crash, salvage):
    server = crash("RPUSH jobs a")
    for number in (2, 10):
        path = server.directory / f"appendonlydir/appendonly.aof.{number}.incr.aof"
        path.write_bytes(encode("RPUSH", "jobs", number))
    path.with_name("appendonly.aof.manifest").write_text("junk")
    data, report = salvage(server.directory)
    assert data == {(0, b"jobs"): [b"a", b"2", b"10"]} and "manifest (line 1: " in report


def test_a_wrong_checksum_leaves_the_keys_in_doubt(crash, salvage):
    path = crash("SET b second", "SAVE").directory / "dump.rdb"
    replace(path, b"second", b"secand")
    data, report = salvage(path)
    assert data == {(0, b"b"): b"secand"} and "In doubt: dump.rdb" in report


def test_no_file_is_written_if_nothing_can_be_read(salvage, tmp_path):
    (tmp_path / "old").mkdir()
    (tmp_path / "old/dump.rdb").write_bytes(b"junk" * 9)
    files, errors = salvage(tmp_path / "old", status=1)
    assert not files and "no key could be salvaged" in errors


@pytest.mark.parametrize("damage", ["missing", "scattered"])
def test_the_report_names_exactly_the_lost_spilled_data(damage, salvage, start_redis, tmp_path):
    folder = aof_of("format-4", tmp_path)
    whole = values(start_redis(directory=export(folder, tmp_path / "plain")))
    spill = folder / "appendonlydir/appendonly.aof.1.spill"
    if damage == "missing":
        spill.unlink()
    else:
        spill.write_bytes(bytes(b ^ (at % 397 == 0) for at, b in enumerate(spill.read_bytes())))
    data, report = salvage(folder)
    losses = re.findall(r'Left out: (.*?)the (\w+) "([^"]+)" in database 0', report)
    assert {kind for _, kind, _ in losses} >= {"list", "hash", "zset", "stream"}
    for part, kind, name in reversed(losses):
        key, numbers = (0, name.encode()), [int(n) for n in re.findall(r"\d+", part)]
        if not part:
            del whole[key]
        elif kind == "list":
            del whole[key][slice(numbers[0], numbers[1] + 1)]
        elif kind == "zset":
            del whole[key][slice(2 * numbers[0], 2 * numbers[0] + 2)]
        elif kind == "hash":
            del whole[key][part.split('"')[1].encode()]
        else:
            whole[key][1] -= numbers[0]
    for key in {(0, name.encode()) for _, kind, name in losses if kind == "stream"}:
        whole[key], data[key] = whole[key][:2], data[key][:2]  # Only the length is compared.
    assert data == {key: value for key, value in whole.items() if value not in ([], {})}
