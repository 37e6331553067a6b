"""Telling a torn tail (an incomplete last write) from other damage, in AOFs that listpackd wrote
and in AOFs that other programs have changed."""
import os
import re
import subprocess

import pytest

from support.harness import RELEASE, contents, encode, increment, wait_for

# No fsync is made by the clock, so the file's bytes depend only on the commands.
LOGGED = ["--appendonly", "yes", "--appendfsync", "no"]


def write_aof(server, *writes):
    """Run the pipelines and kill the server. Returns its AOF and the end offset of each."""
    client, ends = server.connect(), []
    for commands in writes:
        client.pipeline(commands)
        ends.append(increment(server).stat().st_size)
    server.kill()
    return increment(server).read_bytes(), ends


def pushes(*jobs):
    return [["RPUSH", "q", job] for job in jobs]


def load(server, log):
    """Start the server on this AOF and return its jobs, or None if it refuses to start. Also checks
    that the AOF accepts more writes and then loads again."""
    path = increment(server)
    path.write_bytes(log)
    if not server.try_to_start():
        assert "at offset" in server.log
        assert path.read_bytes() == log
        return None
    kept, saved = path.read_bytes(), list(path.parent.glob("*.torn-*"))
    cut_off = b"".join(file.read_bytes() for file in saved)
    assert len(kept + cut_off) == len(log)
    assert log.endswith(cut_off)
    assert all(f"appendonlydir/{file.name}" in server.log for file in saved)
    assert ("torn tail" in server.log) == bool(cut_off)
    jobs = server.connect().pipeline([["LRANGE", "q", 0, -1], ["RPUSH", "q", "after"]])[0]
    assert server.crash_and_restart()("LRANGE q 0 -1") == [*jobs, b"after"]
    assert "Warning" not in server.log
    server.kill()
    for file in saved:
        file.unlink()
    return jobs


@pytest.fixture
def server(start):
    return start(*LOGGED, program=RELEASE)


def test_an_aof_cut_at_every_byte_keeps_its_whole_units(server):
    first = b"\r\n*1\r\n$4\r\nPING\r\n"
    moved = [["MULTI"], ["LPOP", "q"], ["SELECT", 1], ["SET", "k", "\0"], ["SELECT", 0], ["EXEC"]]
    log, _ = write_aof(server, pushes(first), pushes("b") + moved + pushes("c"))
    states = {0: [], len(log): [b"b", b"c"]}
    for last, jobs in (
        (["RPUSH", "q", first], [first]),
        (pushes("b")[0], [first, b"b"]),
        (["EXEC"], [b"b"]),
    ):
        states[log.index(encode(*last)) + len(encode(*last))] = jobs
    for cut in range(len(log) + 1):
        jobs = load(server, log[:cut] + bytes(300 * (cut % 7 == 0)))
        assert jobs == states[max(end for end in states if end <= cut)], cut


@pytest.mark.parametrize("change", [lambda byte: byte ^ 1, lambda byte: 0], ids=["bit", "zero"])
def test_no_changed_byte_gives_wrong_data(server, change):
    jobs = [b"a", b"b", b"cc", b"d", b"e", b"f"]
    last = [["RPUSH", "q", "d", "e"], ["RPUSH", "q", "f"]]
    log, ends = write_aof(server, pushes("a"), pushes("b", "cc"), last)
    for at in range(len(log)):
        found = load(server, log[:at] + bytes([change(log[at])]) + log[at + 1 :])
        if at >= ends[1]:
            assert found in (jobs[:3], jobs[:5], jobs), at
        else:  # Changing a seal's letter makes it a comment, and leaves its write intact.
            assert found is None or (found == jobs and log[at - 1 : at + 1] == b"#W"), at


