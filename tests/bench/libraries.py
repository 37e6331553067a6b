"""What a job costs the server under real libraries."""
import os
import subprocess
import sys
from typing import List

from harness import ROOT, TOOLS
from load import OURS, REDIS, Cost, alternate, heading, processor_ns, row, running

JOBS = 10_000
DRIVERS = {
    "Sidekiq": ("ruby", "load_sidekiq.rb"),
    "RQ": (sys.executable, "load_rq.py"),
    "Celery": (sys.executable, "load_celery.py"),
    "BullMQ": ("node", "load_bullmq.js"),
}


def run_jobs(name: str, library: str, sizes: List[float]) -> Cost:
    """`sizes` gets the resident bytes of a job that waits."""
    runner, driver = DRIVERS[library]
    with running(name) as server:

        def drive(count: int, step: str) -> None:
            subprocess.run(
                [runner, ROOT / "tests/libraries" / driver, str(server.port), str(count), step],
                check=True,
                capture_output=True,
                cwd=server.directory,
                env={**os.environ, "NODE_PATH": str(TOOLS / "node/node_modules")},
                timeout=900,
            )

        drive(100, "enqueue")  # So that scripts and buffers do not count as jobs.
        resident, before = server.resident_bytes(), processor_ns(server)
        drive(JOBS - 100, "enqueue")
        sizes.append((server.resident_bytes() - resident) / (JOBS - 100))
        drive(JOBS, "work")
        return Cost((processor_ns(server) - before) / JOBS)


def libraries(rounds: int) -> None:
    heading(
        "Real libraries",
        "per job",
        "Redis, µs",
        "listpackd, µs",
        "ratio",
        "bytes waiting, Redis : listpackd",
    )
    for library in DRIVERS:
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
