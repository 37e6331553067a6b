"""Producers, workers and background noise, and the ledger that tracks every job.

No client sends WAIT. A job is acknowledged once its push has had a reply. A worker first moves a
job to a place of its own, and deletes it only after recording it in the ledger. The job is settled
once that deletion has had a reply. So a job may be processed twice, but never after it is settled.

Two workloads use plain pops instead. A job is in flight from the request for such a pop until its
reply, and only then may a failure of the primary lose it."""
import itertools
import random
import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any, Callable, Deque, Dict, Iterator, List, Sequence, Set, Tuple

from network import CLIENTS
from support import payloads
from support.commands import BY_CHANCE, EVERY_TYPE, OURS, TRANSACTIONS, Commands
from support.harness import Client, Error, deafen, encode, reset
from support.layouts import LAYOUTS, Job
from support.switching import number_of

DEEP = 400_000
DEEP_IN_HASHES = 30_000
DEEP_IN_LAYOUTS = 3000
DEEP_IN_POPS = 2000
LEASE_MS = 300
LEDGERS = ("queue", "backlog", "stream", "large", "hashes", "leases", "pops", "unheard")
PUSH = "redis.call('publish', 'news', #ARGV) return redis.call('lpush', KEYS[1], unpack(ARGV))"
DROP = """for _, name in ipairs(KEYS) do
    redis.call('lrem', 'hashes', 1, name) redis.call('del', name)
end"""
LAST_WORDS = [
    b"BLPOP none 0\r\n",
    b"WATCH a\r\nMULTI\r\nPING\r\n",
    b"*3\r\n$9\r\nha",
    b"MONITOR\r\n",
    b"SUBSCRIBE news\r\n",
    b"WAIT 9 0\r\n",
    b"*x\r\n",
    encode("KEYS", "*") * 50,
]
TEXTS = list(itertools.islice(payloads.small_jobs(1), 10_007))
LARGE = random.Random(1).randbytes(200_000)


class Refused(Exception):
    pass


@dataclass
class Ledger:
    padding: bytes = b""  # Appended to each job's text.
    offered: int = 0
    acknowledged: Set[int] = field(default_factory=set)
    in_flight: Set[int] = field(default_factory=set)
    done: Set[int] = field(default_factory=set)
    settled: Set[int] = field(default_factory=set)
    risen: Set[int] = field(default_factory=set)
    times_done: int = 0
    strangers: List[bytes] = field(default_factory=list)

    def text_of(self, number: int) -> bytes:
        return b"%d %b%b" % (number, TEXTS[number % len(TEXTS)], self.padding)

    def offer(self, count: int) -> range:
        self.offered += count
        return range(self.offered - count, self.offered)

    def note_done(self, jobs: Sequence[bytes]) -> List[int]:
        numbers = []
        for job in jobs:
            digits = job.partition(b" ")[0]
            if digits.isdigit() and int(digits) < self.offered and job == self.text_of(int(digits)):
                numbers.append(int(digits))
            else:
                self.strangers.append(job)
        self.done.update(numbers)
        self.risen.update(self.settled.intersection(numbers))
        self.times_done += len(numbers)
        return numbers


def errors_in(reply: object) -> List[Error]:
    if isinstance(reply, list):
        return [error for item in reply for error in errors_in(item)]
    return [reply] if isinstance(reply, Error) else []


def run(client: Client, *commands: Sequence[object]) -> List[Any]:
    replies = client.pipeline(commands)
    for reply in replies:
        if isinstance(reply, Error):
            raise Refused(reply)
    return replies


def in_any_order(reply: object) -> object:
    """A hash's fields may come in another order after a restart."""
    return sorted(map(repr, reply)) if isinstance(reply, list) else reply


