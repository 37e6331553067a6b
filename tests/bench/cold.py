"""Backlogs as job libraries lay them out, once they have gone cold: in memory, and spilled."""
import itertools
import multiprocessing
import os
import random
import statistics
import tempfile
import time
import zlib
from pathlib import Path
from typing import Iterable, Iterator, List, Sequence, Tuple

from load import CORES, OURS, REDIS, compare, heading, processor_ns, row, running, settle
from memory import longest_ping
from outage import measure_phase
from support.harness import Client, encode, wait_for
from support.layouts import LAYOUTS, START_MS, Job, compact

PIPELINE = 128
BATCHES_PER_TURN = 40
JOBS, TIED_JOBS = 200_000, 100_000
# Each column's layout, number of jobs, and maxmemory in MiB.
OUTAGES = {
    "bullmq, 500k": ("bullmq", 500_000, 40),
    "bullmq, 1M": ("bullmq", 1_000_000, 80),
    "bullmq, 5M": ("bullmq", 5_000_000, 400),
    "rq": ("rq", 600_000, 64),
    "retries": ("retries", 1_000_000, 128),
    "stream": ("stream", 2_000_000, 16),
}
# For each pipeline, its number of commands and their bytes. Those are compressed, since the
# commands for millions of jobs would take gigabytes.
Batches = List[Tuple[int, bytes]]


