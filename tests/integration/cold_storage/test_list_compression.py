"""Long lists whose middles have been compressed."""
import itertools
import os
import random

import pytest

from support.cold import MB, data_bytes, push
from support.commands import LISTS, OUR_LISTS, SORTS, Commands
from support.harness import RELEASE, contents, wait_for
from support.payloads import new_id, small_jobs

JOBS = list(itertools.islice(small_jobs(1), 100_000))
RAW = sum(map(len, JOBS))


def wait_until_compressed(client, key="q"):
    wait_for(lambda: client("MEMORY", "USAGE", key) < RAW / 4.8)


@pytest.fixture
def server(start):
    """A server that holds JOBS in the list q, compressed while loading for lack of room."""
    server = start(program=RELEASE)
    push(server.connect(), "q", JOBS)
    server.connect()("SAVE")
    server.command += ["--maxmemory", "1mb"]
    server.crash_and_restart()("CONFIG SET maxmemory auto")
    return server


@pytest.mark.parametrize("command", ["RPUSH", "LPUSH"])
def test_a_cold_backlog_is_compressed_and_its_memory_goes_back(start, command):
    server = start("--list-compress-depth", 5, program=RELEASE)
    client, empty = server.connect(), server.resident_bytes()
    push(client, "q", JOBS, command)
    wait_until_compressed(client)
    wait_for(lambda: server.resident_bytes() < empty + RAW / 3)
    assert client.info("list_unpacked_bytes") > RAW * 0.99 > 5 * client.info("list_packed_bytes")
    pop = "LPOP" if command == "RPUSH" else "RPOP"
    assert client(pop, "q", 5000) == JOBS[:5000]
    count = int(client("DEBUG LISTPACK q").split()[2].split(b":")[1])
    compressed = [
        b"block:zstd" in client("DEBUG", "LISTPACK", "q", n) for n in (0, 4, 20, count - 5)
    ]
    assert compressed == [False, False, True, False]
    assert client(pop, "q", len(JOBS)) == JOBS[5000:]
    assert client.info("list_blocks") == 0


@pytest.mark.parametrize("command,pop", [("RPUSH", "LPOP"), ("LPUSH", "RPOP")])
def test_a_burst_into_a_deep_list_is_compressed_as_it_comes(start, command, pop):
    client = start(program=RELEASE).connect()
    script = "for _ = 1, 1000 do redis.call(KEYS[1], 'q', unpack(ARGV)) end"
    client.pipeline([["MULTI"], ["EVAL", script, 1, command, *JOBS[:500]]])
    client("MEMORY USAGE q")
    pushed = 1000 * sum(map(len, JOBS[:500]))
    assert 32 * MB < client("EXEC")[-1] < 32 * MB + pushed / 6
    assert pushed > 90 * MB
    assert all(client(pop, "q", 50_000) == JOBS[:500] * 100 for _ in range(10))


@pytest.mark.parametrize("distinct,most_bytes", [(50_000, 18.5), (20, 5)])
@pytest.mark.parametrize("flags", [[], ["--spill-max", "1gb"]])
def test_ids_take_little_more_than_their_random_bits(start, distinct, most_bytes, flags):
    chance = random.Random(1)
    ids = [new_id(chance).encode() for _ in range(distinct)]
    ids += chance.choices(ids, k=50_000 - distinct)
    server = start()
    push(server.connect(), "q", ids)
    server.connect()("SAVE")
    server.command += ["--maxmemory", "400kb" if flags else "100kb", *flags]
    client = server.crash_and_restart()
    compressed = client.info("list_unpacked_bytes") / 38
    assert compressed > 45_000
    assert client.info("list_packed_bytes") < compressed * most_bytes
    gone = ids[25_000]
    ids.remove(gone)
    assert client("LREM", "q", 1, gone) == 1
    assert client("LRANGE q 0 -1") == ids


