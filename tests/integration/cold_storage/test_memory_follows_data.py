"""The memory of compressed and spilled lists depends on the current data, not on past activity."""
import os
import random

import pytest

from support.cold import MB, TEXTS, data_bytes, fill_queues, push
from support.harness import RELEASE, wait_for

SPILLING = ["--spill-max", "1gb"]


@pytest.mark.parametrize("command, length", [("RPUSH", 150), ("LPUSH", 1000)])
def test_a_restart_compresses_afterwards_to_what_the_running_server_took(start, command, length):
    server = start(program=RELEASE)
    client = server.connect()
    empty, raw = data_bytes(client), fill_queues(client, 200, length, command)
    client.pipeline([["LPOP", f"q{i}", 45] for i in range(200)])
    client("SAVE")
    twin = start(program=RELEASE, directory=server.directory.with_name("twin"))
    twin.kill()
    os.link(server.directory / "dump.rdb", twin.directory / "dump.rdb")
    restarted = twin.start().connect()
    wait_for(lambda: data_bytes(restarted) - empty < raw * 0.45)
    wait_for(lambda: data_bytes(client) == pytest.approx(data_bytes(restarted), rel=0.1))


def test_turning_compression_on_reaches_old_lists(start):
    client = start("--compression", "no", "--maxmemory", "1gb", *SPILLING).connect()
    raw = fill_queues(client, 10, 2000)
    client("CONFIG SET maxmemory 1mb")
    wait_for(lambda: data_bytes(client) < MB)
    client("CONFIG SET maxmemory 1gb")
    fill_queues(client, 10, 2000)
    client("CONFIG SET compression yes")
    wait_for(lambda: data_bytes(client) < MB + raw / 3)


def test_jobs_in_flight_stay_uncompressed_beside_a_spilled_backlog_and_in_replay(start):
    server = start("--maxmemory", "3mb", *SPILLING, "--appendonly", "yes", program=RELEASE)
    client, chance, busy = server.connect(), random.Random(1), TEXTS[:1000]
    for _ in range(5):
        push(client, "backlog", TEXTS)
    push(client, "busy", busy)
    commands = []
    for job in TEXTS[1000:11_000]:
        busy.append(job)
        commands += [["RPUSH", "busy", job], ["LREM", "busy", 1, busy.pop(chance.randrange(1001))]]
    client.pipeline(commands)
    assert client.info("list_spilled_blocks") > 0
    assert client.info("list_blocks_opened") < 100
    client = server.crash_and_restart()
    assert client.info("list_blocks_opened") < 100
    assert client("LRANGE busy 0 -1") == busy


def test_reading_all_over_decompresses_a_list_and_one_pass_does_not(client):
    push(client, "first", TEXTS)
    client("RESTORE", "q", 0, client("DUMP first")), client("DEL first")
    blocks = client.info("list_blocks")
    client.pipeline([["LRANGE", "q", at, at + 29] for at in range(0, len(TEXTS), 30)])
    client.pipeline([["LINDEX", "q", at] for at in range(len(TEXTS))])
    assert client.info("list_blocks") == blocks > 100
    indexes = random.Random(1).choices(range(len(TEXTS)), k=5000)
    reads = [["LINDEX", "q", at] for at in indexes]
    assert client.pipeline(reads) == [TEXTS[at] for at in indexes]
    assert client.info("list_blocks") < blocks / 10
    wait_for(lambda: client.info("list_blocks") > blocks * 0.9)
    client("CONFIG", "SET", "maxmemory", data_bytes(client))
    client.pipeline(reads)
    assert client.info("list_blocks") > blocks * 0.9


def test_a_lower_limit_is_reached_in_the_background(start):
    client = start(program=RELEASE).connect()
    push(client, "q", [os.urandom(1000) for _ in range(50_000)])
    settings = ["CONFIG", "SET", "maxmemory", "4mb", "spill-max", "1gb"]
    _, pushed, info = client.pipeline([settings, ["RPUSH", "other", "x"], ["INFO", "memory"]])
    assert pushed == 1
    assert int(info.split(b"list_spilled_bytes:")[1].split()[0]) < 2 * MB
    wait_for(lambda: data_bytes(client) <= 4 * MB)


def test_small_holes_in_the_spill_file_take_large_blocks(start):
    client = start("--maxmemory", "1mb", "--spill-max", "4mb").connect()
    while client.info("list_spilled_bytes") < 3.7 * MB:
        client.pipeline([["RPUSH", key, *TEXTS[:150]] for key in "ab"] * 5)
    client("DEL a")
    jobs = [os.urandom(1000) for _ in range(1800)]
    assert push(client, "c", jobs)[-1] == len(jobs)
    assert client("LRANGE c 0 -1") == jobs
    assert client.info("list_spill_file_bytes") <= 4 * MB


@pytest.mark.parametrize("pushing, popping", [("RPUSH", "LPOP"), ("LPUSH", "RPOP")])
def test_large_jobs_at_the_ends_of_a_few_queues_are_spilled_too(start, pushing, popping):
    client = start("--maxmemory", "8mb", "--spill-max", "1gb").connect()
    jobs = [b"%d %b" % (i, b"".join(TEXTS[:6000])) for i in range(3)]
    for queue in range(10):
        assert [client(pushing, queue, job) for job in jobs] == [1, 2, 3]
    for queue in range(10):
        assert [client(popping, queue) for _ in jobs] == jobs
