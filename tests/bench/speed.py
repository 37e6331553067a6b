"""Processor time per command: the list workloads, and redis-benchmark's own tests."""
import random
import statistics
import uuid
from dataclasses import dataclass
from typing import Dict, List, Sequence, Union

from load import (
    FLOOR,
    OURS,
    PEERS,
    RANDOM_JOB,
    REDIS,
    Cost,
    alternate,
    compare,
    cost_of,
    fill,
    heading,
    job,
    redis_benchmark,
    row,
    running,
    send_all,
    settle,
)

MIDDLE_INDEXES = [499_979, 500_113, 487_231, 512_347, 503_881, 495_557, 508_019, 491_773]


@dataclass
class Workload:
    label: str
    commands: Sequence[str]  # A run for each; the costs are averaged.
    requests: int
    pipeline: int
    filled: int = 0
    reply_shape: Sequence[int] = ()  # For the floor: elements, and the bytes of each.
    keyspace: int = 10**9
    connections: int = 50

    def run(self, name: str) -> Cost:
        with running(name, *(self.reply_shape if name == FLOOR else ())) as server:
            if name != FLOOR:
                fill(server.connect(), "list", map(job, range(self.filled)))
            costs = [
                redis_benchmark(
                    server,
                    self.requests,
                    command.split(),
                    self.pipeline,
                    self.connections,
                    self.keyspace,
                )
                for command in self.commands
            ]
        return Cost(
            statistics.mean(cost.nanoseconds for cost in costs),
            statistics.mean(cost.per_second for cost in costs),
            max(cost.p99_ms for cost in costs),
        )


@dataclass
class ColdReads:
    """LINDEX at random. redis-benchmark cannot send that, since its numbers have leading zeros."""

    label: str

    def run(self, name: str) -> Cost:
        chance, length, count = random.Random(1), 10**6, 100_000
        reads = [("LINDEX", "list", chance.randrange(length)) for _ in range(20_000 + count)]
        with running(name) as server:
            client = server.connect()
            if name != FLOOR:
                fill(client, "list", map(job, range(length)))
            if name == OURS:
                settle(server)
            send_all(client, reads[:-count], 128)
            return cost_of(server, count, lambda: send_all(client, reads[-count:], 128))


LPUSH = [f"LPUSH list {RANDOM_JOB}"]
WORKLOADS: List[Union[Workload, ColdReads]] = [
    Workload("LPUSH, one key, P1", LPUSH, 40_000, 1),
    Workload("LPUSH, one key, P16", LPUSH, 400_000, 16),
    Workload("LPUSH, one key, P128", LPUSH, 10**6, 128),
    Workload("RPUSH, one key, P128", [f"RPUSH list {RANDOM_JOB}"], 10**6, 128),
    Workload(
        "RPUSH over 1M random keys, P128",
        [f"RPUSH key:__rand_int__ {RANDOM_JOB}"],
        10**6,
        128,
        keyspace=10**6,
    ),
    Workload("LPOP, P128", ["LPOP list"], 500_000, 128, 600_000),
    Workload("LRANGE of 100, P16", ["LRANGE list 0 99"], 100_000, 16, 1000, (100, 16)),
    Workload("LRANGE of 600, P1", ["LRANGE list 0 599"], 15_000, 1, 1000, (600, 16)),
    Workload(
        "LINDEX near the middle of 1M, P128",
        [f"LINDEX list {index}" for index in MIDDLE_INDEXES],
        100_000,
        128,
        10**6,
    ),
    ColdReads("LINDEX anywhere in a cold list of 1M, P128"),
    Workload(
        "LREM of an absent value in 100k, 2 connections, P16",
        ["LREM list 1 job:999999999999"],
        1600,
        16,
        100_000,
        connections=2,
    ),
]


def speed(rounds: int, only: str) -> Dict[str, float]:
    """Gives each workload's ratio to the fastest peer."""
    names = [*PEERS, OURS, FLOOR]
    heading("Speed", "ns per command", *names, "ratio", "requests/s", "p99, ms")
    ratios = {}
    for workload in (workload for workload in WORKLOADS if only in workload.label):
        costs = alternate(names, rounds, workload.run)
        best, ours = (
            min((costs[name] for name in PEERS), key=lambda cost: cost.nanoseconds),
            costs[OURS],
        )
        ratios[workload.label] = best.nanoseconds / ours.nanoseconds
        row(
            workload.label,
            *(f"{costs[name].nanoseconds:,.0f}" for name in names),
            f"{ratios[workload.label]:.2f}x",
            f"{best.per_second / 1000:,.0f}k : {ours.per_second / 1000:,.0f}k"
            if ours.per_second
            else "",
            f"{best.p99_ms:.2f} : {ours.p99_ms:.2f}" if ours.per_second else "",
        )
    return ratios


