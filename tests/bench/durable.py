"""What persistence costs."""
import itertools
import statistics
from typing import Dict, List, Sequence, Tuple

from load import OURS, RANDOM_JOB, REDIS, Cost, alternate, compare, cost_of, fill, heading, job
from load import processor_ns, redis_benchmark, row, running, send_all, settle
from support import payloads


def save_and_load(name: str, loads: Dict[str, List[float]]) -> Cost:
    with running(name) as server:
        client = server.connect()
        fill(client, "jobs", itertools.islice(payloads.small_jobs(1), 400_000))
        fill(client, "ids", map(job, range(3 * 10**6)))
        settle(server)
        saving = cost_of(server, 1, lambda: client("SAVE"))
        assert server.crash_and_restart()("LLEN ids") == 3 * 10**6
        loads[name].append(processor_ns(server))
        return saving


def logged_pushes(name: str, policy: str, pipeline: int) -> Cost:
    with running(name, "--appendonly", "yes", "--appendfsync", policy) as server:
        return redis_benchmark(
            server, 40_000 if pipeline == 1 else 400_000, ["LPUSH", "list", RANDOM_JOB], pipeline
        )


def pushes_by_default(name: str, pipeline: int) -> Cost:
    requests = {1: 40_000, 16: 400_000, 128: 10**6}[pipeline]
    with running(name, keeps_files=True) as server:
        assert server.connect().info("aof_enabled") == (name == OURS)
        return redis_benchmark(server, requests, ["LPUSH", "list", RANDOM_JOB], pipeline)


def defaults(rounds: int) -> None:
    heading("No settings", "LPUSH, ns", "Redis, no AOF", "listpackd, with its AOF", "ratio")
    for pipeline in (1, 16, 128):
        compare(f"P{pipeline}", rounds, lambda name: pushes_by_default(name, pipeline))


def restart(name: str) -> Tuple[float, float]:
    """Milliseconds of processor time and MiB at the peak, once it answers."""
    jobs = list(itertools.islice(payloads.small_jobs(1), 400_000))
    # Under everysec, Redis holds writes back while a sync is slow, and the kill would lose them.
    flags = ["--appendonly", "yes", "--appendfsync", "no", "--auto-aof-rewrite-percentage", 0]
    with running(name, *flags) as server:
        client = server.connect()
        send_all(client, (["RPUSH", "q", text] for text in jobs))
        move = "LMOVE q busy LEFT RIGHT".split()
        steps: List[Sequence[object]] = []
        for text in jobs[:200_000]:
            steps += [move, ["LREM", "busy", 1, text]]
        send_all(client, steps)
        assert server.crash_and_restart()("LLEN q") == 200_000
        return processor_ns(server) / 1e6, server.peak_bytes() / 2**20


def durable(rounds: int) -> None:
    heading("Snapshots", "processor time, ms", "Redis", "listpackd", "ratio")
    loads: Dict[str, List[float]] = {REDIS: [], OURS: []}
    compare("SAVE of a cold backlog", rounds, lambda name: save_and_load(name, loads), 1e6)
    compare("starting from that file", rounds, lambda name: Cost(loads[name].pop()), 1e6)

    heading("Restart", "from an AOF of queue traffic", "Redis", "listpackd", "ratio")
    runs = [[restart(name) for name in (REDIS, OURS)] for _ in range(rounds)]
    for at, label in enumerate(("processor time, ms", "peak resident memory, MiB")):
        old, new = (statistics.median(run[at] for run in same) for same in zip(*runs))
        row(label, f"{old:,.0f}", f"{new:,.0f}", f"{old / new:.2f}x")

    heading(
        "The AOF", "LPUSH", "Redis, ns", "listpackd, ns", "ratio", "requests/s, Redis : listpackd"
    )
    for policy in ("everysec", "always"):
        for pipeline in (1, 16):
            costs = alternate(
                [REDIS, OURS], rounds, lambda name: logged_pushes(name, policy, pipeline)
            )
            theirs, ours = costs[REDIS], costs[OURS]
            row(
                f"{policy}, P{pipeline}",
                f"{theirs.nanoseconds:,.0f}",
                f"{ours.nanoseconds:,.0f}",
                f"{theirs.nanoseconds / ours.nanoseconds:.2f}x",
                f"{theirs.per_second / 1000:,.0f}k : {ours.per_second / 1000:,.0f}k",
            )
