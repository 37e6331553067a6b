"""Test servers on free loopback ports, and a RESP client that returns replies uninterpreted."""
import contextlib
import ctypes
import errno
import os
import shutil
import signal
import socket
import ssl
import struct
import subprocess
import time
from pathlib import Path
from typing import Any, Callable, Dict, Iterator, List, Optional, Sequence

from support.certificates import Authority

ROOT = Path(__file__).resolve().parents[2]
TOOLS = ROOT / "build/tools"
RELEASE = ROOT / "build/release/listpackd"
SANITIZED = ROOT / "build/sanitize/listpackd"
LISTPACKD = Path(os.environ.get("LISTPACKD", SANITIZED))
# Values for the environment variables of the same names, in programs that a test starts.
PATH = f"{LISTPACKD.parent}:{os.environ['PATH']}"
NODE_PATH = str(TOOLS / "node/node_modules")
PATIENCE = 60
UNCOMPARED_FIELDS = b"""radix-tree-keys radix-tree-nodes seen-time active-time idle
inactive nacked-count idmp-duration idmp-maxsize pids-tracked iids-tracked iids-added
iids-duplicates""".split()


def tool(package: str, name: str) -> str:
    """Return the path of a program that ./dev has unpacked, or else of the one on PATH."""
    for folder in ("usr/bin", "usr/sbin"):
        path = TOOLS / package / folder / name
        if path.is_symlink() and not path.exists():  # redis-server points into redis-tools.
            target = shutil.which(os.readlink(path))
            assert target, f"{name} needs {os.readlink(path)}"
            draft = path.with_suffix(f".{os.getpid()}")
            draft.symlink_to(target)
            draft.rename(path)
        if path.exists():
            return str(path)
    return name


def run_listpackd(*arguments: object) -> subprocess.CompletedProcess[str]:
    command = [str(word) for word in (LISTPACKD, *arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)


class Error(str):
    """An error reply. Statuses are plain str, bulk strings are bytes."""

    def __repr__(self) -> str:
        return f"Error({str(self)!r})"


def to_bytes(word: object) -> bytes:
    return word if isinstance(word, bytes) else str(word).encode()


def encode(*words: object) -> bytes:
    parts = [to_bytes(word) for word in words]
    return b"*%d\r\n" % len(parts) + b"".join(b"$%d\r\n%b\r\n" % (len(p), p) for p in parts)


class Client:
    """A RESP client. Call it with a command's words, or one string of them, to get the reply."""

    def __init__(
        self, address: Any, source: Optional[str] = None, tls: Optional[ssl.SSLContext] = None
    ) -> None:
        if isinstance(address, str):
            self.socket = socket.socket(socket.AF_UNIX)
            self.socket.connect(address)
        else:
            self.socket = socket.create_connection(
                address, source_address=(source, 0) if source else None
            )
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket.settimeout(PATIENCE)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_hostname="localhost")
        self.input = self.socket.makefile("rb")

    def write(self, data: bytes) -> None:
        self.socket.sendall(data)

    def send(self, *words: Any) -> None:
        self.write(encode(*(words[0].split() if len(words) == 1 else words)))

    def read(self, tagged: bool = False) -> Any:
        """Read one reply. With `tagged`, every value becomes a (type byte, value) pair."""
        line = self.input.readline()
        if not line.endswith(b"\r\n"):
            raise EOFError(line)
        kind, text = line[:1].decode(), line[1:-2]
        value: Any = text.decode("latin-1")
        if kind == "_" or (kind in "$*" and text == b"-1"):
            value = None
        elif kind in "$=":
            value = self.input.read(int(text) + 2)[:-2]
        elif kind in "*~%>":
            value = [self.read(tagged) for _ in range(int(text) * (2 if kind == "%" else 1))]
        elif kind == ":":
            value = int(text)
        elif kind == "-":
            value = Error(value)
        return (kind, value) if tagged else value

    def __call__(self, *words: Any) -> Any:
        self.send(*words)
        return self.read()

    def pipeline(self, commands: Sequence[Sequence[object]], tagged: bool = False) -> List[Any]:
        self.write(b"".join(encode(*command) for command in commands))
        return [self.read(tagged) for _ in commands]

    def read_to_end(self) -> bytes:
        return self.input.read()

    def info(self, name: str) -> Any:
        for line in self("INFO all").decode().split("\r\n"):
            key, _, value = line.partition(":")
            if key == name:
                return int(value) if value.lstrip("-").isdigit() else value
        return None

    def close(self) -> None:
        self.input.close()
        self.socket.close()