def ties(seed: int) -> Iterator[Job]:
    """One sorted set of jobs of about 300 bytes, which differ only in their middle. They are due in
    whole seconds within five minutes, so only the text orders the many that share a score."""
    rng = random.Random(seed)
    while True:
        member = compact(
            {
                "class": "ActiveJob::QueueAdapters::SidekiqAdapter::JobWrapper",
                "wrapped": "Orders::SendReminderJob",
                "queue": "default",
                "retry": True,
                "jid": f"{rng.getrandbits(96):024x}",
                "args": [{"template": "orders/reminder-v2", "channel": "email", "priority": None}],
                "locale": "en",
                "timezone": "UTC",
                "executions": 0,
            }
        )
        yield (
            [["ZADD", "schedule", START_MS // 1000 + rng.randrange(300), member]],
            ["ZSCORE", "schedule", member],
            [["ZREM", "schedule", member]],
        )


def batches(commands: Iterable[Sequence[object]]) -> Batches:
    encoded = [encode(*command) for command in commands]
    pipelines = (encoded[start : start + PIPELINE] for start in range(0, len(encoded), PIPELINE))
    return [(len(pipeline), zlib.compress(b"".join(pipeline), 1)) for pipeline in pipelines]


def prepare(layout: Iterator[Job], count: int) -> Tuple[Batches, Batches]:
    """What stores the jobs, and what reads and then takes each of them."""
    storing: Batches = []
    taking: Batches = []
    source = itertools.islice(layout, count)
    while jobs := list(itertools.islice(source, 100 * PIPELINE)):
        storing += batches(command for store, _, _ in jobs for command in store)
        taking += batches(command for _, read, take in jobs for command in (read, *take))
    return storing, taking


def send(client: Client, all_batches: Batches) -> None:
    for count, compressed in all_batches:
        client.write(zlib.decompress(compressed))
        for _ in range(count):
            kind, value = client.read(tagged=True)
            assert kind != "-", value


def is_drained(client: Client) -> bool:
    return all(
        client("TYPE", key) == "stream" and client("XLEN", key) == 0 for key in client("KEYS *")
    )


def send_in_turns(clients: List[Client], all_batches: Batches) -> None:
    """The machine's speed changes from second to second. Short turns make that affect all the
    servers alike."""
    for turn, start in enumerate(range(0, len(all_batches), BATCHES_PER_TURN)):
        for client in clients[:: -1 if turn % 2 else 1]:
            send(client, all_batches[start : start + BATCHES_PER_TURN])


def measure(storing: Batches, taking: Batches, count: int) -> List[float]:
    """Returns the bytes per job of Redis and listpackd, and then their nanoseconds per job."""
    with running(REDIS) as theirs, running(OURS) as ours:
        servers, clients = [theirs, ours], [theirs.connect(), ours.connect()]
        empty = [server.resident_bytes() for server in servers]
        before = [processor_ns(server) for server in servers]
        send_in_turns(clients, storing)
        settle(ours)
        sizes = [server.resident_bytes() - size for server, size in zip(servers, empty)]
        send_in_turns(clients, taking)
        assert all(map(is_drained, clients))
        times = [processor_ns(server) - ns for server, ns in zip(servers, before)]
        return [total / count for total in sizes + times]


def layouts(rounds: int, only: str) -> None:
    heading(
        "Layouts",
        "per job",
        "Redis, bytes",
        "listpackd, bytes",
        "Redis, ns",
        "listpackd, ns",
        "ratio",
    )
    rows = {name: (jobs, JOBS) for name, jobs in LAYOUTS.items()} | {"ties": (ties, TIED_JOBS)}
    for layout in (name for name in rows if only in name):
        jobs, count = rows[layout]
        work = prepare(jobs(1), count)
        runs = [measure(*work, count) for _ in range(rounds)]
        figures = [statistics.median(column) for column in zip(*runs)]
        row(layout, *(f"{figure:,.0f}" for figure in figures), f"{figures[2] / figures[3]:.2f}x")


def measure_outage(layout: str, count: int, limit_mib: int) -> List[str]:
    storing, taking = prepare(LAYOUTS[layout](1), count)
    flags = ["--maxmemory", f"{limit_mib}mb", "--spill-max", "2gb", "--appendonly", "yes"]
    with running(OURS, *flags) as server:
        client = server.connect()
        figures = [f"{count:,}", str(limit_mib)]
        figures += measure_phase(server, count, lambda: send(client, storing))[1:]
        figures.append(f"{client.info('list_spill_file_bytes') / 2**20:,.0f}")
        wait_for(lambda: client.info("aof_rewrite_in_progress") == 0)
        peak, before = server.peak_bytes(), time.monotonic()
        client = server.crash_and_restart()
        figures.append(f"{time.monotonic() - before:.1f}")
        figures += measure_phase(server, count, lambda: send(client, taking))[1:]
        assert is_drained(client)
        return [*figures, f"{max(peak, server.peak_bytes()) / 2**20:.1f}"]


def spilled(only: str) -> None:
    labels = [
        *("jobs", "maxmemory, MiB", "filling: ns per job", "filling: longest PING, ms"),
        *("the spill file, MiB", "starting after a kill, s"),
        *("draining: ns per job", "draining: longest PING, ms", "most resident, MiB"),
    ]
    names = [name for name in OUTAGES if only in name]
    columns = [measure_outage(*OUTAGES[name]) for name in names]
    heading("Layouts in an outage", "listpackd alone", *names)
    for cells in zip(labels, *columns):
        row(*cells)


def write_arrivals(layout: str, path: Path) -> None:
    jobs = itertools.islice(LAYOUTS[layout](1), 2_000_000)
    with path.open("wb") as script:
        script.writelines(encode(*command) for store, _, _ in jobs for command in store)


def arrivals(rounds: int, only: str) -> None:
    heading("While 2M jobs arrive", "longest PING, µs", REDIS, OURS, "ratio")
    with tempfile.TemporaryDirectory() as folder:
        scripts = {layout: Path(folder, layout) for layout in LAYOUTS if only in layout}
        with multiprocessing.Pool(len(CORES), os.sched_setaffinity, (0, CORES)) as pool:
            pool.starmap(write_arrivals, scripts.items(), 1)
        os.sync()  # Or writing those gigabytes back would stall the servers.
        for layout, script in scripts.items():
            compare(layout, rounds, lambda name: longest_ping(name, str(script)), 1000)