def test_bytes_missing_or_added_before_a_good_write_stop_the_start(server):
    log, ends = write_aof(server, pushes("a"), pushes("b" * 200, "c"), pushes("d" * 200))
    for at in range(ends[0] + 2, ends[1], 3):
        assert load(server, log[:at] + log[at + 1 :]) is None, at
        assert load(server, log[:at] + b"9" + log[at:]) is None, at
    assert load(server, log.replace(encode("RPUSH", "q", "b" * 200), b"")) is None
    assert f"at offset {ends[0]})" in server.log
    assert load(server, log.replace(b"b" * 200, b"b")) is None


def test_a_value_that_is_itself_an_aof_proves_nothing(server):
    inner, _ = write_aof(server, pushes("a"), pushes("b"))
    log, _ = write_aof(server.start(), pushes("c", inner * 3))
    start = log.index(inner * 3)
    for cut in range(start, len(log), 11):
        assert load(server, log[:cut]) == [b"a", b"b", b"c"]
    assert load(server, log[: start + len(inner)]) == [b"a", b"b", b"c"]
    assert load(server, log[: start - 9] + bytes(20) + log[start + 11 :]) == [b"a", b"b", b"c"]


def test_several_bad_writes_at_the_end_are_one_torn_tail(server):
    log, _ = write_aof(server, pushes("a"), pushes("bbbb"), pushes("cccc"), pushes("dddd"))
    holes = log.replace(b"bbbb", bytes(4)).replace(b"cccc", bytes(4))
    assert load(server, holes[:-5]) == [b"a"]
    assert load(server, holes) is None


LONG_JOBS = [letter * 1500 for letter in (b"a", b"b", b"c", b"d")]


def without_sector(log, start):
    """Return the AOF with zeros from `start` to the end of its sector."""
    size = 512 - start % 512
    return log[:start] + bytes(size) + log[start + size :]


def test_a_hole_after_the_last_fsync_is_a_torn_tail(server):
    log, ends = write_aof(server, *map(pushes, LONG_JOBS))
    for start in [*range(0, len(log) - 512, 512), *ends[:-1]]:
        whole = sum(end <= start for end in ends)
        assert load(server, without_sector(log, start)) == LONG_JOBS[:whole], start
    assert load(server, log[:2048] + bytes(511) + log[2559:]) is None


def test_a_hole_may_start_at_any_byte_of_a_seal(server):
    server.kill()
    for size in range(390, 440):
        increment(server).write_bytes(b"")
        log, ends = write_aof(server.start(), pushes("a" * size), pushes("b" * 900), pushes("c"))
        assert load(server, without_sector(log, 512)) == [b"a" * size] * (ends[0] <= 512), size


def test_zeros_before_the_last_fsync_are_damage(server):
    client = server.connect()
    for job in LONG_JOBS[:2]:
        client("RPUSH", "q", job)
    client("CONFIG SET appendfsync always")
    client("LLEN q")
    client("CONFIG SET appendfsync no")
    log, _ = write_aof(server, *map(pushes, LONG_JOBS[2:]))
    assert load(server, without_sector(log, 512)) is None
    assert load(server, without_sector(log, 2048)) is None
    assert load(server, without_sector(log, 4096)) == LONG_JOBS[:2]


@pytest.mark.parametrize("ending", ["idle", "shutdown"])
def test_the_last_fsync_is_recorded_though_no_command_follows(server, ending):
    client = server.connect()
    for job in LONG_JOBS:
        client("RPUSH", "q", job)
    if ending == "idle":
        client("CONFIG SET appendfsync everysec")
        wait_for(lambda: b"#W0 " in increment(server).read_bytes())
        server.kill()
    server.stop()
    log = increment(server).read_bytes()
    assert load(server, without_sector(log, 2048)) is None
    assert load(server, log) == LONG_JOBS


def test_zeros_in_the_aof_of_another_server_are_damage(server):
    log, _ = write_aof(server, *map(pushes, LONG_JOBS))
    manifest = increment(server).with_name("appendonly.aof.manifest")
    manifest.write_text(re.sub(r"#.*\n", "", manifest.read_text()))
    assert load(server, without_sector(re.sub(rb"#[WU].*\r\n", b"", log), 0)) is None


