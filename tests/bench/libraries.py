"""What a job costs the server under real libraries."""
from typing import Dict

from load import OURS, PEERS, Cost, compare_with_peers, heading, processor_ns, row, running, settle
from support.drivers import LIBRARIES, drive

JOBS, WAITING_JOBS = 10_000, 100_000


def run_jobs(name: str, library: str, *options: str) -> Cost:
    with running(name) as server:
        drive(library, server, 100, "enqueue", *options)  # So that loading scripts does not count.
        before = processor_ns(server)
        drive(library, server, JOBS - 100, "enqueue", *options)
        drive(library, server, JOBS, "work", *options)
        return Cost((processor_ns(server) - before) / JOBS)


def libraries(rounds: int, only: str) -> None:
    heading("Real libraries", "µs per job", *PEERS, OURS, "ratio")
    for words in (*([library] for library in LIBRARIES), ["BullMQ", "bulk"]):
        if only in (label := ", in ".join(words)):
            compare_with_peers(label, rounds, lambda name: run_jobs(name, *words), unit=1000)


def bytes_waiting(name: str, library: str) -> float:
    with running(name) as server:
        drive(library, server, 100, "enqueue")  # So that scripts and buffers do not count as jobs.
        before = server.resident_bytes()
        for _ in range(WAITING_JOBS // JOBS):
            drive(library, server, JOBS, "enqueue")
        settle(server)
        return (server.resident_bytes() - before) / WAITING_JOBS


def waiting(only: str) -> Dict[str, Dict[str, float]]:
    """Gives the bytes of a job, by library and server."""
    sizes = {}
    heading("Waiting jobs", "resident bytes per job", *PEERS, OURS, "ratio")
    for library in (name for name in LIBRARIES if only in name):
        sizes[library] = {name: bytes_waiting(name, library) for name in (*PEERS, OURS)}
        *theirs, ours = sizes[library].values()
        row(library, *(f"{size:,.0f}" for size in (*theirs, ours)), f"{min(theirs) / ours:.1f}x")
    return sizes
