"""Strings, hashes, sorted sets and streams that are compressed and spilled."""
import itertools
import os
import random

import pytest

from support.cold import MB, TEXTS, await_cold, run, set_all, spill_file, spilling
from support.harness import RELEASE, Error, block, catch_up, contents, follow, make_all_cold
from support.harness import wait_for
from support.layouts import LAYOUTS

LARGE = b"".join(TEXTS[:500])
# Resident bytes for each job: a fifth more than is usual, and well below what plain jobs take.
MOST_BYTES = dict(bullmq=153, rq=237, retries=209, results=241, one_hash=256, stream=93)


def jobs_of(layout, count):
    return list(itertools.islice(LAYOUTS[layout](1), count))


def store(client, jobs):
    run(client, (command for storing, _, _ in jobs for command in storing))


def read(client, jobs):
    return run(client, (reading for _, reading, _ in jobs))


def one_of_each(client):
    client("SET", "string", TEXTS[0]), client("SET", "large", LARGE)
    client("HSET", "hash", "data", TEXTS[1], "state", "waiting")
    client("HSET", "table", *(word for pair in enumerate(TEXTS[:600]) for word in pair))
    run(client, (["XADD", "stream", number + 1, "job", TEXTS[number]] for number in range(900)))
    client("XGROUP CREATE stream g 0"), client("XREADGROUP GROUP g c COUNT 50 STREAMS stream >")
    client("ZADD", "zset", *(word for text in TEXTS[:200] for word in (len(text), text)))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_backlog_takes_little_memory_also_while_it_loads(start, layout):
    server = start(program=RELEASE)
    client, jobs = server.connect(), jobs_of(layout, 120_000)
    most = server.resident_bytes() + MOST_BYTES[layout] * len(jobs)
    store(client, jobs)
    wait_for(lambda: server.resident_bytes() <= most, pause=0.1)
    some = read(client, jobs[::50])
    assert client("SAVE") == "OK"
    client = server.crash_and_restart()
    assert server.peak_bytes() < most + 3 * MB
    assert read(client, jobs[::50]) == some


@pytest.mark.parametrize(
    "layout, limit", [("bullmq", "3mb"), ("one_hash", "4mb"), ("stream", "1mb")]
)
def test_a_backlog_is_spilled_killed_reloaded_and_drained(start, layout, limit):
    server = start(*spilling(limit), "--appendonly", "yes", "--auto-aof-rewrite-min-size", "6mb")
    client, plain, jobs = (
        server.connect(),
        start("--compression", "no").connect(),
        jobs_of(layout, 32_000),
    )
    store(client, jobs), store(plain, jobs)
    assert client.info("spilled_value_bytes") > MB / 4
    wait_for(lambda: client.info("aof_rewrites") and not client.info("aof_rewrite_in_progress"))
    client = server.crash_and_restart()
    assert client.info("spilled_values") > 0
    assert read(client, jobs) == read(plain, jobs)
    run(client, (command for _, _, taking in jobs for command in taking))
    assert client.info("spilled_values") == client.info("cold_value_plain_bytes") == 0
    # Deleted jobs would keep their space for an hour.
    wait_for(lambda: "started" in client("BGREWRITEAOF"))
    wait_for(
        lambda: spill_file(server).stat().st_size == client.info("compression_dictionaries") == 0
    )


