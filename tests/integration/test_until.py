"""`listpackd --export --until` gives the data as it was at an earlier time."""
import random
import re
import shutil
import subprocess
import time

import pytest

from harness import LISTPACKD, PATIENCE, ROOT, contents, encode, export, increment
from harness import wait_for


def utc(seconds):
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(seconds))


def next_second():
    """Wait for the next second to begin, and return it."""
    second = int(time.time()) + 1
    wait_for(lambda: time.time() > second + 0.05)
    return second


def refusal(folder, *flags):
    command = [LISTPACKD, "--export", folder, folder.parent / "refused.rdb", *flags]
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert result.returncode == 1 and not (folder.parent / "refused.rdb").exists(), result
    return result.stderr


@pytest.fixture
def exported(start, tmp_path):
    def read(folder, seconds, *flags):
        out = export(folder, tmp_path / f"{seconds}{len(flags)}", "--until", utc(seconds), *flags)
        return {
            key: value for (_, key), (value, _) in contents(start(directory=out).connect()).items()
        }

    return read


def test_a_flushall_is_undone(start, exported):
    before = int(time.time())
    server = start("--appendonly", "yes", "--save", "3600 1")
    client = server.connect()
    client("RPUSH jobs a b")
    mistake = next_second()
    client("FLUSHALL"), client("SET later 1")
    server.stop()
    assert re.match(rb"#W.*\n(#U.*\n)?#TS:\d+\r\n\*", increment(server).read_bytes())
    for flags in ([], ["--salvage"]):
        assert exported(server.directory, mistake, *flags) == {b"jobs": [b"a", b"b"]}
    assert exported(server.directory, mistake + 3600) == {b"later": b"1"}
    earliest = refusal(server.directory, "--until", utc(before)).split()[-1]
    assert utc(before) < earliest <= utc(mistake)


@pytest.mark.parametrize("deletion, is_held", [("FLUSHALL", True), ("DEL jobs", False)])
def test_a_flush_of_spilled_jobs_brings_on_no_rewrite(deletion, is_held, start, exported):
    server = start("--appendonly", "yes", "--maxmemory", "1mb", "--spill-max", "1gb")
    client, chance = server.connect(), random.Random(1)
    jobs = [chance.randbytes(1000) for _ in range(3000)]
    client.pipeline([["RPUSH", "jobs", job] for job in jobs]), client("BGREWRITEAOF")
    wait_for(lambda: client.info("aof_rewrites") and not client.info("aof_rewrite_in_progress"))
    mistake = next_second()
    client(deletion)
    if not is_held:
        wait_for(lambda: client.info("aof_rewrites") == 2)
        return
    wait_for(lambda: client.info("list_spilled_blocks") == 0)
    # The timer that would start a rewrite also starts these fsyncs.
    for _ in range(2):
        client("RPUSH other x"), client("WAITAOF 1 0 0")
    assert client.info("spill_pinned_bytes") > 1 << 20
    server.stop()
    assert exported(server.directory, mistake) == {b"jobs": jobs}


def test_writes_without_a_time_limit_how_far_back_it_goes(exported, tmp_path):
    (tmp_path / "old").mkdir()
    (tmp_path / "old/appendonly.aof").write_bytes(
        encode("SET", "a", 1) + b"#TS:1000\r\n" + encode("INCR", "a") + b"#TS:1001\r\n?damage"
    )
    assert exported(tmp_path / "old", 1001) == {b"a": b"2"}
    assert f"these files is {utc(1001)}" in refusal(tmp_path / "old", "--until", utc(1000))


def test_an_earlier_format_has_no_times(tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/1.1.0/appendonlydir", tmp_path / "old/appendonlydir")
    assert "do not record when" in refusal(tmp_path / "old", "--until", "2099-01-01T00:00:00Z")


@pytest.mark.parametrize("words", [[], ["now"], ["2026-02-30T00:00:00Z"], ["2026-12-31T03:10:00"]])
def test_a_bad_time_is_refused(words, tmp_path):
    assert "needs a time in UTC" in refusal(tmp_path / "data", "--until", *words)
