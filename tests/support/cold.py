"""Fills a server in bulk, and looks at what it keeps in memory and in the spill file."""
import contextlib
import itertools
import os
import re
from pathlib import Path
from typing import Any, Iterable, List, Sequence

from support.harness import Client, Error, Server, wait_for
from support.payloads import small_jobs

MB = 1 << 20
TEXTS = list(itertools.islice(small_jobs(3), 20_000))


def spilling(limit: object) -> List[object]:
    return ["--maxmemory", limit, "--spill-max", "1gb"]


def run(client: Client, commands: Iterable[Sequence[object]]) -> List[Any]:
    commands, replies = list(commands), []
    for at in range(0, len(commands), 128):
        replies += client.pipeline(commands[at : at + 128])
    assert not any(isinstance(reply, Error) for reply in replies), set(map(str, replies))
    return replies


def set_all(client: Client, values: Iterable[bytes], prefix: str = "k") -> None:
    run(client, (["SET", f"{prefix}{number}", value] for number, value in enumerate(values)))


def await_cold(client: Client, count: int) -> None:
    wait_for(lambda: client.info("compressed_values") + client.info("spilled_values") >= count)


def push(client: Client, key: str, elements: Sequence[object], command: str = "RPUSH") -> List[Any]:
    return client.pipeline(
        [[command, key, *elements[at : at + 50]] for at in range(0, len(elements), 50)]
    )


def fill_queues(client: Client, count: int, length: int, command: str = "RPUSH") -> int:
    """Push the first `length` of TEXTS to each of `count` lists, from q0. Return their bytes."""
    client.pipeline([[command, f"q{i}", *TEXTS[:length]] for i in range(count)])
    return count * sum(map(len, TEXTS[:length]))


def data_bytes(client: Client) -> int:
    info = dict(line.split(b":") for line in client("INFO memory").split()[2:])
    return int(info[b"used_memory"]) - int(info[b"mem_not_counted_for_evict"])


def is_oom(reply: object) -> bool:
    return isinstance(reply, Error) and "OOM" in reply


def spill_file(server: Server) -> Path:
    for file in Path(f"/proc/{server.process.pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):  # A rewrite closes files at any time.
            if re.search(r"(#\d+|scratch.*) \(deleted|\.spill$", os.readlink(file)):
                return file
    raise AssertionError("no spill file is open")
