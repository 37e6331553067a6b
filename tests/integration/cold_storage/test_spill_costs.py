"""What spilled data costs in reads, bytes and memory, counted rather than timed."""
import random
import re
from pathlib import Path

import pytest

from support.cold import MB, run
from support.harness import RELEASE, Error, make_all_cold


def noise(number, size):
    return random.Random(number).randbytes(size)


def start_spilling(start, memory, disk="1gb"):
    return start("--maxmemory", memory, "--spill-max", disk, program=RELEASE)


def fill_with_large_strings(client):
    count = 0
    while not isinstance(client("SET", count, noise(count, 100_000)), Error):
        count += 1
    return count


def test_large_values_spill_again_as_soon_as_space_is_freed(start):
    client = start_spilling(start, "4mb", "10mb").connect()
    fill_with_large_strings(client)
    client("DEL", *range(10, 80))
    run(client, (["SET", f"new:{number}", noise(number, 100_000)] for number in range(40)))
    assert client.info("spilled_value_bytes") > 6 * MB


def test_edits_of_large_values_on_a_full_server_go_back_to_disk(start):
    client = start_spilling(start, "4mb", "20mb").connect()
    count = fill_with_large_strings(client)
    edits = [["GETEX", number, "EX", 1000] for number in range(count)]
    run(client, edits)
    assert client.info("used_memory") < 10 * MB


def test_a_short_field_is_used_without_the_huge_one_beside_it(client):
    make_all_cold(client)
    client("HSET", "job", "tries", 0, "data", b"text " * 20_000)
    before = client.info("list_spill_reads")
    assert (client("HINCRBY job tries 1"), client("HGET job tries")) == (1, b"1")
    assert client.info("spilled_values") > 0
    assert client.info("list_spill_reads") == before


def bytes_read(server):
    return int(re.search(r"rchar: (\d+)", Path(f"/proc/{server.process.pid}/io").read_text())[1])


def test_only_a_pass_over_spilled_keys_reads_ahead(start):
    server = start_spilling(start, "2mb")
    client, count = server.connect(), 12_000
    run(client, (["SET", number, noise(number, 1000)] for number in range(count)))
    before, firsts = bytes_read(server), random.Random(1).sample(range(count - 1), 500)
    run(client, (["GET", first + step] for first in firsts for step in (0, 1)))
    assert bytes_read(server) - before < 1000 * 5000
    for numbers in (range(count), reversed(range(count))):
        before = client.info("list_spill_reads")
        run(client, (["GET", number] for number in numbers))
        assert client.info("list_spill_reads") - before < count / 12


@pytest.mark.parametrize(
    "line",
    [
        "ZUNIONSTORE out 1 all",
        "ZUNIONSTORE out 1 all WEIGHTS 0",
        "ZUNIONSTORE out 2 some all AGGREGATE MAX",
        "ZINTERSTORE out 2 all all WEIGHTS -1 0",
        "ZDIFFSTORE out 2 all some",
    ],
)
def test_combining_spilled_ties_does_not_search_the_disk(start, start_redis, line):
    ours, theirs, count = start_spilling(start, "2mb").connect(), start_redis().connect(), 4000
    jobs = sorted((n % 4, b"x" * 50 + noise(n, 1000)) for n in range(count))
    for client in (ours, theirs):
        run(client, (["ZADD", "all", *job] for job in jobs))
        run(client, (["ZADD", "some", *job] for job in jobs[::10]))
    before = ours.info("list_spill_reads")
    assert ours(line) == theirs(line)
    assert 0 < ours.info("list_spill_reads") - before < count / 2
    for first in range(0, count, 500):
        page = f"ZRANGE out {first} {first + 499} WITHSCORES"
        assert ours(page) == theirs(page)


def test_combining_orders_ties_that_share_their_starts(client, start_redis):
    theirs, rng = start_redis().connect(), random.Random(1)
    parts = [b"", b"\0", b"\xff", b"a", b"\0" * 9, b"a" * 40]
    members = [b"".join(rng.choices(parts, k=6)) for _ in range(2000)]
    commands = [["ZADD", rng.choice("ab"), rng.randrange(3), member] for member in members]
    commands += [["ZUNIONSTORE", "out", 2, "a", "b"], ["ZRANGE", "out", 0, -1, "WITHSCORES"]]
    commands += [["ZRANK", "out", member] for member in members[:200]]
    make_all_cold(client)
    assert run(client, commands) == run(theirs, commands)