def wait_for(condition: Callable[[], Any], patience: float = PATIENCE, pause: float = 0.005) -> Any:
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(pause)
    return result


@contextlib.contextmanager
def reserved_port() -> Iterator[int]:
    """Reserve a port for the `with` block. Only a server that asks for it by number gets it."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


def is_listened_on(port: int) -> bool:
    with socket.socket() as probe:
        probe.settimeout(PATIENCE)
        return probe.connect_ex(("127.0.0.1", port)) != errno.ECONNREFUSED


class Server:
    """A listpackd or redis-server process, without persistence unless the flags ask for it. With
    `tls`, its port uses TLS."""

    def __init__(
        self,
        program: object,
        directory: Path,
        *flags: object,
        prefix: Sequence[object] = (),
        config: Optional[Path] = None,
        env: Optional[Dict[str, str]] = None,
        tls: Optional[Authority] = None,
    ) -> None:
        directory.mkdir(parents=True, exist_ok=True)
        self.directory = directory
        self.reservation = contextlib.ExitStack()
        self.port = self.reservation.enter_context(reserved_port())
        self.log_path = directory.parent / f"{directory.name}-{self.port}.log"
        no_saving = () if config or "--save" in flags else ("--save", "")
        self.command = [
            str(word)
            for word in (
                *prefix,
                program,
                *([config] if config else []),
                *(["--port", 0, *tls.flags(), "--tls-port"] if tls else ["--port"]),
                self.port,
                "--bind",
                "127.0.0.1",
                "--dir",
                directory,
                *no_saving,
                *flags,
            )
        ]
        self.env = {**os.environ, **(env or {})}
        self.tls = tls
        self.plain_port = self.port  # With TLS, a caller that opens a plain port sets this.
        self.stdin = os.devnull
        self.clients: List[Client] = []

    def launch(self) -> None:
        with self.log_path.open("wb") as log, open(self.stdin) as stdin:
            self.process = subprocess.Popen(
                self.command, stdin=stdin, stdout=log, stderr=log, env=self.env
            )

    def try_to_start(self) -> bool:
        self.launch()
        wait_for(lambda: self.process.poll() is not None or "eady to accept" in self.log)
        assert self.process.poll() in (None, 1), self.log
        return self.process.poll() is None

    def start(self) -> "Server":
        assert self.try_to_start(), self.log
        return self

    def fail_to_start(self) -> str:
        assert not self.try_to_start(), self.log
        return self.log

    @property
    def log(self) -> str:
        return self.log_path.read_text(errors="replace")

    def connect(self) -> Client:
        """Return a new client, which is closed when the server stops."""
        self.clients.append(self.visit())
        return self.clients[-1]

    def visit(self) -> Client:
        """Return a new client, which the caller must close."""
        return Client(("127.0.0.1", self.port), tls=self.tls.context() if self.tls else None)

    def stop(self, how: int = signal.SIGTERM) -> int:
        if self.process.poll() is None:
            self.process.send_signal(how)
        try:
            status = self.process.wait(PATIENCE)
            # A child that has only just been forked holds the port and the locks until it runs.
            wait_for(lambda: not is_listened_on(self.port))
            return status
        finally:
            self.process.kill()
            for client in self.clients:
                client.close()
            self.clients.clear()

    def kill(self) -> None:
        self.stop(signal.SIGKILL)

    @contextlib.contextmanager
    def frozen(self) -> Iterator[None]:
        """Suspend the server for the `with` block. When it resumes, it finds everything that was
        sent meanwhile at once, in the order of sending."""
        # Let the server poll again first. Otherwise epoll would report the most recently active
        # socket ahead of the others.
        sleeps = int(self.status("voluntary_ctxt_switches"))
        wait_for(lambda: int(self.status("voluntary_ctxt_switches")) >= sleeps + 2)
        self.process.send_signal(signal.SIGSTOP)
        try:
            wait_for(lambda: self.status("State") == "T")
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def restart(self) -> Client:
        assert self.stop() == 0
        return self.start().connect()

    def crash_and_restart(self) -> Client:
        self.kill()
        return self.start().connect()

    def is_healthy(self) -> bool:
        return run_listpackd("--healthcheck", "--port", self.port).returncode == 0

    def resident_bytes(self) -> int:
        rollup = Path(f"/proc/{self.process.pid}/smaps_rollup").read_text()
        return int(rollup.split("Rss:")[1].split()[0]) * 1024

    def peak_bytes(self) -> int:
        return int(self.status("VmHWM")) * 1024

    def status(self, field: str) -> str:
        """Return the first word of a field in the process's /proc/PID/status."""
        text = Path(f"/proc/{self.process.pid}/status").read_text()
        return text.split(f"\n{field}:")[1].split()[0]