@pytest.mark.parametrize(
    "size, compression", [(300, "yes"), (100_000, "yes"), (3 * MB, "yes"), (0, "no")]
)
def test_what_does_not_shrink_is_spilled_too(start, size, compression):
    client = start(*spilling("8mb"), "--compression", compression).connect()
    values = [os.urandom(size) for _ in range(15 * MB // size)] if size else [LARGE] * 200
    set_all(client, values[::2])
    run(client, (["HSET", f"h{n}", "data", value, "n", n] for n, value in enumerate(values[1::2])))
    assert client.info("compressed_values") == 0
    assert client.info("spilled_value_bytes") > 6 * MB
    assert run(client, (["GET", f"k{n}"] for n in range(len(values[::2])))) == values[::2]
    assert run(client, (["HGET", f"h{n}", "data"] for n in range(len(values) // 2))) == values[1::2]


def test_the_settings_reach_old_values(start):
    client = start("--compression", "no", "--maxmemory", "1gb").connect()
    assert client("CONFIG GET compression") == [b"compression", b"no"]
    set_all(client, TEXTS), one_of_each(client)
    before, size = contents(client), client("MEMORY USAGE large")
    assert client.info("compressed_values") == 0
    client("CONFIG SET compression yes")
    await_cold(client, len(TEXTS) + 800)
    wait_for(lambda: client("MEMORY USAGE large") < size / 3)
    assert client("CONFIG SET spill-max 1gb maxmemory 1mb") == "OK"
    assert client("CONFIG GET spill-max")[1] == b"%d" % (1 << 30)
    wait_for(
        lambda: client("MEMORY USAGE large") < 100 and client.info("spilled_values") > len(TEXTS)
    )
    assert contents(client) == before


def test_keys_that_are_in_use_stay_plain(client):
    set_all(client, TEXTS)
    await_cold(client, len(TEXTS))
    uses = [["APPEND", "k0", "x"], ["SET", "k1", TEXTS[1]], ["GET", "k2"], ["INCR", "n"]]
    uses += [["HSET", "job", "data", TEXTS[0]], ["DEL", "lock"], ["SET", "lock", TEXTS[0]]]
    run(client, uses * 10)
    opened = client.info("values_decompressed")
    for number in range(3):  # Each key takes a round or two to be compressed.
        client("SET", f"idle{number}", b"x" * 500)
        wait_for(lambda: run(client, uses) and client(f"MEMORY USAGE idle{number}") < 200)
    assert client.info("values_decompressed") < opened + 10
    assert client.info("compressed_values") == len(TEXTS)


@pytest.mark.parametrize(
    "read", ["GET large", "HGET hash state", "HGETALL table", "ZRANGE zset 0 99"]
)
def test_what_is_read_all_the_time_is_decompressed_even_while_spilling(start, read):
    client = start(*spilling("3mb")).connect()
    one_of_each(client), set_all(client, TEXTS * 2)
    assert client.info("spilled_values") > 0
    reply = client(read)

    def is_plain():
        before = client.info("values_decompressed")
        assert run(client, [read.split()] * 5) == [reply] * 5
        return client.info("values_decompressed") == before

    wait_for(is_plain, 20)


def test_writes_that_change_nothing_stay_within_the_limit(start):
    server = start(*spilling("4mb"), program=RELEASE)
    client = server.connect()
    set_all(client, [LARGE] * 500)
    assert client("EVAL", "for n = 0, 499 do redis.call('GETEX', 'k' .. n) end", 0) is None
    assert server.peak_bytes() < 20 * MB


def test_a_group_reads_a_stream_within_the_limit_while_nothing_can_be_spilled(start_faulty, faults):
    client = start_faulty(*spilling("2mb")).connect()
    jobs = [os.urandom(1000) for _ in range(10_000)]
    run(client, (["XADD", "s", "*", "job", job] for job in jobs))
    client("XGROUP CREATE s g 0"), (faults / "pwrite").touch()
    found = []
    while reply := client("XREADGROUP GROUP g c COUNT 70 STREAMS s >"):
        ids = [entry[0] for entry in reply[0][1]]
        found += [entry[1][1] for entry in client("XCLAIM", "s", "g", "other", 0, *ids)]
        assert client("XACK", "s", "g", *ids) == len(ids)
        assert client.info("used_memory") < 3 * MB
    assert found == jobs


@pytest.mark.parametrize("line", ["ZRANGESTORE copy z 0 -1", "ZUNIONSTORE copy 1 z"])
def test_a_stored_sorted_set_is_compressed_as_it_is_built(start, line):
    server = start(program=RELEASE)
    client = server.connect()
    run(client, (["ZADD", "z", n, text + b" " * 2000] for n, text in enumerate(TEXTS)))
    before = server.peak_bytes()
    assert client(line) == len(TEXTS)
    assert server.peak_bytes() < before + 10 * MB


def test_one_read_leaves_a_value_cold(client):
    set_all(client, TEXTS)
    await_cold(client, len(TEXTS))
    assert run(client, (["GET", f"k{n}"] for n in range(len(TEXTS)))) == TEXTS
    assert client.info("compressed_values") == len(TEXTS)


def test_values_go_cold_wherever_they_have_moved(client):
    for key in "abcd":
        client("SET", key, b"x" * 500)
    client("HSET", "table", *(word for number in range(600) for word in (number, b"y" * 100)))
    run(
        client, map(str.split, ["RENAME a e", "MOVE b 1", "COPY c f", "COPY table t", "SWAPDB 0 2"])
    )
    await_cold(client, 5 + 2 * 600)


def test_a_value_that_cannot_be_read(start_faulty, faults):
    server = start_faulty()
    client = server.connect()
    make_all_cold(client), one_of_each(client)
    before = contents(client)
    client("DEBUG COLD SPILL")
    (faults / "pread").touch()
    unread = "SCAN 0 | KEYS * | TYPE hash | TTL string | EXISTS large | OBJECT ENCODING hash"
    unread += "| HKEYS table | XLEN stream | MEMORY USAGE table | RENAME large l | RENAME l large"
    unread += "| EXPIRE hash 100 | PERSIST hash | ZCOUNT zset 0 300 | XPENDING stream g"
    reads = client.info("list_spill_reads")
    run(client, map(str.split, unread.split("|")))
    assert client.info("list_spill_reads") == reads
    failing = "GET string | MGET none large | APPEND string x | GETDEL string | SET string x GET"
    failing += "| HSET hash a b | HGETALL table | HINCRBY table 5 1 | COPY table t | DUMP hash"
    failing += "| XRANGE stream 60 + | XREADGROUP GROUP g new BLOCK 0 STREAMS stream >"
    failing += (
        "| XDEL stream 70 150 | XTRIM stream MAXLEN 800 | XADD stream * a b | ZRANGE zset 0 -1"
    )
    client("RPUSH names string")
    for line in [*failing.split("|"), "SORT names BY nosort GET * STORE names"]:
        assert client(line).startswith("IOERR a spilled value cannot be read: Input/output"), line
    assert client("EVAL", "return redis.call('HDEL', 'hash', 'state')", 0).startswith("IOERR")
    replies = client.pipeline([["MULTI"], ["HDEL", "hash", "state"], ["DEL", "names"], ["EXEC"]])
    assert replies[-1][0].startswith("IOERR")
    assert replies[-1][1] == 1
    assert isinstance(client("SAVE"), Error)
    assert not list(server.directory.glob("*.rdb"))
    (faults / "pread").unlink()
    assert contents(client) == before
    (faults / "pread").touch()
    run(
        client,
        map(str.split, ["SET string new", "HSET table 5 x", "HDEL table 6", "PEXPIRE large 1"]),
    )
    assert client("XADD", "stream", 999, "job", LARGE) == b"999-0"
    assert client("XTRIM stream MINID 1000") == 901
    assert client("DEL hash table stream zset") == 4
    wait_for(lambda: client.info("spilled_values") == 0)


def test_a_damaged_file_is_noticed(server, client):
    make_all_cold(client), client("SET", "k", TEXTS[0])
    with open(spill_file(server), "r+b") as file:
        file.write(b"damage")
    assert client("GET k") == "IOERR a spilled value cannot be read: its checksum is wrong"


def test_a_blocked_reader_gets_an_entry_that_was_spilled_meanwhile(server, client):
    make_all_cold(client), client("XGROUP CREATE s g 0 MKSTREAM")
    reader = block(server, "XREADGROUP GROUP g c BLOCK 0 STREAMS s >")
    client("XADD", "s", 1, "job", TEXTS[0])
    assert reader.read() == [[b"s", [[b"1-0", [b"job", TEXTS[0]]]]]]


def test_a_child_reads_values_that_are_deleted_meanwhile(start_faulty, faults):
    server = start_faulty()
    client = server.connect()
    make_all_cold(client), one_of_each(client)
    before = contents(client)
    (faults / "stall").touch()
    client("BGSAVE"), wait_for((faults / "stalled").exists)
    client("FLUSHDB ASYNC"), set_all(client, TEXTS[5000:9000])
    (faults / "stall").unlink()
    wait_for(lambda: client.info("rdb_bgsave_in_progress") == 0)
    assert contents(server.crash_and_restart()) == before


def test_redis_follows_and_loads_what_is_cold(start, start_redis):
    first = start()
    primary, replica = first.connect(), start_redis().connect()
    make_all_cold(primary), one_of_each(primary)
    follow(replica, first.port)
    for key in primary("KEYS *"):
        primary("COPY", key, key + b":copy")
        primary("RESTORE", key + b":restored", 0, primary("DUMP", key))
    catch_up(primary, replica)
    assert contents(replica) == contents(primary)
    assert primary.info("spilled_values") > 1800


def test_a_full_file_refuses_producers_and_its_small_holes_are_used_again(start):
    client = start("--maxmemory", "2mb", "--spill-max", "2mb").connect()
    chance, held, names = random.Random(1), {}, itertools.count()
    for _ in range(4):
        while (
            reply := client(
                "SET", name := next(names), value := chance.randbytes(chance.randrange(900, 2000))
            )
        ) == "OK":
            held[name] = value
        assert reply.endswith("spill-max is reached")
        assert client.info("spilled_value_bytes") > 1.9 * MB
        for name in chance.sample(sorted(held), len(held) // 2):
            assert client("GETDEL", name) == held.pop(name)
