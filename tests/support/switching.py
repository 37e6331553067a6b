"""Producers and workers that keep a ledger, and the manual's recipes for switching the primary."""
import contextlib
import itertools
import os
import re
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Callable, Dict, Iterator, List, Optional, Sequence, Set

from support.harness import PATIENCE, ROOT, Client, Error, Server, wait_for

EXCUSES = ("READONLY", "UNBLOCKED", "EXECABORT", "LOADING", "OOM", "NOREPLICAS")
PUSH = "return redis.call('lpush', KEYS[1], ARGV[1])"
LARGE = 200_000


def script_under(heading: str, page: str, number: int = 0) -> str:
    """Return one of the shell scripts that follow a heading."""
    return str(
        re.findall(r"```sh\n(.*?)```", page.partition(f"# {heading}\n")[2], re.DOTALL)[number]
    )


def run_recipe(
    heading: str,
    old: Server,
    new: Server,
    sentinel: Optional[Server] = None,
    variables: Optional[Dict[str, str]] = None,
) -> None:
    """Run the shell commands under a heading of docs/failover.md."""
    page = (ROOT / "docs/failover.md").read_text()
    script = script_under("Planned switches", page) + script_under(heading, page)
    options = ""
    if old.tls:
        certificate, key = old.tls.pair("client")
        options = f"--tls --cacert {old.tls.file} --cert {certificate} --key {key}"
    exported = {"OPTIONS": options, "SENTINEL_OPTIONS": options, "SENTINEL_AUTH": ""}
    for name, server in (("OLD", old), ("NEW", new), ("SENTINEL", sentinel or old)):
        exported.update({f"{name}_HOST": "127.0.0.1", f"{name}_PORT": str(server.port)})
    result = subprocess.run(
        ["sh", "-euc", script],
        env={**os.environ, **exported, **(variables or {})},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert result.returncode == 0, result.stdout + result.stderr + old.log[-2000:]


def number_of(job: bytes) -> int:
    return int(job.partition(b" ")[0])


class Workload:
    """Producers and workers that do not use WAIT, so no write that got a reply may be lost. Like
    real clients, they stay with a server for as long as it serves them."""

    def __init__(self, servers: Sequence[Server], db: int = 0, login: Sequence[str] = ()) -> None:
        self.servers, self.db, self.login = servers, db, login
        self.numbers = itertools.count()
        self.pushed: Set[int] = set()
        self.taken: List[int] = []
        self.stop = threading.Event()

    def produce(self, client: Client) -> object:
        number = next(self.numbers)
        job = b"%d %b" % (number, bytes(LARGE if number % 200 == 0 else 100))
        command: List[object] = ["LPUSH"] if number % 3 else ["EVAL", PUSH, 1]
        reply = client(*command, "ready", job)
        if isinstance(reply, int):
            self.pushed.add(number)
        return reply

    def work(self, client: Client) -> object:
        """A job whose worker is cut off stays in "busy"."""
        job = client("BLMOVE ready busy RIGHT LEFT 0.1")
        if not isinstance(job, bytes):
            return job
        self.taken.append(number_of(job))
        return client("LREM", "busy", 1, job)

    def keep_doing(self, step: Callable[[Client], object]) -> None:
        for server in itertools.cycle(self.servers):
            if self.stop.wait(0.005):
                return
            with contextlib.suppress(OSError, EOFError):
                with contextlib.closing(server.visit()) as client:
                    assert not self.login or client("AUTH", *self.login) == "OK"
                    reply = client("SELECT", self.db)
                    while not self.stop.is_set() and not isinstance(reply, Error):
                        reply = step(client)
                    assert not isinstance(reply, Error) or reply.startswith(EXCUSES), reply

    @contextlib.contextmanager
    def running(self) -> Iterator["Workload"]:
        steps = [self.produce, self.produce, self.work, self.work, self.work, self.work]
        with ThreadPoolExecutor(len(steps)) as pool:
            threads = [pool.submit(self.keep_doing, step) for step in steps]
            try:
                self.await_progress()
                yield self
                self.await_progress()
            finally:
                self.stop.set()
            for thread in threads:
                thread.result()

    def await_progress(self, jobs: int = 200) -> None:
        pushed, taken = len(self.pushed), len(self.taken)
        wait_for(lambda: len(self.pushed) > pushed + jobs and len(self.taken) > taken + jobs)

    def check(self, primary: Server) -> None:
        """Every acknowledged job has been taken once, or is still there."""
        client = primary.connect()
        assert not self.login or client("AUTH", *self.login) == "OK"
        client("SELECT", self.db)
        ready, busy = (
            {number_of(job) for job in client("LRANGE", key, 0, -1)} for key in ("ready", "busy")
        )
        client("DEL ready busy")
        assert len(self.taken) == len(set(self.taken))
        assert not ready.intersection(self.taken)
        assert not self.pushed - ready - busy - set(self.taken)