def test_what_is_not_compressed(start):
    client = start("--compression", "no").connect()
    push(client, "q", JOBS[:5000])
    client("CONFIG", "SET", "maxmemory", 500_000)
    assert client("RPUSH q x").startswith("OOM")
    assert client.info("list_blocks") == 0
    client("CONFIG SET compression yes")
    assert client("RPUSH q x") == 5001
    client.pipeline([["FLUSHALL"], ["CONFIG", "SET", "maxmemory", 0]])
    push(client, "noise", [os.urandom(200) for _ in range(2000)])
    client.pipeline([["RPUSH", "huge", "x" * 2 * MB]] * 4 + [["CONFIG", "SET", "maxmemory", 1]])
    wait_for(lambda: str(client("RPUSH q x")).startswith("OOM"))  # Once it has tried everything.
    assert client.info("list_blocks") == 0


def test_loading_and_reading_leave_a_list_compressed(server, client):
    assert server.peak_bytes() < RAW / 4 + 8 * MB
    before, opened = data_bytes(client), client.info("list_blocks_opened")
    assert client("LINDEX q 54321") == JOBS[54321]
    assert client.info("list_blocks_opened") == opened + 1
    assert client("LPOS", "q", JOBS[87654]) == 87654
    assert client.info("list_blocks_opened") < opened + 8
    client("CONFIG", "SET", "maxmemory", before + 1000)
    for at in range(0, len(JOBS), 1000):
        assert client("LRANGE", "q", at, at + 999) == JOBS[at : at + 1000]
    assert client("SORT_RO q ALPHA DESC LIMIT 3 2") == sorted(JOBS)[::-1][3:5]
    assert client("SET k v") == client("SAVE") == "OK"
    assert 0 < client.info("list_cache_bytes") < 9 * MB
    assert server.peak_bytes() < RAW / 4 + 17 * MB
    wait_for(lambda: client.info("list_cache_bytes") == 0)


@pytest.mark.parametrize(
    "line", ["COPY q other", "SORT q BY nosort STORE other", "RESTORE other 0"]
)
def test_a_copied_list_is_compressed_from_the_start(client, line):
    client(*line.split(), *([client("DUMP q")] if "RESTORE" in line else []))
    assert client("MEMORY USAGE other") < RAW / 4.5
    client("DEL q")
    assert client("LRANGE other 0 -1") == JOBS
    assert client("LPOS", "other", JOBS[777]) == 777


def test_writes_all_over_a_list_recompress_as_they_go(start):
    client = start(program=RELEASE).connect()
    jobs = [b"common" if i % 10 == 0 else job for i, job in enumerate(JOBS * 3)]
    client("CONFIG", "SET", "maxmemory", 16 * MB)
    push(client, "q", jobs)
    client("CONFIG SET maxmemory 0")
    script = """for i = 1, 3000 do
        redis.call('lset', 'q', i * 89, i)
        redis.call('lremat', 'q', i * 83)
    end"""
    replies = client.pipeline(
        [
            ["MULTI"],
            ["LREM", "q", 0, "common"],
            ["MEMORY", "USAGE", "q"],
            ["EVAL", script, 0],
            ["MEMORY", "USAGE", "q"],
            ["EXEC"],
        ]
    )[-1]
    assert replies[0] == 30_000
    assert max(replies[1], replies[3]) < 24 * MB
    jobs = [job for job in jobs if job != b"common"]
    for i in range(1, 3001):
        jobs[i * 89] = b"%d" % i
        del jobs[i * 83]
    assert client("LRANGE q 0 -1") == jobs
    opened = client.info("list_blocks_opened")
    assert client("LTRIM q 100000 101000") == "OK"
    assert client.info("list_blocks_opened") < opened + 5


def test_replaying_edits_neither_thrashes_nor_decompresses_the_list(start):
    server = start("--appendonly", "yes", "--compression", "no", program=RELEASE)
    client, chance = server.connect(), random.Random(1)
    push(client, "q", JOBS)
    client.pipeline([["LINSERTAT", "q", 50_000, "new"], ["LREMAT", "q", 50_200]] * 2000)
    for job in chance.sample(JOBS[60_000:], 500) + chance.sample(JOBS[1000:40_000], 500):
        assert client.pipeline([["LPOP", "q"], ["LREM", "q", 1, job]])[1] == 1
    data = contents(client)
    server.command[server.command.index("no")] = "yes"
    client = server.crash_and_restart()
    assert client.info("list_blocks_opened") < 1500
    assert client("MEMORY USAGE q") < RAW / 4.8
    assert contents(client) == data


