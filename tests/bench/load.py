"""The servers under test, and ways to load them and read what that cost."""
import contextlib
import csv
import gc
import os
import statistics
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Callable, Dict, Iterable, Iterator, List, Optional, Sequence

from support.certificates import Authority
from support.harness import RELEASE, ROOT, Client, Server, encode, tool

REDIS, OURS, FLOOR = "Redis", "listpackd", "floor"
PROGRAMS = {
    REDIS: tool("redis-server", "redis-server"),
    OURS: os.environ.get("LISTPACKD", str(RELEASE)),
    FLOOR: str(ROOT / "build/release/tests/floor"),
}
PEERS = [REDIS]  # And the servers that --other adds.
CORES = sorted(os.sched_getaffinity(0))
SERVER_CORE, CLIENT_CORE = CORES[0], CORES[-1]
RANDOM_JOB = "job:__rand_int__"  # redis-benchmark puts 12 digits there.


@dataclass
class Cost:
    nanoseconds: float  # Of the server's processor time, per command.
    per_second: float = 0
    p99_ms: float = 0


def job(number: int) -> bytes:
    return b"job:%012d" % number


@contextlib.contextmanager
def running(
    name: str,
    *flags: object,
    core: int = SERVER_CORE,
    tls: Optional[Authority] = None,
    keeps_files: bool = False,
) -> Iterator[Server]:
    """A new server, pinned to its core. The floor's flags are the shape of its reply. With
    `keeps_files`, persistence is left as the server has it by default."""
    with tempfile.TemporaryDirectory(dir=ROOT / "build") as folder:
        pinned = ["taskset", "-c", str(core)]
        empty = Path(os.devnull) if keeps_files else None
        server = Server(
            PROGRAMS[name], Path(folder) / "data", *flags, prefix=pinned, config=empty, tls=tls
        )
        if name == FLOOR:
            server.command = [*pinned, PROGRAMS[name], str(server.port), *map(str, flags)]
        with server.reservation:
            try:
                yield server.start()
            finally:
                server.kill()


@contextlib.contextmanager
def taking_priority() -> Iterator[None]:
    """For a client that times PINGs on the core of another client, so that it times only the
    server. Without the right to do so, it runs as usual."""
    gc.disable()
    with contextlib.suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    try:
        yield
    finally:
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
        gc.enable()


def version_of(name: str) -> str:
    with running(name) as server:
        return str(server.connect().info("redis_version"))


def processor_ns(server: Server) -> int:
    """User and kernel time of all threads."""
    tasks = Path(f"/proc/{server.process.pid}/task").iterdir()
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks)


def settle(server: Server) -> None:
    """Wait until nothing has run in the background for over two seconds."""
    quiet = 0
    while quiet < 5:
        before = processor_ns(server)
        time.sleep(0.5)
        quiet = quiet + 1 if processor_ns(server) - before < 3_000_000 else 0


def cost_of(server: Server, commands: int, work: Callable[[], object]) -> Cost:
    before = processor_ns(server)
    work()
    return Cost((processor_ns(server) - before) / commands)


def redis_benchmark(
    server: Server,
    requests: int,
    words: Sequence[object],
    pipeline: int = 1,
    connections: int = 50,
    keyspace: int = 10**9,
) -> Cost:
    """`words` are a command, or flags that choose one of its own tests."""
    requests -= requests % pipeline
    before = processor_ns(server)
    output = subprocess.run(
        [
            str(word)
            for word in (
                "redis-benchmark",
                "-p",
                server.port,
                "-n",
                requests,
                "-P",
                pipeline,
                "-c",
                connections,
                *(["-r", keyspace] if keyspace else []),
                "--csv",
                *words,
            )
        ],
        check=True,
        capture_output=True,
        text=True,
        timeout=600,
    ).stdout
    used = processor_ns(server) - before
    row = list(csv.DictReader(output.splitlines()))[-1]
    return Cost(used / requests, float(row["rps"]), float(row["p99_latency_ms"]))


def send_all(client: Client, commands: Iterable[Sequence[object]], batch: int = 500) -> None:
    """Pipelined, without the cost of keeping the replies."""
    pending: List[bytes] = []
    for command in commands:
        pending.append(encode(*command))
        if len(pending) == batch:
            send_batch(client, pending)
    send_batch(client, pending)


def send_batch(client: Client, pending: List[bytes]) -> None:
    client.write(b"".join(pending))
    for _ in pending:
        kind, value = client.read(tagged=True)
        assert kind != "-", value
    pending.clear()


def fill(client: Client, key: str, elements: Iterable[bytes], at_once: int = 1000) -> None:
    batch: List[bytes] = []
    for element in elements:
        batch.append(element)
        if len(batch) == at_once:
            client("RPUSH", key, *batch)
            batch.clear()
    if batch:
        client("RPUSH", key, *batch)


def turns(names: Sequence[str], rounds: int) -> Iterator[str]:
    """The order of the runs. A run leaves the machine's caches and free pages to the next, so each
    round starts with another server, and the order reverses once all have started one."""
    for number in range(rounds):
        first = number % len(names)
        order = (*names[first:], *names[:first])
        yield from order[:: -1 if number // len(names) % 2 else 1]


def alternate(names: Sequence[str], rounds: int, run: Callable[[str], Cost]) -> Dict[str, Cost]:
    """The medians over rounds in which the servers take turns."""
    results: Dict[str, List[Cost]] = {name: [] for name in names}
    for name in turns(names, rounds):
        results[name].append(run(name))
    return {
        name: Cost(
            statistics.median(cost.nanoseconds for cost in costs),
            statistics.median(cost.per_second for cost in costs),
            statistics.median(cost.p99_ms for cost in costs),
        )
        for name, costs in results.items()
    }


def row(*cells: object) -> None:
    print("| " + " | ".join(str(cell) for cell in cells) + " |", flush=True)


def heading(title: str, *columns: str) -> None:
    print(f"\n### {title}\n")
    row(*columns)
    row("---", *["---:"] * (len(columns) - 1))


def compare(label: str, rounds: int, run: Callable[[str], Cost], unit: float = 1) -> float:
    """Print a row of Redis's cost, ours and their ratio."""
    costs = alternate([REDIS, OURS], rounds, run)
    theirs, ours = costs[REDIS].nanoseconds, costs[OURS].nanoseconds
    row(label, f"{theirs / unit:,.0f}", f"{ours / unit:,.0f}", f"{theirs / ours:.2f}x")
    return theirs / ours


def compare_with_peers(
    label: str, rounds: int, run: Callable[[str], Cost], unit: float = 1
) -> float:
    """Print a row of each peer's cost, ours, and the ratio of the least of theirs to ours."""
    *theirs, ours = (cost.nanoseconds for cost in alternate([*PEERS, OURS], rounds, run).values())
    row(label, *(f"{ns / unit:,.0f}" for ns in (*theirs, ours)), f"{min(theirs) / ours:.2f}x")
    return min(theirs) / ours
