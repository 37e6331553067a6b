"""What a backlog takes on disk, and what it costs to restart with it, rewrite it and sync it."""
import contextlib
import itertools
import statistics
import time
from dataclasses import dataclass, field
from typing import Callable, Dict, Iterator, List, Sequence, Tuple

import jetstream
from load import CLIENT_CORE, OURS, REDIS, heading, processor_ns, row, running, settle
from support import payloads
from support.harness import Client, Server, encode, to_bytes, wait_for
from support.layouts import LAYOUTS, Command

JOBS_PER_PIPELINE = 250
SAMPLES = 50
SMALL = "small jobs in a list"
# Each payload's number of jobs, and listpackd's maxmemory in MiB.
PAYLOADS = {
    SMALL: (4_000_000, 32),
    "bullmq": (1_000_000, 80),
    "large jobs in a list": (500_000, 32),
    "retries": (1_000_000, 128),
}
# The long list has the small jobs this many times, and this maxmemory holds its stubs and filters.
LONG_REPEATS, LONG_LIMIT_MIB = 10, 192
DISK, RESTART, REWRITE = "disk", "restart, ms", "rewrite, ms"
SYNC, SYNC_BYTES = "full sync, ms", "bytes of that sync"
Figures = Dict[str, float]
Check = Tuple[Command, object]  # A command, and the reply that it must get.


