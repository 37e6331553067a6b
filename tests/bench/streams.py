"""Processor time per command on streams."""
from load import RANDOM_JOB, Cost, compare, cost_of, heading, job, redis_benchmark, running
from load import send_all
from support.harness import Client

FIELDS = ["event", "completed", "job"]


def fill(client: Client, count: int) -> None:
    send_all(
        client,
        (
            ["XADD", "s", f"{1_700_000_000_000 + i // 4}-{i % 4}", *FIELDS, job(i)]
            for i in range(count)
        ),
    )


def capped_add(name: str, pipeline: int) -> Cost:
    with running(name) as server:
        return redis_benchmark(
            server,
            600_000,
            ["XADD", "s", "MAXLEN", "~", 10_000, "*", *FIELDS, RANDOM_JOB],
            pipeline,
        )


def read_range(name: str) -> Cost:
    with running(name) as server:
        fill(server.connect(), 10_000)
        return redis_benchmark(
            server, 30_000, ["XRANGE", "s", 1_700_000_001_010, "+", "COUNT", 100], 16
        )


def take_and_acknowledge(name: str, pipeline: int) -> Cost:
    count = 100_000
    with running(name) as server:
        client = server.connect()
        fill(client, count)
        client("XGROUP CREATE s g 0")
        take = "XREADGROUP GROUP g worker COUNT 1 STREAMS s >".split()
        commands = (
            c
            for i in range(count)
            for c in (take, ["XACK", "s", "g", f"{1_700_000_000_000 + i // 4}-{i % 4}"])
        )
        cost = cost_of(server, count, lambda: send_all(client, commands, 2 * pipeline))
        assert client("XPENDING s g")[0] == 0
        assert client("XINFO GROUPS s")[0][-1] == 0
        return cost


def streams(rounds: int) -> None:
    heading("Streams", "ns per command or pair", "Redis", "listpackd", "ratio")
    for depth in (16, 128):
        compare(f"XADD with MAXLEN ~ 10000, P{depth}", rounds, lambda name: capped_add(name, depth))
    compare("XRANGE of 100, P16", rounds, read_range)
    for depth in (16, 128):
        compare(
            f"XREADGROUP of one, then XACK, P{depth}",
            rounds,
            lambda name: take_and_acknowledge(name, depth),
        )
