"""Gives listpackd and Redis the same commands, and compares their replies."""
import random
from typing import Any, Dict, Iterable, Iterator, List, Sequence, Set, Tuple

from support.commands import Commands
from support.harness import Client, Server, contents, encode, timeless

UNORDERED = {
    "keys",
    "hkeys",
    "hvals",
    "smembers",
    "sinter",
    "sunion",
    "sdiff",
    "spop",
    "srandmember",
    "sscan",
    "hscan",
    "zscan",
    "hgetall",
    "hrandfield",
    "zrandmember",
}


def untagged(reply: Any) -> Any:
    return [untagged(item) for item in reply[1]] if isinstance(reply[1], list) else reply[1]


def comparable(command: Sequence[Any], reply: Any) -> Any:
    """Normalize a reply for comparison. Unordered replies are sorted, keeping pairs together."""
    name, (kind, value) = command[0], reply
    if kind == "-" and "Unbalanced" in value:  # listpackd uses Redis 8's text here.
        return "Unbalanced"
    if name in ("xinfo", "xpending"):
        return kind, timeless(untagged(reply))
    if name not in UNORDERED or not isinstance(value, list):
        return reply
    if name.endswith("scan"):
        return value[0], comparable(["hgetall" if name != "sscan" else "keys"], value[1])
    if name == "hgetall" or (
        {"withvalues", "withscores"} & set(command) and value and value[0][0] == "$"
    ):
        value = list(zip(value[::2], value[1::2]))
    return kind, sorted(value)


def can_be_compared(command: Sequence[Any]) -> bool:
    """Return False for commands that pick one random member, and for ZRANK with the extra argument
    that Redis 7.0 lacks."""
    return (command[0], len(command)) not in {
        ("spop", 2),
        ("srandmember", 2),
        ("hrandfield", 2),
        ("zrandmember", 2),
        ("zrank", 4),
        ("zrevrank", 4),
    }


def with_fresh_errno(commands: Iterable[Sequence[Any]]) -> Iterator[Sequence[Any]]:
    """Redis 7.0's SORT fails if an earlier command has left ERANGE in errno. So put a command
    before it that parses a number, which clears that."""
    for command in commands:
        if command[0] in ("sort", "sort_ro"):
            yield ["zadd", "nothing", "xx", "1.5", "a"]
        yield command


def compare(ours: Client, theirs: Client, commands: Iterable[Sequence[Any]]) -> None:
    commands = list(with_fresh_errno(filter(can_be_compared, commands)))
    queued: List[Any] = []
    for command, got, wanted in zip(
        commands, ours.pipeline(commands, tagged=True), theirs.pipeline(commands, tagged=True)
    ):
        if command[0] == "exec" and isinstance(wanted[1], list) and isinstance(got[1], list):
            assert len(got[1]) == len(queued)
            for inner, one, other in zip(queued, got[1], wanted[1]):
                assert comparable(inner, one) == comparable(inner, other), inner
        else:
            assert comparable(command, got) == comparable(command, wanted), command
        if wanted == ("+", "QUEUED"):
            queued.append(command)
        elif command == ["multi"] and wanted[0] == "+":
            queued = []


def converse(
    server: Server, seed: int, version: int, waiting_for: str, written: str
) -> Tuple[List[Any], Dict[Any, Any]]:
    """Have six clients block while another writes, with single commands or transactions. Returns
    all the replies that they received."""
    chance, waits, writes = (
        random.Random(seed),
        Commands(seed, waiting_for),
        Commands(seed, written),
    )
    writer = server.connect()
    heard: List[Any] = []
    waiters = [server.connect() for _ in range(6)]
    ids = [client("HELLO", version)[7] for client in waiters]
    waiting: Set[int] = set()

    def is_blocked(number: int) -> bool:
        return b"flags=b" in writer("CLIENT", "LIST", "ID", ids[number])

    for _ in range(400):
        number = chance.randrange(9)
        if number >= len(waiters):
            batch = writes.take(chance.choice([1, 1, 4]))
            if len(batch) > 1:
                batch = [["multi"], *batch, ["exec"]]
            heard.append(writer.pipeline(batch))
        elif number not in waiting:
            waiters[number].write(b"PING\r\n" + encode(*waits.next()))
            waiters[number].read()  # Both came in one read, so by PONG the client has blocked.
            waiting.add(number)
        elif chance.random() < 0.1:
            heard.append(
                writer("CLIENT", "UNBLOCK", ids[number], chance.choice(["error", "timeout"]))
            )
        for served in sorted(number for number in waiting if not is_blocked(number)):
            heard.append((served, waiters[served].read(tagged=True)))
            waiting.remove(served)
    return heard, contents(writer)
