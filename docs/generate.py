"""Print docs/commands.md from a server's COMMAND DOCS. usage: generate.py LISTPACKD"""
import sys
import tempfile
from pathlib import Path
from typing import Any, Dict, Iterator, List

from support.harness import Server

GROUPS = {
    "list": "Lists",
    "generic": "Keys",
    "string": "Strings",
    "bitmap": "Bits",
    "hyperloglog": "HyperLogLog",
    "hash": "Hashes",
    "set": "Sets",
    "sorted-set": "Sorted sets",
    "pubsub": "Channels",
    "scripting": "Scripts",
    "stream": "Streams",
    "transactions": "Transactions",
    "connection": "Connections",
    "server": "The server",
}
INTRODUCTION = """# Commands

This page lists every command that listpackd supports, with its syntax and its time complexity.
Commands behave as in Redis 7.0, apart from the [differences](differences.md). Commands marked † are
not in Redis 7.0: see [recipes.md](recipes.md) and [queues.md](queues.md) for how to use them.
`./dev docs` generates this page from the command table.

The cost column uses these letters:

| letter | meaning |
| --- | --- |
| n | the size of the value |
| m | the number of elements given or moved |
| k | the number of keys named |
| e | the number of keys with an expiry time |

The costs leave out the following:

- A hash, set or sorted set that is small enough to be one listpack is searched linearly.
- Every command takes time in proportion to the bytes of its arguments and its reply.
- Flushing or swapping a database takes time for each of its keys that a client watches or is
  blocked on.
- Except with DEL, a large value is freed incrementally, after the command that removed it."""


def fields(reply: List[Any]) -> Dict[str, Any]:
    return {
        name.decode(): value.decode() if isinstance(value, bytes) else value
        for name, value in zip(reply[::2], reply[1::2])
    }


def spell(reply: List[Any]) -> str:
    argument = fields(reply)
    flags, kind = argument.get("flags", []), argument["type"]
    if "arguments" in argument:
        text = (r"\|" if kind == "oneof" else " ").join(map(spell, argument["arguments"]))
        if "optional" not in flags and (kind == "oneof" or "multiple" in flags):
            text = f"<{text}>"
    else:
        text = argument["name"] if kind != "pure-token" else ""
        text = f"{argument.get('token', '')} {text}".strip()
    return (f"[{text}]" if "optional" in flags else text) + ("..." if "multiple" in flags else "")


def rows(commands: List[Any], group: str) -> Iterator[str]:
    for name, reply in fields(commands).items():
        docs = fields(reply)
        if docs["group"] != group or name.endswith("|help"):
            continue
        usage = " ".join([name.upper().replace("|", " "), *map(spell, docs.get("arguments", []))])
        mark = " †" if docs["since"] != "1.0.0" else ""
        if docs["complexity"] != "varies":
            yield f"| `{usage}`{mark} | {docs['summary']} | {docs['complexity']} |"
        yield from rows(docs.get("subcommands", []), group)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        server = Server(sys.argv[1], Path(folder) / "data").start()
        commands = server.connect()("COMMAND DOCS")
        server.stop()
    print(INTRODUCTION)
    for group, title in GROUPS.items():
        print(f"\n## {title}\n\n| command | what it does | cost |\n| --- | --- | --- |")
        print("\n".join(rows(commands, group)))


if __name__ == "__main__":
    main()
