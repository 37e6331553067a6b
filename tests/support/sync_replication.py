"""A fake replica, greetings and waits for the tests of synchronous replication."""
import contextlib
import select
import threading
from pathlib import Path
from typing import List

from support.harness import Client, Server, wait_for

FLAGS = ["--shutdown-timeout", 1]
SYNC, ASYNC = (["--sync-replication", word] for word in ("yes", "no"))
AOF = ["--appendonly", "yes"]
HELLO = "__sentinel__:hello"
AS_SENTINEL = "CLIENT SETNAME sentinel-0123abcd-cmd"


class FakeReplica:
    """Reads the stream, and keeps acknowledging only the offset that the test has chosen."""

    def __init__(self, server: Server, port: int) -> None:
        self.port, self.link = port, server.visit()
        assert self.link("REPLCONF", "listening-port", port) == "OK"
        self.link.send("PSYNC ? -1")
        lines = filter(None, (line.strip() for line in self.link.input))
        self.offset = int(next(lines).split()[2])
        self.link.input.read(int(next(lines)[1:]))
        self.is_open = True
        self.thread = threading.Thread(target=self.run, daemon=True)
        self.thread.start()

    def run(self) -> None:
        with contextlib.suppress(OSError):
            while self.is_open:
                self.link.send("REPLCONF", "ACK", self.offset)
                if select.select([self.link.socket], [], [], 0.02)[0]:
                    if not self.link.socket.recv(1 << 20):
                        return

    def acknowledge(self, observer: Client, offset: int = 0) -> None:
        """Acknowledge an offset, or all that there is, and wait until the primary has heard it."""
        self.offset = offset or observer.info("master_repl_offset")
        line = b"port=%d,state=online,offset=%d," % (self.port, self.offset)
        wait_for(lambda: line in observer("INFO replication"))

    def close(self) -> None:
        self.is_open = False
        self.thread.join()
        self.link.close()


def greeting(port: int, primary_port: int, epoch: int = 0, name: str = "a") -> str:
    return f"127.0.0.1,{port},{name * 40},{epoch},jobs,127.0.0.1,{primary_port},{epoch}"


def await_priority(client: Client, priority: int) -> None:
    wait_for(lambda: client.info("slave_priority") == priority)


def await_waiting(observer: Client, count: int = 1) -> None:
    wait_for(lambda: observer.info("clients_awaiting_replicas") == count)


def has_input(client: Client, observer: Client) -> bool:
    """Return whether the server has sent anything to a client that has read all earlier replies."""
    observer("PING"), observer("PING")  # A whole iteration of the event loop lies between these.
    return bool(select.select([client.socket], [], [], 0)[0])


def rescue_files(server: Server) -> List[Path]:
    return sorted(server.directory.glob("rescued-*"))
