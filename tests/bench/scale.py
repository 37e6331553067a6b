"""The same work on data of the usual size, and of ten times that."""
import itertools
import random
from typing import List

import backlog
import jobs
import streams
from load import OURS, RANDOM_JOB, cost_of, heading, redis_benchmark, row, running, send_all
from memory import raise_file_limit
from support import payloads
from support.harness import wait_for


def long_list_row(length: int) -> List[str]:
    with running(OURS) as server:
        before = server.resident_bytes()
        push = redis_benchmark(server, length, ["RPUSH", "l", RANDOM_JOB], 128)
        size = (server.resident_bytes() - before) / length
        chance, client = random.Random(1), server.connect()
        reads = [("LINDEX", "l", chance.randrange(length - 200)) for _ in range(100_000)]
        index = cost_of(server, len(reads), lambda: send_all(client, reads, 128))
        return [f"{push.nanoseconds:.0f}", f"{index.nanoseconds:.0f}", f"{size:.1f}"]


def many_keys_row(keys: int) -> List[str]:
    with running(OURS) as server:
        before = server.resident_bytes()
        push = redis_benchmark(server, keys, ["RPUSH", "key:__rand_int__", RANDOM_JOB], 128)
        size = (server.resident_bytes() - before) / server.connect()("DBSIZE")
        return [f"{push.nanoseconds:.0f}", f"{size:.1f}"]


def many_connections_row(connections: int) -> List[str]:
    with running(OURS, "--maxclients", connections + 100) as server:
        client = server.connect()
        before = server.resident_bytes()
        others = [server.connect() for _ in range(connections)]
        for waiter in others[::2]:
            waiter.send("BLPOP jobs 0")
        wait_for(lambda: client.info("blocked_clients") == connections // 2)
        size = (server.resident_bytes() - before) / connections
        push = redis_benchmark(server, 10**6, ["RPUSH", "l", RANDOM_JOB], 128)
        wake = cost_of(server, 400, lambda: [client("RPUSH jobs x") for _ in range(400)])
        return [f"{push.nanoseconds:.0f}", f"{wake.nanoseconds:,.0f}", f"{size:.0f}"]


def script_row(count: int) -> List[str]:
    """The script goes over every member of a sorted set, ten at a time or all at once."""
    return [
        f"{jobs.promote(OURS, at_once, 1, count).nanoseconds / at_once:,.0f}"
        for at_once in (10, count)
    ]


def stream_row(length: int) -> List[str]:
    with running(OURS) as server:
        chance, client, before = random.Random(1), server.connect(), server.resident_bytes()
        add = redis_benchmark(
            server, length, ["XADD", "s", "1-*", *streams.FIELDS, RANDOM_JOB], 128
        )
        size = (server.resident_bytes() - before) / length
        client("XGROUP CREATE s g 0")
        redis_benchmark(
            server, length // 100, "XREADGROUP GROUP g c COUNT 10 STREAMS s >".split(), 16
        )
        ids = [f"1-{number}" for number in chance.sample(range(length // 11), 50_000)]
        acks = cost_of(
            server, len(ids), lambda: send_all(client, (["XACK", "s", "g", id] for id in ids))
        )
        reads = [["XRANGE", "s", f"1-{chance.randrange(length)}", "+", "COUNT", 1] for _ in ids]
        ranges = cost_of(server, len(reads), lambda: send_all(client, reads))
        return [
            f"{figure:,.0f}"
            for figure in (add.nanoseconds, ranges.nanoseconds, acks.nanoseconds, size)
        ]


def subscribers_row(count: int) -> List[str]:
    return [f"{jobs.publish(OURS, count, depth).nanoseconds / count:,.0f}" for depth in (1, 16)]


BACKLOG_FIGURES = ["bytes", "to fill and drain, ns", "a random LINDEX, µs", "a cancellation, µs"]


def backlog_row(count: int) -> List[str]:
    figures = backlog.measure([OURS], list(itertools.islice(payloads.small_jobs(1), count)))
    return [f"{figures[label]:,.1f}" for label in BACKLOG_FIGURES]


def scale() -> None:
    raise_file_limit()
    heading("Scale", "listpackd alone", "usual size", "ten times that")
    tables = [
        (
            "list of 1M, 10M",
            long_list_row,
            10**6,
            ["RPUSH, ns", "LINDEX at random, ns", "bytes per element"],
        ),
        ("1M, 10M keys", many_keys_row, 10**6, ["RPUSH to a new key, ns", "bytes per key"]),
        (
            "1k, 10k connections, half blocked",
            many_connections_row,
            1000,
            ["RPUSH, ns", "RPUSH that wakes one, P1, ns", "bytes per connection"],
        ),
        (
            "a script on 50k, 500k jobs",
            script_row,
            50_000,
            ["ten a call, ns per job", "all in one call, ns per job"],
        ),
        (
            "stream of 1M, 10M, a tenth pending",
            stream_row,
            10**6,
            ["XADD, ns", "XRANGE at random, ns", "XACK at random, ns", "bytes per entry"],
        ),
        (
            "100, 1,000 subscribers",
            subscribers_row,
            100,
            ["ns per delivery, P1", "ns per delivery, P16"],
        ),
        ("backlog of 400k, 4M small jobs", backlog_row, 400_000, BACKLOG_FIGURES),
    ]
    for subject, measure, size, labels in tables:
        for label, usual, large in zip(labels, measure(size), measure(10 * size)):
            row(f"{subject}: {label}", usual, large)