def test_an_aof_without_seals(server):
    log, _ = write_aof(server, pushes("a", encode("SET", "x", 1) * 3))
    plain = re.sub(rb"#[WU].*\r\n", b"", log)
    assert load(server, plain) == [b"a", encode("SET", "x", 1) * 3]
    assert load(server, plain[:-2]) == [b"a"]
    assert load(server, plain.replace(b"*3", b"x3", 1)) is None
    assert load(server, plain.replace(b"$1\r\na", b"$9999\r\na") + log) is None
    for either in (plain, log):
        assert load(server, either.replace(b"\r\n", b"\n")) is None
        assert "line ends" in server.log


@pytest.mark.parametrize("more", [0, 1, 2, 30])
def test_an_aof_that_redis_has_cut_and_continued(server, start_redis, make_redis_aof, more):
    server.stop(), make_redis_aof(server.directory), server.start()
    # With one more push, Redis's SELECT and that push are exactly as long as what Redis cut off.
    lost = "c" * (len(encode("SELECT", 0)))
    log, _ = write_aof(server, pushes("a"), pushes("b", lost))
    increment(server).write_bytes(log[:-5])
    redis = start_redis(*LOGGED, directory=server.directory)
    redis.connect().pipeline(pushes(*"x" * more))
    redis.stop()
    assert (increment(server).stat().st_size == len(log)) == (more == 1)
    assert load(server, increment(server).read_bytes()) == [b"a", b"b"] + [b"x"] * more


def test_damage_that_redis_has_written_after_is_not_cut(server):
    log, _ = write_aof(server, pushes("aaaa"))
    assert load(server, log.replace(b"aaaa", b"aaba") + encode("RPUSH", "q", "x")) is None


def test_an_aof_that_redis_check_aof_has_fixed(server, start, make_redis_aof):
    server.stop(), make_redis_aof(server.directory), server.start()
    log, ends = write_aof(server, pushes("a"), pushes("b", "c"))
    for cut, jobs in ((len(log) - 3, [b"a", b"b"]), (log.index(b"RPUSH", ends[0]), [b"a"])):
        increment(server).write_bytes(log[:cut])
        manifest = increment(server).with_name("appendonly.aof.manifest")
        subprocess.run(["redis-check-aof", "--fix", manifest], input=b"y\n", check=True)
        strict = start(*LOGGED, "--aof-load-truncated", "no", directory=server.directory)
        assert contents(strict.connect()) == {(0, b"q"): (jobs, -1)}
        strict.stop()


def test_what_stops_the_start_leaves_the_aof_alone(server, prepare, prepare_faulty, faults):
    log, _ = write_aof(server, pushes("a"))
    path = increment(server)
    path.write_bytes(log[:-1])
    strict = prepare(*LOGGED, "--aof-load-truncated", "no", directory=server.directory)
    assert "aof-load-truncated" in strict.fail_to_start()
    (faults / "write").touch()
    assert (
        "cannot save the torn tail"
        in prepare_faulty(*LOGGED, directory=server.directory).fail_to_start()
    )
    assert path.read_bytes() == log[:-1]
    assert len(os.listdir(path.parent)) == 3
    path.unlink()
    assert path.name in server.fail_to_start()
    path.with_name("appendonly.aof.manifest").unlink()
    assert "manifest is missing" in server.fail_to_start()


def test_only_the_last_file_may_be_torn_and_each_tail_is_kept(server):
    log, _ = write_aof(server, pushes("aaaa"))
    path = increment(server)
    for cut in (1, 2):
        path.write_bytes(log[:-cut])
        server.start().kill()
        assert log[:-cut].endswith(path.with_name(f"{path.name}.torn-{cut}").read_bytes())
    path.write_bytes(log.replace(b"aaaa", b"aaba"))
    path.with_name("appendonly.aof.2.incr.aof").write_bytes(log)
    with path.with_name("appendonly.aof.manifest").open("a") as manifest:
        manifest.write("file appendonly.aof.2.incr.aof seq 2 type i\n")
    assert "another file follows" in server.fail_to_start()
