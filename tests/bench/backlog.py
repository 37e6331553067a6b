"""Deep backlogs of real jobs, once they have been compressed."""
import itertools
import random
import statistics
from typing import Callable, Dict, Iterator, List, Sequence

from load import OURS, REDIS, cost_of, heading, processor_ns, row, running, send_all, settle
from support import payloads
from support.harness import Client

SERVERS: Dict[str, Sequence[object]] = {
    "Redis": [REDIS],
    "Redis, compressed": [REDIS, "--list-compress-depth", 1],
    OURS: [OURS],
}


def differing_in_the_middle(seed: int) -> Iterator[bytes]:
    for job in payloads.small_jobs(seed):
        yield b'{"head":"%b","job":%b,"tail":"%b"}' % (b"-" * 150, job, b"-" * 150)


def ids(seed: int) -> Iterator[bytes]:
    chance = random.Random(seed)
    while True:
        yield payloads.new_id(chance).encode()


SHAPES = {
    "small": (payloads.small_jobs, 400_000),
    "large": (payloads.large_jobs, 100_000),
    "padded": (differing_in_the_middle, 150_000),
    "UUID": (ids, 1_000_000),
}


def one_by_one(client: Client, commands: Sequence[Sequence[object]]) -> Callable[[], object]:
    return lambda: [client(*command) for command in commands]


def measure(flags: Sequence[object], jobs: List[bytes]) -> Dict[str, float]:
    chance, count, raw = random.Random(1), len(jobs), sum(map(len, jobs))
    with running(str(flags[0]), *flags[1:]) as server:
        client = server.connect()
        empty, before = server.resident_bytes(), processor_ns(server)
        send_all(client, (["RPUSH", "q", job] for job in jobs), 128)
        settle(server)
        filling = processor_ns(server) - before
        figures = {"bytes": (server.resident_bytes() - empty) / count}

        reads = [["LINDEX", "q", chance.randrange(count)] for _ in range(2000)]
        figures["a random LINDEX, µs"] = (
            cost_of(server, 2000, one_by_one(client, reads)).nanoseconds / 1000
        )
        for start in range(0, count, 1000):
            client("LRANGE", "q", start, start + 999)
        figures["resident after paging, % of raw"] = 100 * server.resident_bytes() / raw
        settle(server)
        removals = [["LREM", "q", 1, job] for job in chance.sample(jobs, 70)]
        one_by_one(client, removals[:30])()
        figures["a cancellation, µs"] = (
            cost_of(server, 40, one_by_one(client, removals[30:])).nanoseconds / 1000
        )

        assert client("SAVE") == "OK"
        draining = cost_of(server, 1, lambda: send_all(client, [["LPOP", "q"]] * (count - 70), 128))
        figures["to fill and drain, ns"] = (filling + draining.nanoseconds) / count
        assert client("LLEN q") == 0
        assert server.crash_and_restart()("LLEN q") == count - 70
        figures["peak while loading, % of raw"] = 100 * server.peak_bytes() / raw
        return figures


def backlog(rounds: int) -> None:
    heading("Backlogs", "per job", *SERVERS)
    for shape, (source, count) in SHAPES.items():
        jobs = list(itertools.islice(source(1), count))
        runs = [[measure(flags, jobs) for flags in SERVERS.values()] for _ in range(rounds)]
        for label in runs[0][0]:
            medians = [statistics.median(run[label] for run in same) for same in zip(*runs)]
            row(f"{shape}: {label}", *(f"{median:,.1f}" for median in medians))
