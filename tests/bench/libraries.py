"""What a job costs the server under real libraries."""
from typing import List

from drivers import LIBRARIES, drive
from load import OURS, REDIS, Cost, alternate, heading, processor_ns, row, running

JOBS = 10_000


def run_jobs(name: str, library: str, sizes: List[float]) -> Cost:
    """`sizes` gets the resident bytes of a job that waits."""
    with running(name) as server:
        drive(library, server, 100, "enqueue")  # So that scripts and buffers do not count as jobs.
        resident, before = server.resident_bytes(), processor_ns(server)
        drive(library, server, JOBS - 100, "enqueue")
        sizes.append((server.resident_bytes() - resident) / (JOBS - 100))
        drive(library, server, JOBS, "work")
        return Cost((processor_ns(server) - before) / JOBS)


def libraries(rounds: int, only: str) -> None:
    heading(
        "Real libraries",
        "per job",
        "Redis, µs",
        "listpackd, µs",
        "ratio",
        "bytes waiting, Redis : listpackd",
    )
    for library in (name for name in LIBRARIES if only in name):
        sizes: List[float] = []
        costs = alternate([REDIS, OURS], rounds, lambda name: run_jobs(name, library, sizes))
        theirs, ours = costs[REDIS].nanoseconds, costs[OURS].nanoseconds
        row(
            library,
            f"{theirs / 1000:,.0f}",
            f"{ours / 1000:,.0f}",
            f"{theirs / ours:.2f}x",
            f"{sizes[-2]:,.0f} : {sizes[-1]:,.0f}",
        )