def without_fields(reply: Any, names: Sequence[bytes]) -> Any:
    """Return a nested reply without the named fields and their values."""
    if not isinstance(reply, list):
        return reply
    pairs = zip([None, *reply], reply)
    return [
        without_fields(item, names)
        for last, item in pairs
        if last not in names and item not in names
    ]


def timeless(reply: Any) -> Any:
    """Return an XINFO reply without its times, its fields about internal storage, and the fields
    that Redis 8.8 has for features that listpackd lacks."""

    def without_delivery_times(part: Any) -> Any:
        if not isinstance(part, list):
            return part
        if len(part) in (3, 4) and all(isinstance(number, int) for number in part[-2:]):
            return [*part[:-2], part[-1]]  # A pending entry.
        return [without_delivery_times(item) for item in part]

    return without_fields(without_delivery_times(reply), UNCOMPARED_FIELDS)


def without_counters(data: Dict[Any, Any]) -> Dict[Any, Any]:
    """Return contents() without the stream counters that Redis 7.0 computes differently."""
    names = (b"lag", b"entries-read", b"max-deleted-entry-id")
    return {key: (without_fields(value, names), end) for key, (value, end) in data.items()}


def contents(client: Client) -> Dict[Any, Any]:
    """Return every key of every database, with its value and expiry time, for comparison."""
    readers: Dict[str, Callable[[bytes], Any]] = {
        "string": lambda key: client("GET", key),
        "list": lambda key: client("LRANGE", key, 0, -1),
        "set": lambda key: set(client("SMEMBERS", key)),
        "hash": lambda key: dict(zip(client("HKEYS", key), client("HVALS", key))),
        "zset": lambda key: client("ZRANGE", key, 0, -1, "WITHSCORES"),
        "stream": lambda key: timeless(client("XINFO", "STREAM", key, "FULL", "COUNT", 0)),
    }
    found = {}
    for db in reversed(range(16)):
        client("SELECT", db)
        for key in client("KEYS *"):
            found[db, key] = (readers[client("TYPE", key)](key), client("PEXPIRETIME", key))
    return found


def increment(server: Server) -> Path:
    """Return the incremental AOF file that the server appends to."""
    return max(
        (server.directory / "appendonlydir").glob("*.incr.aof"),
        key=lambda path: int(path.name.split(".")[2]),
    )


def export(source: Path, target: Path, *flags: object) -> Path:
    """Export a stopped server's directory as dump.rdb in a new directory, and return that."""
    target.mkdir()
    result = run_listpackd("--export", source, target / "dump.rdb", *flags)
    assert result.returncode == 0, result
    return target


