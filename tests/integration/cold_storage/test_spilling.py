"""Job backlogs that are larger than maxmemory, and so spill to disk."""
import itertools
import os
import random
import re
import stat

import pytest

from support.cold import MB, data_bytes, spill_file
from support.commands import LISTS, OUR_LISTS, SORTS, Commands
from support.harness import RELEASE, Error, block, contents, wait_for
from support.payloads import small_jobs

JOBS = list(itertools.islice(small_jobs(2), 60_000))
SPILLING = ["--maxmemory", "1mb", "--spill-max", "1gb"]
LOGGED = ["--appendonly", "yes"]


def push(client, elements, command="RPUSH", key="q", at_once=50):
    """Push the elements in batches. Returns the first error reply, or None."""
    replies = client.pipeline(
        [[command, key, *elements[at : at + at_once]] for at in range(0, len(elements), at_once)]
    )
    return next((reply for reply in replies if isinstance(reply, Error)), None)


def drain(client, command="LPOP", key="q"):
    return [job for some in iter(lambda: client(command, key, 700), None) for job in some]


def damage(server):
    with open(spill_file(server), "r+b") as file:
        file.seek(os.fstat(file.fileno()).st_size // 2)
        file.write(b"damage")


def test_the_settings(prepare, start, tmp_path):
    assert "needs a maxmemory" in prepare("--maxmemory 0", "--spill-max 1gb").fail_to_start()
    assert "cannot spill to nowhere" in prepare(*SPILLING, "--spill-dir", "nowhere").fail_to_start()
    (tmp_path / "scratch").mkdir()
    server = start("--maxmemory 0", "--spill-dir", tmp_path / "scratch")
    client = server.connect()
    assert "needs a maxmemory" in client("CONFIG SET spill-max 1gb")
    assert "can't set" in client("CONFIG SET spill-dir /")
    push(client, JOBS), push(client, [os.urandom(200) for _ in range(10_000)], key="noise")
    client("CONFIG SET maxmemory 1mb")
    wait_for(lambda: str(client("SET k v")).startswith("OOM"))
    assert client("CONFIG SET spill-max 1gb") == "OK"
    assert client("RPUSH q x") == len(JOBS) + 1
    assert os.readlink(spill_file(server)).startswith(str(tmp_path / "scratch"))
    assert stat.S_IMODE(spill_file(server).stat().st_mode) == 0o600
    assert not list((tmp_path / "scratch").iterdir())
    assert "needs a maxmemory" in client("CONFIG SET maxmemory 0")
    client("CONFIG SET maxmemory 0 spill-max 0")
    assert drain(client) == [*JOBS, b"x"]


@pytest.mark.parametrize("pushing, popping", [("RPUSH", "LPOP"), ("LPUSH", "RPOP")])
def test_a_backlog_is_pushed_searched_killed_reloaded_and_drained(start, pushing, popping):
    server = start("--maxmemory", "3mb", "--spill-max", "1gb", *LOGGED, program=RELEASE)
    client = server.connect()
    client("CONFIG SET auto-aof-rewrite-min-size 20mb")
    jobs = [b"%d%b" % (copy, job) for copy in range(6) for job in JOBS]
    assert push(client, jobs, pushing) is None
    assert client(popping, "q", 10_000) == jobs[:10_000]
    assert client.info("list_spill_reads") == 0
    assert client("LREM", "q", 1, jobs.pop(200_000)) == 1
    assert client.info("list_spill_reads") < 20
    assert server.peak_bytes() < 18 * MB
    client = server.crash_and_restart()
    assert client.info("list_spilled_bytes") > 8 * MB
    assert drain(client, popping) == jobs[10_000:]
    assert server.peak_bytes() < 18 * MB
    wait_for(lambda: spill_file(server).stat().st_blocks == spill_file(server).stat().st_size == 0)


@pytest.mark.parametrize("size, flags", [(200, []), (20_000, []), (2 * MB, []), (0, ["no"])])
def test_what_does_not_shrink_is_spilled_too(start, size, flags):
    server = start("--maxmemory", "8mb", "--spill-max", "1gb", "--compression", *flags or ["yes"])
    client = server.connect()
    jobs = [os.urandom(size) for _ in range(20 * MB // size)] if size else JOBS * 2
    assert push(client, jobs, at_once=1 if size > 200 else 50) is None
    assert client("LPOS", "q", jobs[-3], "RANK", -1) == len(jobs) - 3
    assert client("SAVE") == "OK"
    assert drain(client) == jobs
    assert drain(server.crash_and_restart()) == jobs


def test_at_list_spill_max_pops_go_on_and_their_space_is_used_again(start):
    server = start("--maxmemory", "1mb", "--spill-max", "600kb")
    client, held = server.connect(), []
    for _ in range(4):
        before = client("LLEN q")
        assert push(server.connect(), JOBS).endswith("spill-max is reached")
        held += JOBS[: client("LLEN q") - before]
        assert len(held) > 30_000
        assert spill_file(server).stat().st_size <= 600 << 10
        assert client("LPOP q 29000") == held[:29_000]
        del held[:29_000]


def test_counts_and_filters_have_to_fit(start):
    client = start("--maxmemory", "600kb", "--spill-max", "1gb", program=RELEASE).connect()
    assert "counts and filters" in push(client, JOBS * 5)
    assert client("MEMORY USAGE q") / client("LLEN q") < 3.2
    assert client("LPOP q") == JOBS[0]


def test_the_list_that_is_furthest_from_being_popped_goes_first(start):
    client = start(*SPILLING).connect()
    push(client, JOBS[:3000], key="short"), push(client, JOBS)
    assert drain(client, key="short") == JOBS[:3000]
    assert client.info("list_spill_reads") == 0


def test_the_disk_keeps_a_reserve(start_faulty, faults):
    with open(faults / "free", "wb") as disk:
        disk.truncate(36 * MB)
    client = start_faulty(*SPILLING, "--save", "3600 1", "--appendonly", "no").connect()
    assert push(client, JOBS).endswith("the disk is down to its reserve")
    assert 8 * MB < client.info("list_unpacked_bytes") < 9.5 * MB
    assert client("LPOP q") == JOBS[0]
    (faults / "free").unlink()
    assert push(client, JOBS) is None


def test_a_write_that_fails_loses_nothing(start_faulty, faults):
    server = start_faulty(*SPILLING)
    client = server.connect()
    push(client, JOBS[:40_000])
    (faults / "pwrite").touch()
    assert push(client, JOBS[40_000:]).endswith("No space left on device")
    assert client.info("list_spill_write_errors") > 0
    assert "Cannot write the spill" in server.log
    (faults / "pwrite").unlink()
    wait_for(lambda: data_bytes(client) < MB)
    assert push(client, JOBS[client("LLEN q") :]) is None
    assert drain(client) == JOBS


def test_a_read_that_fails_changes_nothing(start_faulty, faults):
    server = start_faulty(*SPILLING, *LOGGED)
    client = server.connect()
    jobs = [b"common" if i % 100 == 0 else job for i, job in enumerate(JOBS)]
    push(client, jobs)
    (faults / "pread").touch()
    lines = """LINDEX q 50000|LRANGE q 0 -1|LSET q 50000 x|LREM q 0 common|LREM q -9 common|LPOS q
        common COUNT 0|LTRIM q 5 50001|LPOP q 50000|RPOP q 9000|LMPOP 1 q LEFT COUNT 60000|SORT q
        ALPHA STORE r|DUMP q|LREMAT q 50000|LINSERTAT q 50000 x|LPUSHBOUND q 50000 EVICT x|LMOVEM q
        r RIGHT LEFT COUNT 9000 BULK|BLMPOP 0 1 q RIGHT COUNT 9000|DEBUG LISTPACK q 300"""
    for command in [line.split() for line in lines.split("|")] + [
        ["LREM", "q", 1, jobs[50_001]],
        ["LINSERT", "q", "AFTER", jobs[50_001], "x"],
    ]:
        assert re.match("IOERR elements .* Input/output error", client(*command)), command
    assert client.info("list_spill_read_errors") >= 20
    assert "A restart recovers" in server.log
    assert client("COPY q copy") == client("DEL copy") == 1
    (faults / "pread").unlink()
    assert contents(client) == contents(server.crash_and_restart()) == {(0, b"q"): (jobs, -1)}


def test_a_damaged_block_stops_pops_and_saves_until_it_is_dropped(start):
    server = start(*SPILLING, "--save", "3600 1")
    client = server.connect()
    push(client, JOBS), client("SAVE")
    saved = (server.directory / "dump.rdb").read_bytes()
    damage(server)
    first, last = map(int, re.findall(r"\d+", client("LRANGE q 0 -1")))
    assert "spilled block" in client("SAVE")
    assert client("BGSAVE") == "Background saving started"
    wait_for(lambda: client.info("rdb_bgsave_in_progress") == 0)
    assert (server.directory / "dump.rdb").read_bytes() == saved
    assert client("LPOP", "q", first) == JOBS[:first]
    for line in ("LPOP q", "BLPOP q 0", "LINDEX q 0"):
        assert client(line).endswith("its checksum is wrong")
    client("CONFIG SET stop-writes-on-bgsave-error no")
    assert client("LMOVE q r LEFT LEFT").startswith("IOERR")
    assert client("EXISTS r") == 0
    assert client("LPUSH q x") > 1
    assert client("LPOP q") == b"x"
    errors = client.info("list_spill_read_errors")
    assert client("LTRIM", "q", last - first + 1, -1) == client("SAVE") == "OK"
    assert drain(client) == JOBS[last + 1 :]
    assert client.info("list_spill_read_errors") == errors


def test_a_restart_recovers_a_damaged_block_of_a_scratch_file(start, tmp_path):
    server = start(*SPILLING, *LOGGED, "--save", "3600 1", "--spill-dir", tmp_path)
    client = server.connect()
    push(client, JOBS)
    damage(server)
    client("BGREWRITEAOF")
    wait_for(lambda: client.info("aof_last_bgrewrite_status") == "err")
    assert server.stop() == 0
    assert drain(server.start().connect()) == JOBS


def test_a_child_saves_what_was_there_while_the_list_changes(start_faulty, faults):
    server = start_faulty(*SPILLING)
    client = server.connect()
    push(client, JOBS)
    (faults / "stall").touch()
    client("BGSAVE")
    wait_for((faults / "stalled").exists)
    assert client("DEL q") == 1
    assert push(client, JOBS[::-1]) is None
    (faults / "stall").unlink()
    assert drain(client) == JOBS[::-1]
    wait_for(
        lambda: client.info("rdb_bgsave_in_progress") == client.info("list_spill_file_bytes") == 0
    )
    assert drain(server.crash_and_restart()) == JOBS


def test_writes_all_over_it_spill_again_as_they_go(start):
    server = start("--maxmemory", "3mb", "--spill-max", "1gb", program=RELEASE)
    client = server.connect()
    jobs = [b"common" if i % 10 == 0 else job for i, job in enumerate(JOBS * 6)]
    push(client, jobs)
    client("EVAL", "for i = 1, 3000 do redis.call('lset', 'q', i * 110 + 1, i) end", 0)
    assert client("LREM q 0 common") == 36_000
    assert client("COPY q r") == 1
    assert server.peak_bytes() < 20 * MB
    for i in range(1, 3001):
        jobs[i * 110 + 1] = b"%d" % i
    assert drain(client) == drain(client, key="r") == [job for job in jobs if job != b"common"]


def test_a_removal_that_cannot_spill_is_refused(start):
    client = start("--maxmemory", "1mb", "--spill-max", "4mb").connect()
    jobs = [b"common" if i % 100 == 0 else job for i, job in enumerate(JOBS * 2)]
    assert push(client, jobs) is None
    assert client("LREM q 0 common").startswith("OOM")
    assert client("LREM q 20 common") == 20
    assert client("LLEN q") == len(jobs) - 20


def test_a_waiter_is_served_from_a_list_that_comes_spilled(start):
    server = start(*SPILLING)
    client = server.connect()
    push(client, JOBS)
    worker = block(server, "BLMPOP 0 1 r RIGHT COUNT 5000")
    client("RESTORE", "r", 0, client("DUMP q"))
    assert worker.read() == [b"r", JOBS[:-5001:-1]]


def test_every_command_gives_the_same_on_spilled_lists(start):
    flags = [*LOGGED, "--list-max-listpack-size", 20]
    servers = [start(*flags, "--maxmemory", "900kb", "--spill-max", "1gb"), start(*flags)]
    forms = LISTS.replace("ltrim L I I", "llen L").replace("lrange L 0 -1", "llen L")
    sorts = SORTS.split("|")[0].replace("[store K]", "")
    chance, commands = random.Random(1), Commands(2, forms, OUR_LISTS.split("\n", 2)[2], sorts)
    for server, key in itertools.product(servers, ("l0", "l1", "l2")):
        push(
            server.connect(), [JOBS[i] if i % 90 else "abcd"[i % 4] for i in range(12_000)], key=key
        )
    spilled, plain = (server.connect() for server in servers)
    for _ in range(4):
        batch = [
            [chance.randrange(-11_000, 11_000) if word in (100, -100) else word for word in command]
            for command in commands.take(200)
        ]
        assert spilled.info("list_spilled_blocks") > 0
        assert spilled.pipeline(batch) == plain.pipeline(batch)
    assert contents(servers[0].crash_and_restart()) == contents(plain)
