"""Inputs chosen to be unkind, and sizes ten times the usual."""
import random
from typing import Callable, List, Sequence

from harness import wait_for
from load import (
    OURS,
    RANDOM_JOB,
    Cost,
    compare,
    cost_of,
    fill,
    heading,
    job,
    redis_benchmark,
    row,
    running,
    send_all,
)
from memory import raise_file_limit

Script = Sequence[Sequence[object]]


def scripted(
    label: str,
    rounds: int,
    elements: Sequence[bytes],
    script: Script,
    batch: int = 128,
    before: Script = (),
) -> None:
    def run(name: str) -> Cost:
        with running(name) as server:
            client = server.connect()
            fill(client, "l", elements, 100)
            send_all(client, before)
            return cost_of(server, len(script), lambda: send_all(client, script, batch))

    compare(label, rounds, run)


def of_one_kind(
    label: str, rounds: int, make: Callable[[int], bytes], absent: bytes, count: int
) -> None:
    elements = [make(i) for i in range(count)]
    few, batch = min(count, 20_000), 128 if len(absent) < 10_000 else 4
    scripted(
        f"{label}: RPUSH, then LPOP",
        rounds,
        [],
        [("RPUSH", "l", e) for e in elements[:few]] + [("LPOP", "l")] * few,
        batch,
    )
    scripted(
        f"{label}: LRANGE of 100",
        rounds,
        elements,
        [("LRANGE", "l", 50, 149)] * min(count // 50, 1000),
        min(batch, 16),
    )
    scripted(
        f"{label}: LREM of an absent value",
        rounds,
        elements,
        [("LREM", "l", 0, absent)] * 50,
        min(batch, 16),
    )


def unkind(rounds: int) -> None:
    heading("Unkind input", "ns per command", "Redis", "listpackd", "ratio")
    chance = random.Random(1)
    of_one_kind("1 byte", rounds, lambda i: bytes([97 + i % 25]), b"z", 200_000)
    of_one_kind("1 KiB", rounds, lambda i: job(i).center(1024), job(-1).center(1024), 20_000)
    of_one_kind("100 KiB", rounds, lambda i: job(i).center(102_400), job(-1).center(102_400), 500)
    of_one_kind("integers", rounds, lambda i: b"%d" % chance.getrandbits(i % 60), b"-7", 200_000)

    same = [job(1)] * 10**6
    scripted("1M equal elements: LREM of all", rounds, same, [("LREM", "l", 0, job(1))])
    scripted(
        "1M equal elements: LREM of one",
        rounds,
        same,
        [("LREM", "l", 1, job(1)), ("LREM", "l", -1, job(1))] * 10_000,
    )
    scripted(
        "1M equal elements: LPOS of the 500,000th",
        rounds,
        same,
        [("LPOS", "l", job(1), "RANK", 500_000)] * 10,
    )
    scripted(
        "a value whose encoding is inside every element: LREM",
        rounds,
        [b"%d\x83abc\x04" % i for i in range(200_000)],
        [("LREM", "l", 0, "abc")] * 50,
    )

    jobs = [job(i) for i in range(20_000)]
    edits: List[Sequence[object]] = []
    for doomed in chance.sample(jobs, 18_000):
        edits += [
            ("LINSERT", "l", "AFTER", doomed, "new"),
            ("LREM", "l", 1, doomed),
            ("LREM", "l", 1, "new"),
        ][doomed[-1] % 3 > 0 : 2 if doomed[-1] % 3 else 3]
    scripted("LINSERT and LREM in the middle until a tenth is left", rounds, jobs, edits)
    scripted("LRANGE of that sparse list", rounds, jobs, [("LRANGE", "l", 0, -1)] * 200, 16, edits)

    seesaw = [("RPUSH", "l", job(1)), ("RPOP", "l")] * 20_000
    scripted("push and pop across our chunk boundary", rounds, jobs[: 226 * 8], seesaw)
    scripted("push and pop where one listpack becomes a tree", rounds, jobs[:454], seesaw)
    large = [("RPUSH", "l", "x" * 9000), ("RPOP", "l")] * 5000
    scripted("push and pop that change the form every time", rounds, jobs[:100], large, 16)


def long_list_row(length: int) -> List[str]:
    with running(OURS) as server:
        before = server.resident_bytes()
        push = redis_benchmark(server, length, ["RPUSH", "l", RANDOM_JOB], 128)
        size = (server.resident_bytes() - before) / length
        chance, client = random.Random(1), server.connect()
        reads = [("LINDEX", "l", chance.randrange(length - 200)) for _ in range(100_000)]
        index = cost_of(server, len(reads), lambda: send_all(client, reads, 128))
        return [f"{push.nanoseconds:.0f}", f"{index.nanoseconds:.0f}", f"{size:.1f}"]


def many_keys_row(keys: int) -> List[str]:
    with running(OURS) as server:
        before = server.resident_bytes()
        push = redis_benchmark(server, keys, ["RPUSH", "key:__rand_int__", RANDOM_JOB], 128)
        size = (server.resident_bytes() - before) / server.connect()("DBSIZE")
        return [f"{push.nanoseconds:.0f}", f"{size:.1f}"]


def many_connections_row(connections: int) -> List[str]:
    with running(OURS, "--maxclients", connections + 100) as server:
        client = server.connect()
        before = server.resident_bytes()
        others = [server.connect() for _ in range(connections)]
        for waiter in others[::2]:
            waiter.send("BLPOP jobs 0")
        wait_for(lambda: client.info("blocked_clients") == connections // 2)
        size = (server.resident_bytes() - before) / connections
        push = redis_benchmark(server, 10**6, ["RPUSH", "l", RANDOM_JOB], 128)
        wake = cost_of(server, 400, lambda: [client("RPUSH jobs x") for _ in range(400)])
        return [f"{push.nanoseconds:.0f}", f"{wake.nanoseconds:,.0f}", f"{size:.0f}"]


def scale() -> None:
    raise_file_limit()
    heading("Scale", "listpackd alone", "usual size", "ten times that")
    tables = [
        (
            "list of 1M, 10M",
            long_list_row,
            10**6,
            ["RPUSH, ns", "LINDEX at random, ns", "bytes per element"],
        ),
        ("1M, 10M keys", many_keys_row, 10**6, ["RPUSH to a new key, ns", "bytes per key"]),
        (
            "1k, 10k connections, half blocked",
            many_connections_row,
            1000,
            ["RPUSH, ns", "RPUSH that wakes one, P1, ns", "bytes per connection"],
        ),
    ]
    for subject, measure, size, labels in tables:
        for label, usual, large in zip(labels, measure(size), measure(10 * size)):
            row(f"{subject}: {label}", usual, large)