@dataclass
class Backlog:
    count: int
    own_bytes: int = 0
    # For each pipeline, its number of commands and their bytes.
    pipelines: List[Tuple[int, bytes]] = field(default_factory=list)
    checks: List[Check] = field(default_factory=list)

    def is_sampled(self, start: int) -> bool:
        """Whether to check a job of the pipeline that begins with job number `start`."""
        is_last = start + JOBS_PER_PIPELINE >= self.count
        return is_last or start % max(1, self.count // SAMPLES) < JOBS_PER_PIPELINE


def in_a_list(source: Iterator[bytes], count: int) -> Backlog:
    backlog = Backlog(count, checks=[(["LLEN", "q"], count)])
    for start in range(0, count, JOBS_PER_PIPELINE):
        jobs = list(itertools.islice(source, min(JOBS_PER_PIPELINE, count - start)))
        backlog.own_bytes += sum(map(len, jobs))
        backlog.pipelines.append((1, encode("RPUSH", "q", *jobs)))
        if backlog.is_sampled(start):
            backlog.checks.append((["LINDEX", "q", start + len(jobs) - 1], jobs[-1]))
    return backlog


def elements_of(push: bytes) -> List[bytes]:
    """The jobs of an encoded RPUSH. They must have no line breaks."""
    return push.split(b"\r\n")[6::2]


def check_for(command: Command) -> Check:
    """Reads back what an HSET or a ZADD has stored."""
    name, key, *words = command
    values = [to_bytes(word) for word in words[1::2]]
    if name == "HSET":
        return ["HMGET", key, *words[::2]], values
    return ["ZRANGEBYSCORE", key, words[0], words[0]], values


def in_a_layout(layout: str, count: int, *lengths: Check) -> Backlog:
    backlog, source = Backlog(count, checks=list(lengths)), LAYOUTS[layout](1)
    for start in range(0, count, JOBS_PER_PIPELINE):
        some = itertools.islice(source, min(JOBS_PER_PIPELINE, count - start))
        jobs = [store for store, _, _ in some]
        backlog.own_bytes += sum(len(to_bytes(word)) for job in jobs for word in job[0][2:])
        commands = [encode(*command) for job in jobs for command in job]
        backlog.pipelines.append((len(commands), b"".join(commands)))
        if backlog.is_sampled(start):
            backlog.checks.append(check_for(jobs[-1][0]))
    return backlog


def prepare(payload: str, count: int) -> Backlog:
    if payload == "bullmq":
        waiting: Check = (["LLEN", "bull:mail:wait"], count)
        return in_a_layout(payload, count, waiting, (["DBSIZE"], count + 1))
    if payload == "retries":
        return in_a_layout(payload, count, (["ZCARD", "retry"], count))
    return in_a_list((payloads.small_jobs if payload == SMALL else payloads.large_jobs)(1), count)


def store(client: Client, backlog: Backlog) -> None:
    for commands, pipeline in backlog.pipelines:
        client.write(pipeline)
        for _ in range(commands):
            kind, value = client.read(tagged=True)
            assert kind != "-", value


def verify(server: Server, checks: Sequence[Check]) -> None:
    with contextlib.closing(server.visit()) as client:
        for command, expected in checks:
            assert client.pipeline([command]) == [expected], command


def info(server: Server, section: str) -> Dict[str, str]:
    """One section only, since the server's time to answer is counted too."""
    with contextlib.closing(server.visit()) as client:
        lines = client("INFO", section).decode().splitlines()
    return dict(line.split(":", 1) for line in lines if ":" in line)


def used_ms(server: Server) -> float:
    """Processor time so far, with that of threads and children that have ended."""
    times = info(server, "cpu")
    names = ("sys", "user", "sys_children", "user_children")
    return 1000 * sum(float(times[f"used_cpu_{name}"]) for name in names)


def wait_until_idle(server: Server) -> None:
    """Waits for work that the server has put off, such as spilling or deleting files."""
    while True:
        before = processor_ns(server)
        time.sleep(0.25)
        if processor_ns(server) - before < 2_000_000:
            return


def wait_for_base(server: Server) -> None:
    def has_base() -> bool:
        state = info(server, "persistence")
        assert state["aof_last_bgrewrite_status"] == "ok", server.log
        return state["aof_rewrite_in_progress"] == state["aof_rewrite_scheduled"] == "0"

    wait_for(has_base, 600, 0.1)
    wait_until_idle(server)


def disk_bytes(server: Server) -> int:
    """Allocated blocks, so that a hole counts for nothing."""
    return sum(path.stat().st_blocks * 512 for path in server.directory.rglob("*"))


def rewrite(server: Server) -> float:
    wait_for_base(server)
    before = used_ms(server)
    assert "started" in server.connect()("BGREWRITEAOF")
    wait_for_base(server)
    return used_ms(server) - before


def restart(server: Server) -> float:
    server.crash_and_restart()
    wait_for_base(server)
    return used_ms(server)


def flags_for(name: str, limit_mib: int) -> List[object]:
    both: List[object] = ["--appendonly", "yes", "--repl-diskless-sync-delay", 0]
    if name == OURS:
        return [*both, "--maxmemory", f"{limit_mib}mb", "--spill-max", "4gb"]
    return [*both, "--auto-aof-rewrite-percentage", 0]  # It would only slow the filling.


def sync(primary: Server, name: str, limit_mib: int, backlog: Backlog) -> Figures:
    with running(name, *flags_for(name, limit_mib), core=CLIENT_CORE) as replica:
        before = used_ms(primary) + used_ms(replica)
        assert replica.connect()("REPLICAOF", "127.0.0.1", primary.port) == "OK"
        wait_for(lambda: info(replica, "replication")["master_link_status"] == "up", 600, 0.1)
        wait_for_base(replica)
        used = used_ms(primary) + used_ms(replica) - before
        received = int(info(replica, "stats")["total_net_input_bytes"])
        verify(replica, backlog.checks)
        return {SYNC: used, SYNC_BYTES: received / backlog.own_bytes}


def medians(rounds: int, run: Callable[[], Figures]) -> Figures:
    runs = [run() for _ in range(rounds)]
    return {label: statistics.median(figures[label] for figures in runs) for label in runs[0]}


def measure(name: str, limit_mib: int, backlog: Backlog, rounds: int) -> Figures:
    def one_round() -> Figures:
        figures = {REWRITE: rewrite(server), DISK: disk_bytes(server) / backlog.own_bytes}
        figures[RESTART] = restart(server)
        verify(server, backlog.checks)
        return figures | sync(server, name, limit_mib, backlog)

    with running(name, *flags_for(name, limit_mib)) as server:
        store(server.connect(), backlog)
        settle(server)
        return medians(rounds, one_round)


def measure_nats(backlog: Backlog, rounds: int) -> Figures:
    def one_round() -> Figures:
        server.kill()
        wait_until_idle(server.start())
        used = processor_ns(server) / 1e6
        assert server.length() == backlog.count
        for (_, _, index), job in backlog.checks[1:]:
            assert server.job_at(int(str(index))) == job
        return {RESTART: used, DISK: disk_bytes(server) / backlog.own_bytes}

    with jetstream.running() as server:
        for _, push in backlog.pipelines:
            server.push(elements_of(push))
        settle(server)
        return medians(rounds, one_round)


def measure_restart(backlog: Backlog, repeats: int, rounds: int) -> List[str]:
    """Returns a row for a list that has the backlog's jobs `repeats` times over."""
    count = repeats * backlog.count
    checks: List[Check] = [(["LLEN", "q"], count)]
    for number, ((_, _, index), job) in enumerate(backlog.checks[1:]):
        checks.append((["LINDEX", "q", number % repeats * backlog.count + int(str(index))], job))

    def one_round() -> Figures:
        figures = {RESTART: restart(server), "memory": int(info(server, "memory")["used_memory"])}
        verify(server, checks)
        return figures

    with running(OURS, *flags_for(OURS, LONG_LIMIT_MIB)) as server:
        client = server.connect()
        for _ in range(repeats):
            store(client, backlog)
        settle(server)
        rewrite(server)
        spilled = client.info("list_spilled_bytes")
        figures = medians(rounds, one_round)
    sizes = (f"{size / 2**20:,.0f}" for size in (figures["memory"], spilled))
    return [f"{count:,}", str(LONG_LIMIT_MIB), *sizes, f"{figures[RESTART]:,.0f}"]


def cell(figures: Figures, label: str) -> str:
    if label not in figures:
        return ""
    return f"{figures[label]:.3f}" if label in (DISK, SYNC_BYTES) else f"{figures[label]:,.0f}"


def compare(payload: str, backlog: Backlog, rounds: int) -> None:
    limit_mib = PAYLOADS[payload][1]
    columns = {name: measure(name, limit_mib, backlog, rounds) for name in (REDIS, OURS)}
    if payload == SMALL and jetstream.is_installed():
        columns = {"NATS": measure_nats(backlog, rounds), **columns}
    elif payload == SMALL:
        print("\nThere is no nats-server here, so its column is left out.")
    heading(
        f"Stored: {payload}",
        f"{backlog.count:,} jobs of {backlog.own_bytes / backlog.count:.0f} bytes",
        *columns,
        "ratio to Redis",
    )
    for label in (DISK, RESTART, REWRITE, SYNC, SYNC_BYTES):
        ratio = columns[REDIS][label] / columns[OURS][label]
        row(label, *(cell(figures, label) for figures in columns.values()), f"{ratio:.1f}x")


def restarts(backlog: Backlog, rounds: int) -> None:
    columns = ("jobs", "maxmemory, MiB", "in use, MiB", "spilled, MiB", RESTART)
    heading("Stored: restarts of listpackd", *columns)
    for repeats in (1, LONG_REPEATS):
        row(*measure_restart(backlog, repeats, rounds))


def stored(rounds: int, only: str) -> None:
    for payload, (count, _) in PAYLOADS.items():
        has_restarts = payload == SMALL and only in "restarts"
        if only not in payload and not has_restarts:
            continue
        backlog = prepare(payload, count)
        if only in payload:
            compare(payload, backlog, rounds)
        if has_restarts:
            restarts(backlog, rounds)
