"""`listpackd --export --until` gives the data as it was at an earlier time."""
import itertools
import random
import re
import shutil
import subprocess
import time

import pytest

from support.harness import LISTPACKD, PATIENCE, ROOT, contents, encode, export, increment, wait_for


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
    numbers = itertools.count()

    def read(folder, seconds, *flags):
        out = export(folder, tmp_path / f"out{next(numbers)}", "--until", utc(seconds), *flags)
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


SPILLING = ["--appendonly", "yes", "--maxmemory", "1mb", "--spill-max", "1gb"]
JOBS = [random.Random(n).randbytes(2000) for n in range(1500)]
OBLITERATE = """for _, id in ipairs(redis.call('lrange', 'ids', 0, 99)) do
    redis.call('hget', 'job:' .. id, 'parent') redis.call('del', 'job:' .. id)
end
redis.call('ltrim', 'ids', 100, -1)"""
# The commands that store job number n, and those that delete all jobs.
DELETIONS = {
    "flush": (lambda n, job: [["RPUSH", "q", job]], [["FLUSHALL"]]),
    "clear": (lambda n, job: [["RPUSH", "q", job]], [["MULTI"], ["UNLINK", "q"], ["EXEC"]]),
    "ltrim": (lambda n, job: [["RPUSH", "q", job]], [["LTRIM", "q", 0, 0]]),
    "xtrim": (lambda n, job: [["XADD", "q", "*", "job", job]], [["XTRIM", "q", "MAXLEN", 0]]),
    "zrem": (lambda n, job: [["ZADD", "q", n, job]], [["ZREMRANGEBYSCORE", "q", 1, "inf"]]),
    "keys": (lambda n, job: [["SET", n, job]], [["DEL", n] for n in range(len(JOBS))]),
    "obliterate": (
        lambda n, job: [["HSET", f"job:{n}", "data", job], ["RPUSH", "ids", n]],
        [["EVAL", OBLITERATE, 0]] * 15,
    ),
}


def rewrite(client):
    client("BGREWRITEAOF")
    wait_for(lambda: client.info("aof_rewrites") and not client.info("aof_rewrite_in_progress"))


def store_backlog(client, kind="clear"):
    storing = DELETIONS[kind][0]
    client.pipeline([command for n, job in enumerate(JOBS) for command in storing(n, job)])
    rewrite(client)


def rewrites_begun(*clients):
    """Wait for some ticks of the timer that starts rewrites, and count them for each server."""
    assert clients[0]("BLPOP nothing 0.3") is None
    return [c.info("aof_rewrite_in_progress") + c.info("aof_rewrites") for c in clients]


def test_no_deletion_of_spilled_jobs_brings_on_a_rewrite_even_after_a_restart(start, exported):
    servers = {kind: start(*SPILLING) for kind in DELETIONS}
    clients = {kind: server.connect() for kind, server in servers.items()}
    for kind, client in clients.items():
        store_backlog(client, kind)
    before = {kind: contents(client) for kind, client in clients.items()}
    mistake = next_second()
    for kind, client in clients.items():
        client.pipeline(DELETIONS[kind][1])
        wait_for(lambda: client.info("spill_pinned_bytes") > 1 << 20)
    assert rewrites_begun(*clients.values()) == [1] * len(servers)
    restarted = [server.crash_and_restart() for server in servers.values()]
    assert rewrites_begun(*restarted) == [0] * len(servers)
    for kind, server in servers.items():
        server.kill()
        expected = {key: value for (_, key), (value, _) in before[kind].items()}
        assert exported(server.directory, mistake) == expected, kind


def test_nor_does_the_deletion_of_jobs_that_spilled_after_the_last_rewrite(start):
    client = start(*SPILLING).connect()
    client.pipeline([["RPUSH", "other", job] for job in JOBS[:100]])
    client("CONFIG SET maxmemory 1")
    wait_for(lambda: client.info("list_spilled_blocks") > 0)
    client("CONFIG SET maxmemory 1mb"), rewrite(client)
    client.pipeline([["RPUSH", "q", job] for job in JOBS])
    client.pipeline([["LPOP", "other"]] * 100)
    assert client.info("spill_pinned_bytes") > 0 and client.info("list_spilled_blocks") > 0
    client("DEL q")
    wait_for(lambda: client.info("list_spilled_blocks") == 0)
    assert rewrites_begun(client) == [1]


@pytest.mark.parametrize("until, value", [(1001, b"1"), (1005, b"2")])
def test_a_salvage_does_not_pass_a_time_that_damage_hides(until, value, exported, tmp_path):
    (tmp_path / "old").mkdir()
    parts = [b"#TS:1000\r\n", encode("SET", "a", 1), b"?TS:1001\r\n", encode("INCR", "a")]
    parts += [b"#TS:1005\r\n", encode("INCR", "a")]
    (tmp_path / "old/appendonly.aof").write_bytes(b"".join(parts))
    assert exported(tmp_path / "old", until, "--salvage") == {b"a": value}


def test_the_commands_that_delete_many_keys_do_not_count_as_growth_but_later_ones_do(start):
    server = start("--appendonly", "yes")
    client, names = server.connect(), [b"%0200d" % n for n in range(10_000)]
    client("MSET", *(word for name in names for word in (name, 1)))
    rewrite(client)
    client("CONFIG SET auto-aof-rewrite-min-size 1mb"), client("DEL", *names)
    assert client.info("aof_current_size") > max(2 * client.info("aof_base_size"), 1 << 20)
    assert rewrites_begun(client) == [1]
    client = server.crash_and_restart()
    client("CONFIG SET auto-aof-rewrite-min-size 1mb")
    assert rewrites_begun(client) == [0]
    client.pipeline([["RPUSH", "q", bytes(100_000)], ["LPOP", "q"]] * 120)
    wait_for(lambda: client.info("aof_rewrites") == 1)


@pytest.mark.parametrize(
    "fault, harmless, decisive", [("later", 3500, 3600), ("free", 99 << 20, 20 << 20)]
)
def test_the_rewrite_comes_after_an_hour_or_if_the_disk_runs_short(
    fault, harmless, decisive, start_faulty, faults
):
    def set_fault(size):
        with (faults / fault).open("a") as file:
            file.truncate(size)

    client = start_faulty(*SPILLING).connect()
    store_backlog(client)
    client("DEL q")
    wait_for(lambda: client.info("list_spilled_blocks") == 0)
    set_fault(harmless)
    assert rewrites_begun(client) == [1]
    set_fault(decisive)
    wait_for(lambda: client.info("aof_rewrites") == 2 and client.info("spill_pinned_bytes") == 0)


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
