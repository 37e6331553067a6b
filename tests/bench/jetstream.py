"""A stream of NATS JetStream on files, and as much of its text protocol as fills and reads it."""
import base64
import contextlib
import json
import shutil
import tempfile
from pathlib import Path
from typing import Any, Iterator, Sequence

from load import SERVER_CORE
from support.harness import ROOT, Server, tool, wait_for

PROGRAM = tool("nats-server", "nats-server")


def is_installed() -> bool:
    return shutil.which(PROGRAM) is not None


class Nats(Server):
    def __init__(self, directory: Path) -> None:
        super().__init__(PROGRAM, directory)
        self.command = [
            *("taskset", "-c", str(SERVER_CORE), PROGRAM, "--jetstream"),
            *("--addr", "127.0.0.1", "--port", str(self.port), "--store_dir", str(directory)),
        ]

    def start(self) -> "Nats":
        self.launch()
        wait_for(lambda: self.process.poll() is not None or "Server is ready" in self.log)
        assert self.process.poll() is None, self.log
        self.client = self.connect()
        self.client.write(b'CONNECT {"verbose":false}\r\nSUB replies 1\r\n')
        return self

    def request(self, subject: bytes, body: bytes) -> Any:
        self.client.write(b"PUB %b replies %d\r\n%b\r\n" % (subject, len(body), body))
        while not (line := self.client.input.readline()).startswith(b"MSG "):
            assert line.startswith((b"INFO", b"PING")), line
            if line.startswith(b"PING"):
                self.client.write(b"PONG\r\n")
        reply = json.loads(self.client.input.read(int(line.split()[-1]) + 2))
        assert "error" not in reply, reply
        return reply

    def ask_stream(self, action: bytes, **fields: object) -> Any:
        return self.request(b"$JS.API.STREAM.%b.q" % action, json.dumps(fields).encode())

    def push(self, jobs: Sequence[bytes]) -> None:
        """Returns once the last job has been acknowledged."""
        self.client.write(b"".join(b"PUB q %d\r\n%b\r\n" % (len(job), job) for job in jobs[:-1]))
        self.request(b"q", jobs[-1])

    def length(self) -> int:
        return int(self.ask_stream(b"INFO")["state"]["messages"])

    def job_at(self, index: int) -> bytes:
        return base64.b64decode(self.ask_stream(b"MSG.GET", seq=index + 1)["message"]["data"])


@contextlib.contextmanager
def running() -> Iterator[Nats]:
    """A new server with one empty work queue."""
    with tempfile.TemporaryDirectory(dir=ROOT / "build") as folder:
        server = Nats(Path(folder) / "data")
        with server.reservation:
            try:
                server.start().ask_stream(
                    b"CREATE", name="q", subjects=["q"], storage="file", retention="workqueue"
                )
                yield server
            finally:
                server.kill()