def churn_queue(
    name: str, length: int, steps: int, first: Dict[str, List[float]], cold: bool = False
) -> Cost:
    """Cancel a random job, add one and take one. `first` collects the first search's cost."""
    chance = random.Random(1)
    ids = [str(uuid.UUID(int=chance.getrandbits(128))).encode() for _ in range(steps + 30)]
    places = dict(zip(chance.sample(range(1000, length), len(ids)), ids))
    filler = chance.randbytes(18 * length).hex().encode()
    with running(name, *([] if cold or name == REDIS else ["--compression", "no"])) as server:
        client = server.connect()
        fill(client, "q", (places.get(i) or filler[36 * i : 36 * i + 36] for i in range(length)))
        if cold:
            settle(server)
        absent = cost_of(server, 1, lambda: client("LREM", "q", 1, "-" * 36))
        first[name].append(absent.nanoseconds)

        def run(some: List[bytes]) -> None:
            for cancelled in some:
                step = [("LREM", "q", 1, cancelled), ("RPUSH", "q", cancelled[::-1]), ("LPOP", "q")]
                assert client.pipeline(step)[0] == 1

        run(ids[:30])
        return cost_of(server, steps, lambda: run(ids[30:]))


def queue(rounds: int) -> None:
    heading("The long queue", "microseconds", "Redis", "listpackd", "ratio")
    for label, length, steps in (("1M", 10**6, 300), ("10M", 10**7, 40)):
        first: Dict[str, List[float]] = {REDIS: [], OURS: []}
        compare(
            f"a step, {label} ids",
            rounds,
            lambda name: churn_queue(name, length, steps, first),
            1000,
        )
        compare(
            f"the first search of all {label}", rounds, lambda name: Cost(first[name].pop()), 1000
        )
        compare(
            f"a step, {label} ids, once compressed",
            rounds,
            lambda name: churn_queue(name, length, steps, first, cold=True),
            1000,
        )


def capped_feed(name: str) -> Cost:
    pushes = 100_000
    with running(name) as server:
        client = server.connect()
        fill(client, "feed", map(job, range(1000)))
        step: List[List[object]] = [["LPUSHBOUND", "feed", 1000, "EVICT", job(1)]]
        if name == REDIS:
            step = [["MULTI"], ["LPUSH", "feed", job(1)], ["LTRIM", "feed", 0, 999], ["EXEC"]]
        return cost_of(server, pushes, lambda: send_all(client, step * pushes, 128 * len(step)))


def feed(rounds: int) -> None:
    heading("A capped feed", "ns per push, P128", "Redis", "listpackd", "ratio")
    compare("MULTI, LPUSH, LTRIM, EXEC beside LPUSHBOUND", rounds, capped_feed)


def stock_test(name: str, test: str, pipeline: int, keyspace: int) -> Cost:
    """Each starts with the data that the tests before it leave in a full run."""
    requests = 10_000 if test.startswith("lrange") else 30_000 if pipeline == 1 else 200_000
    before = {"get": "set", "lpop": "lpush", "rpop": "lpush", "spop": "sadd", "zpopmin": "zadd"}
    with running(name) as server:
        if test in before:
            redis_benchmark(server, requests, ["-t", before[test]], 16, keyspace=keyspace)
        return redis_benchmark(server, requests, ["-t", test], pipeline, keyspace=keyspace)


def stock(rounds: int) -> None:
    heading("redis-benchmark's own tests", "test", "ratio, defaults", "ratio, -P 16 -r 100000")
    for test in (
        "ping_inline ping_mbulk set get incr lpush rpush lpop rpop sadd hset spop zadd "
        "zpopmin lrange_100 lrange_300 lrange_500 lrange_600 mset"
    ).split():
        results = [
            alternate([REDIS, OURS], rounds, lambda name: stock_test(name, test, *flags))
            for flags in ((1, 0), (16, 100_000))
        ]
        row(
            test.upper(),
            *(f"{costs[REDIS].nanoseconds / costs[OURS].nanoseconds:.2f}x" for costs in results),
        )