def state_of(folder: Path) -> Dict[Path, Any]:
    """Return the modification time and contents of everything in a folder, for comparison."""
    return {
        path: (path.lstat().st_mtime_ns, path.is_file() and path.read_bytes())
        for path in folder.rglob("*")
    }


def fill(client: Client, command: str, key: str, count: int, form: bytes = b"%d") -> None:
    """Run a command on `count` numbered elements, a thousand at a time."""
    for start in range(0, count, 1000):
        client(command, key, *(form % i for i in range(start, min(start + 1000, count))))


def block(server: Server, *lines: str) -> Client:
    """Send commands from a new client, and return the client once the last one has blocked. The
    server must already have a client, which is used to poll INFO."""
    observer, client = server.clients[0], server.connect()
    before = observer.info("blocked_clients")
    for line in lines[:-1]:
        client(line)
    client.send(lines[-1])
    wait_for(lambda: observer.info("blocked_clients") == before + 1)
    return client


def follow(replica: Client, port: int) -> None:
    """Make a server the replica of the one at `port`, and wait until the link is up."""
    assert replica("REPLICAOF", "127.0.0.1", port).startswith("OK")
    wait_for(lambda: replica.info("master_link_status") == "up")


def catch_up(primary: Client, replica: Client) -> None:
    offset = primary.info("master_repl_offset")
    wait_for(
        lambda: replica.info("master_link_status") == "up"
        and replica.info("master_replid") == primary.info("master_replid")
        and replica.info("slave_repl_offset") >= offset
    )


def start_sentinel(
    directory: Path,
    primary: Server,
    lines: str = "",
    quorum: int = 2,
    program: str = "",
    tls: Optional[Authority] = None,
) -> Server:
    """Start a Sentinel that monitors the primary as "jobs". It declares the primary down only after
    3 s, because a busy disk can stall a server for 1 s."""
    directory.mkdir()
    config = directory / "sentinel.conf"
    lines += "tls-replication yes\n" if tls else ""
    config.write_text(
        f"sentinel monitor jobs 127.0.0.1 {primary.port} {quorum}\n"
        "sentinel down-after-milliseconds jobs 3000\n"
        f"sentinel failover-timeout jobs 9000\n{lines}"
    )
    sentinel = Server(
        program or tool("redis-sentinel", "redis-sentinel"),
        directory,
        "--sentinel",
        config=config,
        tls=tls,
    )
    sentinel.launch()
    wait_for(lambda: "+monitor" in sentinel.log)
    return sentinel


def make_all_cold(client: Client, how: str = "SPILL") -> None:
    """From now on, every value is compressed, and with SPILL spilled, as soon as it is written."""
    assert client("CONFIG SET maxmemory 1gb spill-max 1gb") == client("DEBUG", "COLD", how) == "OK"


def deafen(connection: socket.socket) -> None:
    """Make a socket drop every packet that it receives, as if its machine had vanished."""
    attach_filter, drop_all = 26, ctypes.create_string_buffer(struct.pack("HBBI", 6, 0, 0, 0))
    program = struct.pack("HP", 1, ctypes.addressof(drop_all))
    connection.setsockopt(socket.SOL_SOCKET, attach_filter, program)


def reset_on_close(connection: socket.socket) -> None:
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


def reset(client: Client) -> None:
    """Close a connection with a reset, as a machine does that has restarted."""
    reset_on_close(client.socket)
    client.close()


def fill_disk(server: Server) -> Path:
    """Take all free space from a server with a small disk. Return the file that has it."""
    filler = Path(f"/proc/{server.process.pid}/cwd/filler")
    with contextlib.suppress(OSError), filler.open("wb", 0) as file:
        while True:
            file.write(bytes(4096))
    return filler


def has_mount_namespaces() -> bool:
    return os.system("unshare -rm true 2>/dev/null") == 0