class Traffic:
    """The workloads. Each method does a little work in database 1, and may lose its connection at
    any point."""

    def __init__(self) -> None:
        self.ledgers: Dict[str, Ledger] = {
            name: Ledger(LARGE if name == "large" else b"") for name in LEDGERS
        }
        self.chance = random.Random(1)
        self.commands = Commands(1, EVERY_TYPE, TRANSACTIONS, OURS, BY_CHANCE)
        self.is_filling = True
        self.primary_may_fail = False
        self.messages = 0
        self.due_at: Dict[bytes, float] = {}
        self.lost_receipts: Dict[bytes, bytes] = {}
        self.layouts = [layout(1) for layout in LAYOUTS.values()]
        self.laid_out: Deque[Tuple[Job, object]] = deque()  # Each job with its first read's reply.
        self.layout_jobs_checked = 0
        self.jobs_returned = 0

    def offer(
        self,
        client: Client,
        name: str,
        count: int,
        push: Callable[[List[bytes]], List[List[object]]],
        pushes: int = 1,
    ) -> None:
        """Send a pipeline of pushes, each of `count` jobs. `push` gives the commands for one. Its
        jobs are acknowledged by its last reply, whatever becomes of the other pushes."""
        ledger = self.ledgers[name]
        batches = [ledger.offer(count) for _ in range(pushes)]
        requests = [push([*map(ledger.text_of, numbers)]) for numbers in batches]
        client.write(b"".join(encode(*words) for commands in requests for words in commands))
        refusals: List[Error] = []
        for numbers, commands in zip(batches, requests):
            errors = errors_in([client.read() for _ in commands])
            if not errors:
                ledger.acknowledged.update(numbers)
            refusals += errors
        if refusals:
            raise Refused(refusals[0])

    def settle(
        self, client: Client, name: str, jobs: Sequence[bytes], *drop: Sequence[object]
    ) -> int:
        numbers = self.ledgers[name].note_done(jobs)
        if jobs:
            run(client, *drop)
            self.ledgers[name].settled.update(numbers)
        return len(jobs)

    def produce(self, client: Client) -> None:
        self.offer(client, "queue", 20, lambda jobs: [["EVAL", PUSH, 1, "queue", *jobs]])
        self.offer(client, "stream", 1, lambda jobs: [["XADD", "stream", "*", "job", *jobs]], 10)

    def finish(self, client: Client, name: str) -> int:
        jobs = run(client, ["LRANGE", f"{name}:busy", 0, -1])[0]
        return self.settle(client, name, jobs, ["LTRIM", f"{name}:busy", len(jobs), -1])

    def work(self, client: Client) -> int:
        rest = [["LMOVE", "queue", "queue:busy", "RIGHT", "LEFT"]] * 40
        run(client, ["BLMOVE", "queue", "queue:busy", "RIGHT", "LEFT", 0.2], *rest)
        return self.finish(client, "queue")

    def pass_large(self, client: Client) -> None:
        if run(client, ["LLEN", "large"])[0] < 3:
            self.offer(client, "large", 1, lambda jobs: [["LPUSH", "large", *jobs]])
        self.take_large(client)
        time.sleep(0.05)

    def take_large(self, client: Client) -> int:
        run(client, ["LMOVE", "large", "large:busy", "RIGHT", "LEFT"])
        return self.finish(client, "large")

    def read_stream(self, client: Client) -> int:
        client("XGROUP CREATE stream g 0 MKSTREAM")
        reads = [
            f"XREADGROUP GROUP g c COUNT 99 BLOCK 200 STREAMS stream {at}".split() for at in ">0"
        ]
        pending = run(client, *reads)[1][0][1]
        ids, jobs = [entry[0] for entry in pending], [entry[1][1] for entry in pending]
        drop = [["MULTI"], ["XACK", "stream", "g", *ids], ["XDEL", "stream", *ids], ["EXEC"]]
        return self.settle(client, "stream", jobs, *drop)

    def drain(self, client: Client) -> int:
        run(client, "LMOVEM backlog backlog:busy LEFT RIGHT COUNT 1000 BULK".split())
        return self.finish(client, "backlog")

    def swing(self, client: Client) -> None:
        """Grow the job backlog beyond memory and shrink it again, sometimes cancelling a job."""
        length = run(client, ["LLEN", "backlog"])[0]
        self.is_filling = length < (DEEP if self.is_filling else DEEP // 2)
        if self.is_filling:
            self.offer(client, "backlog", 1000, lambda jobs: [["RPUSH", "backlog", *jobs]])
        else:
            self.drain(client)
        if job := run(client, ["LINDEX", "backlog", self.chance.randrange(length + 1)])[0]:
            cancel = ["LREM", "backlog", self.chance.choice([1, -1, 0]), job]
            self.settle(client, "backlog", [job], cancel)

    def pass_hashes(self, client: Client) -> None:
        """Use a hash for each job and a list of their names, as BullMQ and RQ do."""

        def push(jobs: List[bytes]) -> List[List[object]]:
            names = [b"job:" + job.partition(b" ")[0] for job in jobs]
            hashes: List[List[object]] = [
                ["HSET", name, "data", job] for name, job in zip(names, jobs)
            ]
            return [["MULTI"], *hashes, ["RPUSH", "hashes", *names], ["EXEC"]]

        if run(client, ["LLEN", "hashes"])[0] < DEEP_IN_HASHES:
            self.offer(client, "hashes", 200, push)
        self.take_hashes(client, 50)

    def take_hashes(self, client: Client, count: int = 1000) -> int:
        names = run(client, ["LRANGE", "hashes", 0, count - 1])[0]
        run(client, *(["HSET", name, "state", "active"] for name in names))
        jobs = run(client, *(["HGET", name, "data"] for name in names))
        return self.settle(client, "hashes", jobs, ["EVAL", DROP, len(names), *names])

    def pass_leases(self, client: Client) -> None:
        def delay(jobs: List[bytes]) -> List[List[object]]:
            self.due_at.update(dict.fromkeys(jobs, time.time() + LEASE_MS / 1000))
            return [["QDELAY", "leases:due", LEASE_MS, job] for job in jobs]

        self.offer(client, "leases", 20, lambda jobs: [["RPUSH", "leases", *jobs]])
        self.offer(client, "leases", 1, delay, 5)
        self.take_leases(client, dies=self.chance.randrange(5) == 0)

    def take_leases(self, client: Client, dies: bool = False) -> int:
        take = f"QTAKE 1 leases leases:due LEFT {LEASE_MS} COUNT 99 BLOCK {2 * LEASE_MS}"
        leases = {job: receipt for _, receipt, _, job in run(client, take.split())[0] or []}
        assert all(self.due_at.pop(job, 0) <= time.time() for job in leases), "a job came early"
        old = [self.lost_receipts.pop(job) for job in leases if job in self.lost_receipts]
        assert not old or run(client, ["QACK", "leases:due", *old]) == [0], "an old receipt works"
        if dies:
            self.lost_receipts.update(leases)
            return 0
        return self.settle(client, "leases", [*leases], ["QACK", "leases:due", *leases.values()])

    def pass_pops(self, client: Client) -> None:
        self.offer(client, "pops", 1, lambda jobs: [["LPUSH", "pops", *jobs]], 5)
        if run(client, ["LLEN", "pops"])[0] > DEEP_IN_POPS:
            self.take_pops(client, 10)

    def take_pops(self, client: Client, count: int = 1000) -> int:
        """Take jobs with a plain pop. This is their only worker, so it can tell which are next."""
        ledger = self.ledgers["pops"]
        next_jobs = run(client, ["LRANGE", "pops", -count, -1])[0]
        try:
            jobs = run(client, ["RPOP", "pops", count])[0] or []
        except (OSError, EOFError):
            if self.primary_may_fail:
                ledger.in_flight.update(map(number_of, next_jobs))
            raise
        return len(ledger.note_done(jobs))

    def pass_unheard(self, client: Client) -> None:
        """Pop jobs for a worker that vanishes. They are in flight until they are back, so a change
        of primary just then may lose them. If the server stays the primary, they must come back."""

        def length_reaches(is_wanted: Callable[[int], bool], seconds: float) -> bool:
            deadline = time.monotonic() + seconds
            while time.monotonic() < deadline:
                # The write raises Refused if the server has been demoted.
                if is_wanted(run(client, ["DEL", "none"], ["LLEN", "unheard"])[1]):
                    return True
                time.sleep(0.01)
            return False

        ledger = self.ledgers["unheard"]
        self.offer(client, "unheard", 10, lambda jobs: [["RPUSH", "unheard", *jobs]])
        jobs = run(client, ["LRANGE", "unheard", 0, -1])[0]
        length, popped = len(jobs), {number_of(job) for job in jobs[:1] + jobs[-4:]}
        ledger.in_flight |= popped
        worker = Client(client.socket.getpeername(), CLIENTS, getattr(client.socket, "context"))
        try:
            run(worker, ["AUTH", "worker", "work"], ["SELECT", 1])
            deafen(worker.socket)
            worker.write(encode("RPOP", "unheard", 4) + encode("BLPOP", "unheard", 0))
            has_popped = length_reaches(lambda now: now == length - 5, 1)
        finally:
            reset(worker)
        if has_popped:
            assert length_reaches(lambda now: now >= length, 30), "popped jobs did not come back"
            self.jobs_returned += 5
        self.take_unheard(client)
        if has_popped:
            ledger.in_flight -= popped
        time.sleep(0.1)

    def take_unheard(self, client: Client) -> int:
        run(client, "LMOVEM unheard unheard:busy LEFT RIGHT COUNT 9999 BULK".split())
        return self.finish(client, "unheard")

    def pass_layouts(self, client: Client) -> None:
        """Store jobs in every layout, and check that they read the same after a while."""
        jobs = [job for layout in self.layouts for job in itertools.islice(layout, 5)]
        run(client, *(command for store, _, _ in jobs for command in store))
        first_reads = run(client, *(read for _, read, _ in jobs))
        self.laid_out.extend(zip(jobs, map(in_any_order, first_reads)))
        self.take_layouts(client, len(self.laid_out) - DEEP_IN_LAYOUTS)

    def take_layouts(self, client: Client, count: int = 100) -> int:
        jobs = [self.laid_out.popleft() for _ in range(min(count, len(self.laid_out)))]
        reads = run(client, *(read for (_, read, _), _ in jobs))
        for ((_, read, _), first_read), reply in zip(jobs, reads):
            assert in_any_order(reply) == first_read, read
        self.layout_jobs_checked += len(jobs)
        run(client, *(command for (_, _, take), _ in jobs for command in take))
        return len(jobs)

    def listen(self, client: Client) -> None:
        client.socket.settimeout(5)
        client("SUBSCRIBE news")
        for _ in range(100):
            self.messages += client.read()[0] == b"message"
        client.close()

    def random_commands(self) -> Iterator[Sequence[object]]:
        elsewhere = ("select", "swapdb", "move", "copy")
        return (words for words in self.commands.take(200) if words[0] not in elsewhere)

    def make_noise(self, client: Client) -> None:
        """Run random commands in database 2, and leave the client in the middle of something."""
        chance = self.chance
        if chance.randrange(2):  # A worker is refused some of this, and the default user is not.
            client("AUTH default any")
        client.pipeline([["SELECT", 2], *self.random_commands(), ["DISCARD"]])
        key = f"brief:{chance.randrange(200)}"
        jobs = [b"%0*d" % (chance.choice([8, 36, 300]), i) for i in range(chance.choice([1, 400]))]
        client.pipeline([["RPUSH", key, *jobs], ["PEXPIRE", key, chance.randrange(3000), "NX"]])
        if chance.randrange(100) == 0:  # The random commands' own keys would grow for ever.
            client("FLUSHDB ASYNC")
        client.write(chance.choice(LAST_WORDS))
        client.close()

    def brief_keys_have_expired(self, client: Client) -> bool:
        """Whether no key of make_noise() is about to expire. Some never got their expiry time."""
        keys = run(client, ["SELECT", 2], ["KEYS", "brief:*"])[1]
        return all(left == -1 for left in run(client, *(["PTTL", key] for key in keys)))
