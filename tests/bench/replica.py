"""What a replica costs its primary, and what it costs to be one."""
import statistics
from typing import Dict, List

from load import CLIENT_CORE, OURS, RANDOM_JOB, REDIS, heading, processor_ns, redis_benchmark, row
from load import running, turns
from support.harness import catch_up, follow


def measure(name: str, pipeline: int) -> List[float]:
    requests = {1: 40_000, 16: 400_000, 128: 1_000_000}[pipeline]
    with running(name, "--repl-diskless-sync-delay", 0) as first, running(
        name, core=CLIENT_CORE
    ) as second:
        primary, replica = first.connect(), second.connect()
        follow(replica, first.port)
        primary.pipeline([["SET", "k", "v"], ["WAIT", 1, 0]])
        before = [processor_ns(server) for server in (first, second)]
        redis_benchmark(first, requests, ["LPUSH", "q", RANDOM_JOB], pipeline)
        catch_up(primary, replica)
        return [
            (processor_ns(server) - ns) / requests for server, ns in zip((first, second), before)
        ]


def replica(rounds: int) -> None:
    heading("With a replica", "LPUSH, ns", REDIS, OURS, "ratio")
    for pipeline in (1, 16, 128):
        runs: Dict[str, List[List[float]]] = {REDIS: [], OURS: []}
        for name in turns([REDIS, OURS], rounds):
            runs[name].append(measure(name, pipeline))
        for side, label in enumerate(("the primary", "the replica")):
            theirs, ours = (statistics.median(run[side] for run in same) for same in runs.values())
            row(f"P{pipeline}, {label}", f"{theirs:,.0f}", f"{ours:,.0f}", f"{theirs / ours:.2f}x")
