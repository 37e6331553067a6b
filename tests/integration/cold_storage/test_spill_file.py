"""How spilled jobs use the disk and the memory: bulk reads, freed space, and what does not fit."""
import random

import pytest

from support.cold import MB, TEXTS, data_bytes, is_oom, run, spill_file, spilling
from support.harness import RELEASE, Error, encode, wait_for

COUNT = 40_000


def job(number, size=150):
    """Return a job that does not compress."""
    return random.Random(number).randbytes(size)


# For each way to store jobs: the commands that add one, read it and remove it.
WAYS = {
    "keys": (lambda n, job: ["SET", n, job], lambda n: ["GET", n], lambda n: ["DEL", n]),
    "hash": (
        lambda n, job: ["HSET", "jobs", n, job],
        lambda n: ["HGET", "jobs", n],
        lambda n: ["HDEL", "jobs", n],
    ),
    "sorted set": (
        lambda n, job: ["ZADD", "jobs", n, job],
        lambda n: ["ZRANGEBYSCORE", "jobs", n, n],
        lambda n: ["ZREMRANGEBYSCORE", "jobs", n, n],
    ),
}


def add_all(client, way):
    run(client, (WAYS[way][0](number, job(number)) for number in range(COUNT)))


def check_jobs(client, way, numbers):
    replies = run(client, map(WAYS[way][1], numbers))
    found = [reply[0] if way == "sorted set" else reply for reply in replies]
    assert found == list(map(job, numbers))


@pytest.mark.parametrize("way", WAYS)
def test_saving_and_draining_read_in_bulk_also_after_a_restart(start, way):
    server = start(*spilling("5mb"), program=RELEASE)
    client = server.connect()
    add_all(client, way)
    assert client.info("spilled_values") > COUNT / 2
    assert client("SAVE") == "OK"
    assert client.info("list_spill_reads") < COUNT / 50
    client = server.crash_and_restart()
    check_jobs(client, way, range(COUNT))
    assert client.info("list_spill_reads") < COUNT / 4


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("order", ["oldest first", "at random"])
def test_disk_space_goes_back_as_jobs_are_removed(start, way, order):
    server = start(*spilling("5mb"), program=RELEASE)
    client, numbers = server.connect(), list(range(COUNT))
    add_all(client, way)
    full = spill_file(server).stat().st_blocks
    if order == "at random":
        random.Random(1).shuffle(numbers)
    run(client, map(WAYS[way][2], numbers[: -COUNT // 20]))
    wait_for(lambda: spill_file(server).stat().st_blocks < full / 3)
    check_jobs(client, way, numbers[-COUNT // 20 :])


def test_a_child_reads_the_values_that_are_moved_meanwhile(start_faulty, faults):
    server = start_faulty(*spilling("2mb"))
    client, numbers = server.connect(), random.Random(1).sample(range(10_000), 10_000)
    run(client, (["SET", number, job(number, 600)] for number in range(10_000)))
    (faults / "stall").touch()
    client.pipeline([["DEL", *numbers[1000:]], ["PING"], ["BGSAVE"]])
    wait_for((faults / "stalled").exists)
    run(client, (["SET", f"new:{number}", job(-number, 600)] for number in range(1, 5000)))
    (faults / "stall").unlink()
    wait_for(lambda: client.info("rdb_bgsave_in_progress") == 0)
    kept = server.crash_and_restart()("MGET", *numbers[:1000])
    assert kept == [job(number, 600) for number in numbers[:1000]]


@pytest.mark.parametrize(
    "adding", ["SET #", "HSET jobs #", "ZADD jobs -#", "XADD jobs * job", "RPUSH jobs"]
)
def test_a_job_that_does_not_fit_stops_no_other_from_spilling(start, adding):
    client = start("--maxmemory", "8mb", "--spill-max", "4mb", program=RELEASE).connect()

    def add(number, size):
        return [*adding.replace("#", str(number)).split(), job(number, size)]

    run(client, (add(number, 5 * MB if number == 500 else 1000) for number in range(5500)))
    assert client.info("spilled_value_bytes") + client.info("list_spilled_bytes") > 2 * MB
    client("CONFIG SET spill-max 1gb maxmemory 2mb")
    wait_for(lambda: data_bytes(client) < 2 * MB)


def test_keys_that_arrive_without_a_pause_stop_at_the_limit(start):
    client = start(*spilling("8mb"), "--compression", "no", program=RELEASE).connect()
    request = encode("MSET", *(word for i in range(1000) for word in (f"@@@{i:03}", "x" * 64)))
    client.write(b"".join(request.replace(b"@@@", b"%03d" % turn) for turn in range(300)))
    replies = [client.read() for _ in range(300)]
    assert is_oom(replies[-1])
    assert not isinstance(replies[100], Error)
    assert data_bytes(client) < 9 * MB


def test_logs_that_are_appended_to_stay_plain_beside_a_spilled_backlog(start):
    client = start(*spilling("16mb"), program=RELEASE).connect()
    run(client, (["SET", number, job(number, 20_000)] for number in range(1000)))
    run(client, (["SET", f"log:{number}", b"".join(TEXTS[:500])] for number in range(40)))
    appends = [["APPEND", f"log:{number % 40}", TEXTS[number]] for number in range(2000)]
    run(client, appends)
    assert client.info("spilled_values") > 0
    assert client.info("values_decompressed") < 200
