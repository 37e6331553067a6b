"""Inputs chosen to be unkind."""
import random
from typing import Callable, List, Sequence

from load import Cost, compare, cost_of, fill, heading, job, running, send_all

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
