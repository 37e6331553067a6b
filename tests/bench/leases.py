"""Queues with leases, beside the same logic in Lua and beside beanstalkd."""
import contextlib
import itertools
import subprocess
from typing import Callable, Iterator, List, Sequence

from load import OURS, REDIS, SERVER_CORE, Cost, alternate, cost_of, heading, row, running, send_all
from load import settle
from support.harness import Client, Server, encode, is_listened_on, tool, wait_for
from support.payloads import small_jobs

BEANSTALKD = "beanstalkd"
CONNECTIONS = 50
JOBS = list(itertools.islice(small_jobs(1), 10_007))

# The receipt is the whole member, which spares Redis a search when it is acknowledged.
TAKE = """
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local due = redis.call('ZRANGEBYSCORE', KEYS[2], '-inf', now, 'LIMIT', 0, 1)[1]
local deliveries, job = 0, nil
if due then
    redis.call('ZREM', KEYS[2], due)
    deliveries, job = string.match(due, '^%d+:(%d+):(.*)')
else
    job = redis.call('LPOP', KEYS[1])
    if not job then return false end
end
local member = redis.call('INCR', KEYS[3]) .. ':' .. (deliveries + 1) .. ':' .. job
redis.call('ZADD', KEYS[2], now + ARGV[1], member)
return {{KEYS[1], member, deliveries + 1, job}}
"""
ACK = "return redis.call('ZREM', KEYS[1], ARGV[1])"

Cycle = Callable[[List[Client], List[bytes]], None]


def in_turn(clients: List[Client], requests: Sequence[Sequence[bytes]]) -> Iterator[Client]:
    """Send each client its requests, and then give it once for each reply that is to be read."""
    for client, own in zip(clients, requests):
        client.write(b"".join(own))
    for client, own in zip(clients, requests):
        yield from [client] * len(own)


def cycle_in_resp(take: Sequence[object], acknowledge: Sequence[object]) -> Cycle:
    def cycle(clients: List[Client], jobs: List[bytes]) -> None:
        depth, everyone = len(jobs), len(clients)
        for client in in_turn(clients, [[encode("RPUSH", "q", job) for job in jobs]] * everyone):
            client.read()
        takers = in_turn(clients, [[encode(*take)] * depth] * everyone)
        acks = [encode(*acknowledge, client.read()[0][1]) for client in takers]
        for client in in_turn(
            clients, [acks[at : at + depth] for at in range(0, len(acks), depth)]
        ):
            assert client.read() == 1

    return cycle


def cycle_in_beanstalkd(clients: List[Client], jobs: List[bytes]) -> None:
    put = b"put 0 0 30 %d\r\n%b\r\n" % (len(jobs[0]), jobs[0])
    for client in in_turn(clients, [[put]] * len(clients)):
        client.input.readline()
    deletions = []
    for client in in_turn(clients, [[b"reserve\r\n"]] * len(clients)):
        _, number, length = client.input.readline().split()
        client.input.read(int(length) + 2)
        deletions.append([b"delete %b\r\n" % number])
    for client in in_turn(clients, deletions):
        assert client.input.readline() == b"DELETED\r\n"


@contextlib.contextmanager
def running_beanstalkd() -> Iterator[Server]:
    with running(OURS) as server:
        server.kill()
        command = ["taskset", "-c", str(SERVER_CORE), tool(BEANSTALKD, BEANSTALKD)]
        server.process = subprocess.Popen([*command, "-l", "127.0.0.1", "-p", str(server.port)])
        wait_for(lambda: is_listened_on(server.port))
        yield server


def cycle_of(name: str, server: Server) -> Cycle:
    if name == BEANSTALKD:
        return cycle_in_beanstalkd
    if name == OURS:
        return cycle_in_resp("QTAKE 1 q s LEFT 30000".split(), ["QACK", "s"])
    take, ack = (server.connect()("SCRIPT", "LOAD", script) for script in (TAKE, ACK))
    return cycle_in_resp(["EVALSHA", take, 3, "q", "s", "id", 30_000], ["EVALSHA", ack, 1, "s"])


def pass_jobs(name: str, depth: int) -> Cost:
    turns = 300 if depth == 1 else 60
    with running_beanstalkd() if name == BEANSTALKD else running(name) as server:
        cycle, clients = cycle_of(name, server), [server.connect() for _ in range(CONNECTIONS)]

        def work() -> None:
            for turn in range(turns):
                cycle(clients, JOBS[turn * depth : (turn + 1) * depth])

        return cost_of(server, turns * depth * CONNECTIONS, work)


def leases(rounds: int) -> None:
    heading("Leases", "ns to push, take and acknowledge a job", "the other", OURS, "ratio")
    for other, depth in ((REDIS, 16), (REDIS, 1), (BEANSTALKD, 1)):
        costs = alternate([other, OURS], rounds, lambda name: pass_jobs(name, depth))
        theirs, ours = costs[other].nanoseconds, costs[OURS].nanoseconds
        row(f"{other}, P{depth}", f"{theirs:,.0f}", f"{ours:,.0f}", f"{theirs / ours:.2f}x")


def delayed() -> None:
    """All but the last 50,000 jobs are due at times that are spread over the next day."""
    taken = 50_000
    heading("Delayed jobs", "listpackd alone", "bytes per job", "QDELAY, ns", "QTAKE, ns")
    for count in (1_000_000, 10_000_000):
        with running(OURS) as server:
            client, empty = server.connect(), server.resident_bytes()
            delays = (
                3_600_000 + n * 7919 % 86_400_000 if n < count - taken else 0 for n in range(count)
            )
            adds = (
                ["QDELAY", "s", delay, job] for delay, job in zip(delays, itertools.cycle(JOBS))
            )
            adding = cost_of(server, count, lambda: send_all(client, adds))
            settle(server)
            size = (server.resident_bytes() - empty) / count
            takes = ["QTAKE 1 q s LEFT 600000".split()] * taken
            taking = cost_of(server, taken, lambda: send_all(client, takes, 16))
            assert client("QINFO q s")[2:6] == [b"scheduled", count, b"due", 0]
            row(
                f"{count:,} jobs",
                f"{size:.0f}",
                f"{adding.nanoseconds:,.0f}",
                f"{taking.nanoseconds:,.0f}",
            )
