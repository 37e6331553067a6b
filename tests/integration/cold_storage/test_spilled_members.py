"""Long members of large sorted sets, and large job hashes, when they are spilled."""
import random

import pytest

from support.cold import MB, data_bytes, run, spilling
from support.harness import RELEASE, Error, catch_up, contents, follow, make_all_cold, wait_for

TAKE = "QTAKE 1 q s LEFT 600000"


def job(number, size=1000):
    """Return a job that does not compress."""
    return random.Random(number).randbytes(size)


def tied(number):
    """Return a job that differs from the others only in its middle."""
    return b"x" * 100 + job(number, 40).hex().encode() + b"y" * 100


def add_retries(client, count, size=1000):
    order = random.Random(1).sample(range(count), count)
    run(client, (["ZADD", "retry", number // 3, job(number, size)] for number in order))


def drain_retries(client, count):
    for first in range(0, count, 60):
        due = client("ZRANGEBYSCORE retry -inf +inf LIMIT 0 60")
        wanted = sorted((number // 3, job(number)) for number in range(first, first + 60))
        assert due == [member for _, member in wanted]
        assert client("ZREM", "retry", *due) == 60
    assert client("EXISTS retry") == client.info("spilled_values") == 0


@pytest.mark.parametrize("way", ["directly", "aof", "snapshot", "replica"])
def test_a_retry_set_of_five_times_maxmemory_drains_in_order(start, way):
    flags = ["--appendonly", "yes" if way == "aof" else "no"]
    server = start(*spilling("3mb"), *flags, program=RELEASE)
    client = server.connect()
    add_retries(client, 15_000)
    if way == "snapshot":
        assert client("SAVE") == "OK"
    if way in ("aof", "snapshot"):
        client = server.crash_and_restart()
    if way == "replica":
        replica = start(*spilling("3mb"), program=RELEASE).connect()
        follow(replica, server.port), catch_up(client, replica)
        client = replica
        client("REPLICAOF NO ONE")
    assert client.info("spilled_values") > 12_000
    drain_retries(client, 15_000)


def test_a_spilled_member_keeps_about_100_bytes(start):
    client = start(program=RELEASE).connect()
    make_all_cold(client)
    before = data_bytes(client)
    add_retries(client, 50_000, size=200)
    assert client.info("spilled_values") == 50_000
    assert data_bytes(client) - before < 112 * 50_000


@pytest.mark.parametrize("scores", [1, 40])
def test_ties_are_ordered_as_in_redis(start, start_redis, scores):
    ours, theirs, rng = start().connect(), start_redis().connect(), random.Random(scores)
    make_all_cold(ours)
    commands = [["ZADD", "z", rng.randrange(scores), tied(number)] for number in range(3000)]
    for _ in range(500):
        one, other, third = (tied(rng.randrange(3500)) for _ in range(3))
        commands += [
            ["ZADD", "z", rng.randrange(scores), one, rng.randrange(scores), one[100:120]],
            ["ZRANK", "z", other],
            ["ZREM", "z", third],
            ["ZLEXCOUNT", "z", b"[" + one, "+"] if scores == 1 else ["ZPOPMAX", "z"],
        ]
    assert run(ours, commands) == run(theirs, commands)
    assert contents(ours) == contents(theirs)


def test_a_snapshot_of_ties_loads_without_reading_them_back(start):
    server = start(program=RELEASE)
    client = server.connect()
    run(client, (["ZADD", "z", number % 2, job(number)] for number in range(8000)))
    assert client("SAVE") == "OK"
    server.command += spilling("3mb")
    client = server.crash_and_restart()
    assert client.info("spilled_values") > 4000
    assert client.info("list_spill_reads") < 8000


@pytest.mark.parametrize("count", [200, 3000])
def test_what_needs_no_text_works_on_unreadable_members(start_faulty, faults, count):
    client = start_faulty().connect()
    make_all_cold(client)
    members = sorted(map(tied, range(count)))
    run(client, (["ZADD", "z", 1, member] for member in members))
    (faults / "pread").touch()
    for rank in (0, 40, count // 2, count - 1):
        assert client("ZRANK", "z", members[rank]) == rank
        assert client("ZSCORE", "z", members[rank]) == b"1"
    assert client("ZCARD z") == client("ZCOUNT z 1 1") == client("ZLEXCOUNT z - +") == count
    assert client("ZINCRBY", "z", 1, members[-3]) == b"2"
    assert client("ZREM", "z", members[-1], members[-2]) == 2
    assert client("ZREMRANGEBYSCORE z 2 2") == client("ZREMRANGEBYRANK z 0 0") == 1
    (faults / "pread").unlink()
    assert client("ZRANGE z 0 -1") == members[1:-3]
    (faults / "pread").touch()
    assert client("DEL z") == 1


def test_a_failing_read_changes_and_journals_nothing(start_faulty, faults):
    server = start_faulty("--appendonly", "yes")
    client = server.connect()
    make_all_cold(client)
    run(client, (["ZADD", "z", number % 2, tied(number)] for number in range(200)))
    short, long = client("QDELAY s 0 short"), client("QDELAY", "s", 90_000, tied(0))
    client("QDELAY", "s", 0, tied(1)), client("RPUSH q ready"), client("SET out kept")
    before = contents(client)
    client("DEBUG COLD SPILL")
    (faults / "pread").touch()
    lines = "ZRANGE z 0 0 | ZRANGEBYLEX z [a + | ZLEXCOUNT z [a + | ZREMRANGEBYLEX z [a +"
    lines += "| ZSCAN z 0 | ZRANDMEMBER z | ZRANDMEMBER z 2 | ZRANDMEMBER z -2 | ZRANDMEMBER z 150"
    lines += "| ZPOPMIN z | ZPOPMAX z 2 | BZPOPMIN z 0 | ZMPOP 1 z MIN | SORT z ALPHA STORE out"
    lines += "| ZUNION 1 z | ZINTERCARD 1 z | ZUNIONSTORE out 1 z | ZINTERSTORE out 2 z z"
    lines += "| ZDIFFSTORE out 1 z | ZRANGESTORE out z 0 -1 | ZRANGESTORE out z [a + BYLEX"
    lines += f"| COPY z out REPLACE | DUMP z | ZADD z 1 new | {TAKE} COUNT 3"
    failing = [line.split() for line in lines.split("|")]
    failing += [
        ["ZINCRBY", "z", 1, tied(0)],
        ["ZADD", "z", 5, "new", 6, tied(2), 7, "new", -1, tied(3), 8, tied(2), 1, tied(4)],
        ["QACK", "s", short, long],
        ["QDEFER", "s", long, 0],
    ]
    for command in failing:
        assert str(client(*command)).startswith("IOERR"), command
    assert isinstance(client("SAVE"), Error)
    (faults / "pread").unlink()
    assert contents(client) == before
    assert contents(server.crash_and_restart()) == before


def test_a_job_stays_where_it_is_if_its_place_in_the_schedule_cannot_be_read(start_faulty, faults):
    """The time stands still in a transaction, so all these jobs would be due together."""
    client = start_faulty().connect()
    make_all_cold(client), client("RPUSH q one two")
    receipt = client("QDELAY s 1000 short")
    (faults / "pread").touch()
    steps = [["QDELAY", "s", 600_000, tied(number)] for number in range(2)]
    steps += [[*TAKE.split(), "COUNT", 2], ["QDEFER", "s", receipt, 600_000]]
    _, *failed = client.pipeline([["MULTI"], *steps, ["EXEC"]])[-1]
    assert [reply[:5] for reply in failed] == ["IOERR"] * 3
    assert (client("LLEN q"), client("ZCARD s"), client("QACK", "s", receipt)) == (2, 2, 1)


@pytest.mark.parametrize(
    "line", ["ZRANGESTORE c retry 0 -1", "ZUNIONSTORE c 1 retry", "COPY retry c"]
)
def test_a_copy_of_a_spilled_set_is_spilled_as_it_is_built(start, line):
    server = start(*spilling("4mb"), program=RELEASE)
    client = server.connect()
    add_retries(client, 10_000, size=4000)
    before = server.peak_bytes()
    assert client(line) in (1, 10_000)
    assert server.peak_bytes() < before + 8 * MB
    assert client("ZRANGE c 5000 5100") == client("ZRANGE retry 5000 5100")


def test_a_schedule_of_five_times_maxmemory_is_taken_in_order(start):
    client = start(*spilling("3mb"), program=RELEASE).connect()
    run(client, (["QDELAY", "s", 0, job(number)] for number in range(15_000)))
    assert client.info("spilled_values") > 12_000
    receipts = []
    for first in range(0, 15_000, 50):
        leases = client(f"{TAKE} COUNT 50")
        assert [lease[3] for lease in leases] == [job(n) for n in range(first, first + 50)]
        receipts += [lease[1] for lease in leases]
    assert client.info("used_memory") < 5 * MB
    receipts[7] = client("QDEFER", "s", receipts[7], 1000)
    assert client("QACK", "s", *receipts, receipts[0]) == 15_000
    assert client("EXISTS s") == 0


def test_spilled_due_jobs_are_served_singly_once_leases_fill_the_memory(start_faulty, faults):
    client = start_faulty(*spilling("2mb"), program=RELEASE).connect()
    run(client, (["QDELAY", "s", 0, job(number, 10_000)] for number in range(3000)))
    (faults / "pwrite").touch()
    counts = [len(client(f"{TAKE} COUNT 100")) for _ in range(25)]
    assert (counts[0], counts[-1]) == (100, 1)
    assert client.info("used_memory") < 16 * MB


@pytest.mark.parametrize("short, long, size", [(20, 6, 9000), (120, 3, 20_000)])
def test_a_large_job_hash_is_spilled_whole(start, short, long, size):
    server = start()
    client, rng = server.connect(), random.Random(size)
    fields = [(f"short{n}", "queued") for n in range(short)]
    fields += [(f"long{n}", job(n, size)) for n in range(long)]
    for number in range(5):
        run(client, (["HSET", number, *field] for field in rng.sample(fields, len(fields))))
        client("HSET", number, "long0", job(9, size))
    assert client("SAVE") == "OK"
    for _ in range(2):
        make_all_cold(client)
        wait_for(lambda: client.info("spilled_values") == 5)
        assert all(client("MEMORY", "USAGE", number) < 100 for number in range(5))
        assert client("HMGET 3 long2 short2") == [job(2, size), b"queued"]
        client = server.crash_and_restart()


@pytest.mark.parametrize("count, size", [(8, 9000), (129, 100), (2, 600_000)])
def test_a_hash_of_large_jobs_is_a_table(client, count, size):
    make_all_cold(client)
    run(client, (["HSET", "unacked", number, job(number, size)] for number in range(count)))
    assert client.info("spilled_values") + client.info("compressed_values") == count