@pytest.mark.parametrize(
    "lines",
    [
        "LPUSH q x, LPOP q",
        "RPUSH q x, RPOP q",
        "LPUSH q x, RPUSH q x, LPOP q, RPOP q",
        "LPUSH q x, LREM q 1 x",
        "RPUSH q x, LREM q -1 x",
        "RPUSH q x, LREM q 0 x",
        "LPUSH q x, LSET q 0 y, LTRIM q 1 -1",
    ],
)
def test_pushing_and_popping_one_job_does_not_recompress_a_block_each_time(start, lines):
    server = start("--appendonly", "yes", "--maxmemory", "1mb", "--spill-max", "1gb")
    client = server.connect()
    push(client, "q", JOBS[:30_000])
    cycle = [
        [JOBS[-1] if word == "x" else word for word in line.split()] for line in lines.split(",")
    ]
    for job in JOBS[30_000:30_250]:  # Enough for the end to cross a block boundary.
        client.pipeline([[cycle[0][0], "q", job], *cycle * 30])
    assert client.info("list_blocks_opened") < 20  # In 7,500 cycles.
    data = contents(client)
    client = server.crash_and_restart()
    assert client.info("list_blocks_opened") < 20
    assert contents(client) == data


@pytest.mark.parametrize("command", ["LPUSH", "RPUSH"])
def test_a_list_that_grows_at_the_limit_compresses_each_job_once(start, command):
    client = start("--maxmemory", "1mb", "--spill-max", "1gb").connect()
    for at in range(0, 40_000, 20):
        client(command, "q", *JOBS[at : at + 20])
    assert client.info("list_spilled_bytes") > 0
    assert client.info("list_blocks_opened") < 5


def test_near_maxmemory_the_server_compresses_before_it_refuses(start):
    server = start("--maxmemory", "3mb", "--appendonly", "yes", program=RELEASE)
    client = server.connect()
    taken = max(reply for reply in push(client, "q", JOBS) if isinstance(reply, int))
    assert 70_000 < taken < len(JOBS)
    assert client("RPUSH q x").startswith("OOM")
    assert server.crash_and_restart()("LPOP", "q", len(JOBS)) == JOBS[:taken]


def test_a_background_save_during_a_drain(server, client):
    client.pipeline([["BGSAVE"]] + [["LPOP", "q", 100]] * 900)
    wait_for(lambda: client.info("rdb_bgsave_in_progress") == 0)
    assert server.crash_and_restart()("LRANGE q 0 -1") == JOBS


def test_every_command_gives_the_same_on_compressed_lists(start):
    flags = ["--appendonly", "yes", "--list-max-listpack-size", 20]
    servers = [start(*flags), start(*flags, "--compression", "no")]
    chance, commands = random.Random(1), Commands(
        1,
        LISTS.replace("ltrim L I I", "llen L").replace("lrange L 0 -1", "llen L"),
        OUR_LISTS.split("\n", 2)[2],
        SORTS.split("|")[0].replace("[store K]", ""),
    )
    for server in servers:
        for key in ("l0", "l1", "l2"):
            push(server.connect(), key, [JOBS[i] if i % 9 else "abcd"[i % 4] for i in range(3000)])
    compressed, plain = (server.crash_and_restart() for server in servers)
    for _ in range(12):
        batch = [
            [chance.randrange(-2500, 2500) if word in (100, -100) else word for word in command]
            for command in commands.take(300)
        ]
        for key in ("l0", "l1", "l2"):  # Lists this busy do not stay compressed.
            compressed("RESTORE", key, 0, compressed("DUMP", key) or "", "REPLACE")
        assert compressed.info("list_blocks") > 0
        assert compressed.pipeline(batch) == plain.pipeline(batch)
    assert contents(servers[0].crash_and_restart()) == contents(plain)
