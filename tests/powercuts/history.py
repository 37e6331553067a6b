"""A seeded history of commands on job queues, and the check that a server holds a prefix of it."""
import collections
import random
from typing import Any, Deque, Dict, List, Sequence, Tuple

from support.harness import Client, encode

Command = Tuple[Any, ...]
Step = List[Command]  # One command, or a transaction. It takes effect whole or not at all.

LISTS = ("list:0", "list:1")
# Every so many steps, one stores its own number, which tells roughly where a server's prefix ends.
MARK_EVERY = 4
END_OF_REPLIES = "end-of-replies"


def to_resp(reply: Any) -> bytes:
    """Return the bytes in which a server sends this reply."""
    if isinstance(reply, bytes):
        return b"$%d\r\n%b\r\n" % (len(reply), reply)
    if isinstance(reply, list):
        return b"*%d\r\n" % len(reply) + b"".join(map(to_resp, reply))
    if isinstance(reply, int):
        return b":%d\r\n" % reply
    return b"$-1\r\n" if reply is None else b"+%b\r\n" % reply.encode()


class State:
    """What a server holds after some steps."""

    def __init__(self, steps: Sequence[Step] = ()) -> None:
        self.lists: Dict[str, Deque[bytes]] = {key: collections.deque() for key in LISTS}
        self.hashes: Dict[str, bytes] = {}
        self.delayed: Deque[Tuple[int, bytes]] = collections.deque()
        self.stream: Deque[Tuple[bytes, bytes]] = collections.deque()
        self.other_keys: Dict[str, None] = {}  # Those that exist even if they are empty.
        for step in steps:
            self.run(step)

    def run(self, step: Step) -> None:
        for name, key, *rest in step:
            if name == "RPUSH":
                self.lists[key].extend(rest)
            elif name == "LPOP":
                for _ in range(min(rest[0], len(self.lists[key]))):
                    self.lists[key].popleft()
            elif name == "HSET":
                self.hashes[key] = rest[1]
            elif name == "DEL":
                self.hashes.pop(key, None)
            elif name == "ZADD":
                self.delayed.append((rest[0], rest[1]))
            elif name == "ZPOPMIN" and self.delayed:
                self.delayed.popleft()
            elif name == "XADD":
                self.stream.append((rest[0], rest[2]))
            elif name == "XDEL" and self.stream:
                self.stream.popleft()
            if name in ("SET", "XADD"):
                self.other_keys[key] = None

    def readings(self, hash_keys: Sequence[str]) -> List[Tuple[Command, Any]]:
        """Return commands that read every job, each with the reply that this state gives."""
        keys = len(self.hashes) + len(self.other_keys)
        keys += sum(map(bool, (*self.lists.values(), self.delayed)))
        scored = [word for score, job in self.delayed for word in (job, b"%d" % score)]
        return [
            (("DBSIZE",), keys),
            *((("LRANGE", key, 0, -1), list(jobs)) for key, jobs in self.lists.items()),
            (("ZRANGE", "delayed", 0, -1, "WITHSCORES"), scored),
            (("XRANGE", "stream", "-", "+"), [[id, [b"job", job]] for id, job in self.stream]),
            *((("HGET", key, "job"), self.hashes.get(key)) for key in hash_keys),
        ]


class History:
    def __init__(self, chance: random.Random, steps: Sequence[Step] = ()) -> None:
        self.chance = chance
        self.steps = list(steps)
        self.state = State(steps)

    def extend(self, count: int, adding: float) -> List[Step]:
        """Add and return at least `count` steps, the last of which is a mark. `adding` is the share
        of them that add jobs. The others remove jobs."""
        start = len(self.steps)
        while len(self.steps) < start + count or len(self.steps) % MARK_EVERY:
            number = len(self.steps) + 1
            if number % MARK_EVERY == 0:
                step: Step = [("SET", "mark", number)]
            else:
                step = self.addition(number) if self.chance.random() < adding else self.removal()
            self.steps.append(step)
            self.state.run(step)
        return self.steps[start:]

    def job(self) -> bytes:
        size = self.chance.choice((20, 200, 600, 2000))
        padding = self.chance.choice((b"", b'{"queue":"mail"}' * 8, bytes(size)))
        return self.chance.randbytes(size) + padding

    def addition(self, number: int) -> Step:
        key = self.chance.choice(LISTS)
        kind = self.chance.randrange(5)
        if kind == 0:
            return [("HSET", f"job:{number}", "job", self.job()), ("RPUSH", key, b"%d" % number)]
        if kind == 1:
            return [("ZADD", "delayed", number, self.job())]
        if kind == 2:
            return [("XADD", "stream", b"%d-0" % number, "job", self.job())]
        return [("RPUSH", key, *(self.job() for _ in range(self.chance.randint(1, 8))))]

    def removal(self) -> Step:
        kind = self.chance.randrange(5)
        if kind == 0 and self.state.hashes:
            return [("DEL", next(iter(self.state.hashes)))]
        if kind == 1:
            return [("ZPOPMIN", "delayed")]
        if kind == 2 and self.state.stream:
            return [("XDEL", "stream", self.state.stream[0][0])]
        return [("LPOP", self.chance.choice(LISTS), self.chance.randint(1, 10))]


def find_prefix(client: Client, steps: Sequence[Step]) -> int:
    """Read all of a server's data, and return the length of the longest prefix of `steps` that
    gives it. Raises AssertionError if there is none."""
    mark = int(client("GET mark") or 0)
    assert mark <= len(steps), f"it has step {mark}, which had not been sent"
    steps = steps[: mark + MARK_EVERY - 1]
    hash_keys = [step[0][1] for step in steps if step[0][0] == "HSET"]
    state = State(steps[:mark])
    candidates = {mark: state.readings(hash_keys)}
    for length, step in enumerate(steps[mark:], mark + 1):
        state.run(step)
        candidates[length] = state.readings(hash_keys)

    # Comparing bytes is several times faster than parsing the replies.
    requests = [command for command, _ in candidates[mark]] + [("ECHO", END_OF_REPLIES)]
    client.write(b"".join(encode(*command) for command in requests))
    found, end = bytearray(), to_resp(END_OF_REPLIES.encode())
    while not found.endswith(end):
        part = client.socket.recv(1 << 20)
        assert part, "it closed the connection"
        found += part

    differences = []
    for length, readings in reversed(candidates.items()):
        at = 0
        for command, reply in readings:
            expected = to_resp(reply)
            if not found.startswith(expected, at):
                differences.append(f"after {length} steps, {command}: {bytes(found[at:at + 60])!r}")
                break
            at += len(expected)
        else:
            return length
    raise AssertionError("its data is that of no prefix: " + "; ".join(differences))
