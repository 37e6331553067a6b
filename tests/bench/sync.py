"""What it costs that replies wait for a replica, beside not waiting, and beside Redis with WAIT."""
import contextlib
import select
import statistics
from typing import Iterator, List, Tuple

from load import CLIENT_CORE, OURS, RANDOM_JOB, REDIS, Cost, alternate, heading, job, processor_ns
from load import redis_benchmark, row, running, version_of
from support.harness import PATIENCE, Server, catch_up, encode, follow, wait_for

REQUESTS = {1: 100_000, 16: 800_000}
CONNECTIONS = 50


@contextlib.contextmanager
def pair(name: str, mode: str = "yes") -> Iterator[Tuple[Server, Server]]:
    """A primary and its replica, which shares the client's core. `mode` is our sync-replication."""
    flags = ["--repl-diskless-sync-delay", "0"]
    flags += ["--sync-replication", mode] if name == OURS else []
    with running(name, *flags) as first, running(name, *flags, core=CLIENT_CORE) as second:
        primary = first.connect()
        follow(second.connect(), first.port)
        assert primary.pipeline([["SET", "k", "v"], ["WAIT", 1, 0]]) == ["OK", 1]
        if name == OURS and mode == "yes":
            wait_for(lambda: primary.info("in_sync_replicas") == 1)
        yield first, second


def push_in_batches(server: Server, pipeline: int, waits: bool) -> None:
    """Load a server as redis-benchmark does, which cannot end each batch with a WAIT."""
    batch = b"".join(encode("LPUSH", "q", job(number)) for number in range(pipeline))
    batch += encode("WAIT", 1, 0) if waits else b""
    batches_each = REQUESTS[pipeline] // pipeline // CONNECTIONS
    sockets = {
        client.socket.fileno(): client.socket
        for client in (server.connect() for _ in range(CONNECTIONS))
    }
    replies_due = dict.fromkeys(sockets, batches_each * (pipeline + waits))
    with select.epoll() as poller:
        for connection in sockets.values():
            connection.settimeout(None)
            poller.register(connection, select.EPOLLIN)
            connection.sendall(batch)
        while replies_due:
            events = poller.poll(PATIENCE)
            assert events, "the server does not answer"
            for number, _ in events:
                replies = sockets[number].recv(4096)
                assert replies and b"-" not in replies, replies
                count = replies.count(b"\n")
                replies_due[number] -= count
                if replies_due[number] == 0:
                    del replies_due[number]
                elif count and replies_due[number] % (pipeline + waits) == 0:
                    sockets[number].sendall(batch)


def throughput(mode: str, pipeline: int) -> Cost:
    with pair(OURS, mode) as (primary, _):
        words = ["LPUSH", "q", RANDOM_JOB]
        return redis_benchmark(primary, REQUESTS[pipeline], words, pipeline, CONNECTIONS)


def processor_time(name: str, pipeline: int) -> List[float]:
    """Nanoseconds for each push: in the primary, and in both servers."""
    with pair(name) as servers:
        primary, replica = (server.connect() for server in servers)
        before = [processor_ns(server) for server in servers]
        push_in_batches(servers[0], pipeline, waits=name == REDIS)
        catch_up(primary, replica)
        used = [processor_ns(server) - ns for server, ns in zip(servers, before)]
        assert replica("LLEN q") == REQUESTS[pipeline]
        return [used[0] / REQUESTS[pipeline], sum(used) / REQUESTS[pipeline]]


def sync(rounds: int) -> None:
    heading("Waiting for a replica", "LPUSH, requests/s", "`yes`", "`no`", "`yes` / `no`")
    for pipeline in REQUESTS:
        costs = alternate(["yes", "no"], rounds, lambda mode: throughput(mode, pipeline))
        yes, no = (cost.per_second for cost in costs.values())
        row(f"P{pipeline}", f"{yes:,.0f}", f"{no:,.0f}", f"{yes / no:.0%}")

    heading("Beside WAIT", "LPUSH, ns", f"Redis {version_of(REDIS)} with WAIT", OURS, "ratio")
    for pipeline in REQUESTS:
        runs = [
            {name: processor_time(name, pipeline) for name in (REDIS, OURS)[:: (-1) ** number]}
            for number in range(rounds)
        ]
        for side, label in enumerate(("the primary", "both servers")):
            theirs, ours = (
                statistics.median(run[name][side] for run in runs) for name in (REDIS, OURS)
            )
            row(f"P{pipeline}, {label}", f"{theirs:,.0f}", f"{ours:,.0f}", f"{theirs / ours:.2f}x")
