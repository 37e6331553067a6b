"""Resident memory, and the longest that one client holds up another."""
import contextlib
import itertools
import resource
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Callable, ContextManager, Iterable, Iterator

import streams
from load import OURS, PEERS, Cost, compare, fill, heading, job, row, running, send_all
from load import taking_priority
from support import payloads
from support.certificates import Authority
from support.harness import Client, Server, encode, wait_for


def small_lists(server: Server, client: Client) -> int:
    send_all(
        client,
        (("RPUSH", b"key:%08d" % i, "aaaaaaaa", "bbbbbbbb", "cccccccc") for i in range(500_000)),
    )
    return 500_000


def lists_grown_in_turn(server: Server, client: Client) -> int:
    send_all(
        client,
        (("RPUSH", b"key:%08d" % i, *map(job, range(5))) for _ in range(20) for i in range(10_000)),
    )
    return 10_000


def long_list(server: Server, client: Client) -> int:
    client("CONFIG SET compression no")  # Redis refuses this, and compresses nothing anyway.
    fill(client, "list", map(job, range(2 * 10**6)))
    return 2 * 10**6


def long_stream(server: Server, client: Client) -> int:
    streams.fill(client, 10**6)
    return 10**6


def small_streams(server: Server, client: Client) -> int:
    send_all(
        client,
        (("XADD", b"key:%08d" % i, "*", "type", 1, "result", job(i)) for i in range(100_000)),
    )
    return 100_000


def idle_connections(server: Server, client: Client) -> int:
    for _ in range(2000):
        server.connect()("PING")
    time.sleep(3)  # Redis shrinks an idle client's buffers after two seconds.
    return 2000


def growth(name: str, build: Callable[[Server, Client], int]) -> float:
    with running(name) as server:
        client = server.connect()
        client("MEMORY PURGE")
        before = server.resident_bytes()
        count = build(server, client)
        client("MEMORY PURGE")
        return (server.resident_bytes() - before) / count


def empty_kib(name: str) -> float:
    with running(name) as server:
        server.connect()("PING")
        return server.resident_bytes() / 1024


def empty_kib_with_tls(name: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        with running(name, tls=Authority(Path(folder))) as server:
            server.connect()("PING")
            return server.resident_bytes() / 1024


def drained_kib(name: str) -> float:
    with running(name) as server:
        client = server.connect()
        before = server.resident_bytes()
        fill(client, "list", map(job, range(5 * 10**6)))
        for _ in range(50):
            client("LTRIM list 100000 -1")
        time.sleep(3)
        return (server.resident_bytes() - before) / 1024


def raise_file_limit() -> None:
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def memory() -> None:
    raise_file_limit()
    heading("Memory", "bytes", *PEERS, OURS)
    shapes = {
        "500k lists of 3 elements of 8 bytes, per list": small_lists,
        "10k lists grown in turn to 100 elements, per list": lists_grown_in_turn,
        "one uncompressed list of 2M elements, per element": long_list,
        "one stream of 1M entries, per entry": long_stream,
        "100k streams of one entry, per stream": small_streams,
        "2,000 idle connections, per connection": idle_connections,
    }
    for label, build in shapes.items():
        row(label, *(f"{growth(name, build):,.1f}" for name in (*PEERS, OURS)))
    for label, measure in (
        ("the empty server, KiB in all", empty_kib),
        ("the same with a TLS port and one client, KiB", empty_kib_with_tls),
        ("KiB still held 3 s after a queue of 5M has drained, with no purge", drained_kib),
    ):
        row(label, *(f"{measure(name):,.0f}" for name in (*PEERS, OURS)))


def longest_ping(name: str, script: str) -> Cost:
    # A virtual machine can pause while its host takes back the memory of the previous run's server.
    time.sleep(10)
    with running(name) as server, open(script, "rb") as commands:
        client = server.connect()
        piping = subprocess.Popen(
            ["redis-cli", "-p", str(server.port), "--pipe"],
            stdin=commands,
            stdout=subprocess.DEVNULL,
        )
        waits = []
        end = float("inf")
        with taking_priority():
            while time.monotonic() < end:
                if end == float("inf") and piping.poll() is not None:
                    end = time.monotonic() + 4  # Time for all of it to be freed and returned.
                started = time.perf_counter_ns()
                client("PING")
                waits.append(time.perf_counter_ns() - started)
                time.sleep(0.0005)
        wait_for(lambda: client.info("lazyfree_pending_objects") == 0)
        assert piping.returncode == 0
        return Cost(max(waits))


@contextlib.contextmanager
def script_of(commands: Iterable[bytes]) -> Iterator[str]:
    with tempfile.NamedTemporaryFile() as script:
        script.writelines(commands)
        script.flush()
        yield script.name


def new_keys() -> ContextManager[str]:
    pushes = (encode("RPUSH", b"key:%08d" % i, job(i)) for i in range(3 * 10**6))
    return script_of(itertools.chain(pushes, [encode("FLUSHALL", "ASYNC")]))


def deep_backlog() -> ContextManager[str]:
    jobs = itertools.islice(payloads.small_jobs(1), 2 * 10**6)
    return script_of(encode("RPUSH", "q", text) for text in jobs)


def stalls(rounds: int) -> None:
    heading("Stalls", "microseconds", "Redis", "listpackd", "ratio")
    for label, write_script in (
        ("longest PING during 3M new keys and FLUSHALL ASYNC", new_keys),
        ("longest PING while 2M small jobs are pushed and compressed", deep_backlog),
    ):
        with write_script() as script:
            compare(label, rounds, lambda name: longest_ping(name, script), 1000)
