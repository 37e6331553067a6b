"""Links that can be cut, delayed or reset, and a team of servers and Sentinels that uses them."""
import collections
import contextlib
import itertools
import re
import selectors
import shutil
import socket
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Callable, Deque, Dict, FrozenSet, List, Optional, Set, Tuple

from support.harness import LISTPACKD, Server, reset_on_close, tool, wait_for

SENTINELS = "sentinels"  # On the network, they all have this one name.
SENTINELS_HOST = "127.0.0.2"  # They connect from here, which tells them from the servers.
ANNOUNCEMENT = re.compile(rb"listening-port\r\n\$\d+\r\n(\d+)\r\n")


@dataclass
class Link:
    """The condition of the path between two names, in both directions."""

    is_cut: bool = False  # Nothing arrives until it heals, not even the end of a connection.
    resets: bool = False
    delay: float = 0
    cut_at: bytes = b""  # It is cut just before the accepting side's next such bytes.


@dataclass(eq=False)
class End:
    """One of the two sockets of a proxied connection."""

    socket: socket.socket
    name: Optional[str]  # None for a server that has not yet announced its port.
    has_accepted: bool
    other: "End" = field(init=False)
    # What it has sent and when. An empty piece is the end of the connection.
    in_flight: Deque[Tuple[float, bytes]] = field(default_factory=collections.deque)


class Network:
    """A proxy in front of each server, all on one thread. A replica is recognized by the port that
    it announces, which must be that of its own proxy."""

    def __init__(self) -> None:
        self.names: Dict[int, str] = {}  # By the port of the proxy.
        self.targets: Dict[int, int] = {}
        self.links: Dict[FrozenSet[Optional[str]], Link] = collections.defaultdict(Link)
        self.listeners: List[socket.socket] = []
        self.ends: Set[End] = set()
        self.selector = selectors.DefaultSelector()
        self.lock = threading.Lock()
        self.is_open = True
        self.thread = threading.Thread(target=self.run, daemon=True)
        self.thread.start()

    def expose(self, name: str, target: int) -> int:
        """Return the port of a new proxy for the port `target`."""
        listener = socket.create_server(("127.0.0.1", 0))
        port: int = listener.getsockname()[1]
        with self.lock:
            self.names[port], self.targets[port] = name, target
            self.listeners.append(listener)
            self.selector.register(listener, selectors.EVENT_READ)
        return port

    def change(self, name: str, *others: str, **condition: Any) -> None:
        """Give the links between one name and the others a new condition: see Link."""
        with self.lock:
            for other in others:
                self.links[frozenset((name, other))] = Link(**condition)

    def cut(self, name: str, *others: str) -> None:
        self.change(name, *others, is_cut=True)

    def is_cut(self, name: str, other: str) -> bool:
        with self.lock:
            return self.links[frozenset((name, other))].is_cut

    def heal(self) -> None:
        with self.lock:
            self.links.clear()

    def close(self) -> None:
        self.is_open = False
        self.thread.join()
        for each in (*self.listeners, *(end.socket for end in self.ends)):
            each.close()
        self.selector.close()

    def run(self) -> None:
        while self.is_open:
            events = self.selector.select(0.05)
            with self.lock:
                for key, _ in events:
                    if key.data:
                        self.receive(key.data)
                    elif isinstance(key.fileobj, socket.socket):
                        self.accept(key.fileobj)
                for end in list(self.ends):
                    if end in self.ends:
                        self.deliver(end)

    def rejects_a_server(self, name: str) -> bool:
        return any(
            link.resets and name in pair and SENTINELS not in pair - {name}
            for pair, link in self.links.items()
        )

    def accept(self, listener: socket.socket) -> None:
        port = listener.getsockname()[1]
        near, (host, _) = listener.accept()
        origin = SENTINELS if host == SENTINELS_HOST else None
        far = socket.socket()
        # A server's probe says nothing, so it cannot be told from other servers' connections.
        is_rejected = not origin and self.rejects_a_server(self.names[port])
        if is_rejected or far.connect_ex(("127.0.0.1", self.targets[port])) != 0:
            reset_on_close(near)
            near.close()
            far.close()
            return
        caller, callee = End(near, origin, False), End(far, self.names[port], True)
        caller.other, callee.other = callee, caller
        for end in (caller, callee):
            end.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.selector.register(end.socket, selectors.EVENT_READ, end)
            self.ends.add(end)

    def receive(self, end: End) -> None:
        try:
            data = end.socket.recv(1 << 16)
        except OSError:
            data = b""
        if not data:
            self.selector.unregister(end.socket)
        elif not end.name and (announcement := ANNOUNCEMENT.search(data)):
            end.name = self.names[int(announcement[1])]
        end.in_flight.append((time.monotonic(), data))

    def deliver(self, end: End) -> None:
        link = self.links[frozenset((end.name, end.other.name))]
        if link.resets:
            reset_on_close(end.socket)
            reset_on_close(end.other.socket)
            self.disconnect(end)
            return
        while end.in_flight and not link.is_cut:
            sent, data = end.in_flight[0]
            if time.monotonic() < sent + link.delay:
                return
            if not data:
                self.disconnect(end)
                return
            end.in_flight.popleft()
            if end.has_accepted and link.cut_at and (at := data.find(link.cut_at)) >= 0:
                end.in_flight.appendleft((sent, data[at:]))
                data, link.is_cut = data[:at], True
            with contextlib.suppress(OSError):  # Reading from that socket will fail too.
                end.other.socket.sendall(data)

    def disconnect(self, end: End) -> None:
        for each in (end, end.other):
            with contextlib.suppress(KeyError):
                self.selector.unregister(each.socket)
            each.socket.close()
            self.ends.remove(each)


def eventually(condition: Callable[[], Any]) -> Any:
    """Like wait_for(), with time for a Sentinel that a stall has put in its TILT mode for 30 s, and
    for several elections after that."""
    return wait_for(condition, patience=120, pause=0.1)


def ask(server: Server, *words: object) -> Any:
    """Run a command on a new connection, since Sentinel closes the others when roles change."""
    for attempts_left in reversed(range(3)):
        try:
            with contextlib.closing(server.visit()) as client:
                return client(*words)
        except (ConnectionError, EOFError):
            if not attempts_left:
                raise


def check_log(server: Server) -> None:
    assert "Sanitizer" not in server.log and "runtime error" not in server.log, server.log


class Team:
    """The primary "A", its replicas and three Sentinels, which reach each other through a Network.
    Each server has a producer that reaches it directly, sends no WAIT, and never asks who the
    primary is.

    The Sentinels start no failover of their own until allow_failover(), so a stall of the machine
    cannot change the roles under a test."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.network = Network()
        self.servers: Dict[str, Server] = {}
        self.ports: Dict[str, int] = {}  # Of the proxies.
        self.settings: Dict[str, str] = {}
        self.sentinels: List[Server] = []
        self.everyone: List[Server] = []
        self.acknowledged: Dict[str, List[bytes]] = collections.defaultdict(list)
        self.producers: List[threading.Thread] = []
        self.spared: Set[str] = set()  # Their producers do not connect.
        self.is_over = threading.Event()

    # Starting and stopping

    def form(self, names: str = "AB", **settings: str) -> None:
        """Start everything, and wait until all know each other. `settings` are lines for the
        configuration files, by name."""
        self.settings = settings
        for name in names:
            config = self.folder / f"{name}.conf"
            self.servers[name] = server = Server(LISTPACKD, self.folder / name, config=config)
            self.everyone.append(server)
            self.ports[name] = self.network.expose(name, server.port)
            self.erase(name)
            self.start(name)
        for name in names[1:]:
            self.await_info(name, "in_sync", 1)
        for _ in range(3):
            self.add_sentinel()
        for sentinel in self.sentinels:
            eventually(lambda: len(ask(sentinel, "SENTINEL REPLICAS jobs")) == len(names) - 1)
            eventually(lambda: len(ask(sentinel, "SENTINEL SENTINELS jobs")) == 2)
        for name in names:
            self.await_info(name, "sentinels", 3)
            self.producers.append(threading.Thread(target=self.produce, args=[name], daemon=True))
            self.producers[-1].start()
        self.await_writes("A")
        self.await_info("A", "in_sync_replicas", len(names) - 1)

    def erase(self, name: str) -> None:
        """Give a stopped server an empty disk and its first configuration."""
        directory = self.servers[name].directory
        shutil.rmtree(directory)
        directory.mkdir()
        role = "" if name == "A" else f"replicaof 127.0.0.1 {self.ports['A']}\n"
        (self.folder / f"{name}.conf").write_text(
            "appendonly yes\nshutdown-timeout 0\n"
            f"replica-announce-port {self.ports[name]}\n{role}{self.settings.get(name, '')}\n"
        )

    def start(self, name: str) -> None:
        self.servers[name].start()

    def kill(self, name: str) -> None:
        self.servers[name].kill()
        check_log(self.servers[name])
        self.servers[name].log_path.rename(self.folder / f"{name}-until-{time.time():.3f}.log")

    def add_sentinel(self) -> Server:
        directory = self.folder / f"sentinel{len(self.everyone)}"
        config = directory / "sentinel.conf"
        program = tool("redis-sentinel", "redis-sentinel")
        sentinel = Server(program, directory, "--sentinel", config=config)
        self.everyone.append(sentinel)
        config.write_text(
            f"bind-source-addr {SENTINELS_HOST}\n"
            "sentinel announce-ip 127.0.0.1\n"
            f"sentinel announce-port {self.network.expose(SENTINELS, sentinel.port)}\n"
            f"sentinel monitor jobs 127.0.0.1 {self.ports['A']} 2\n"
            "sentinel down-after-milliseconds jobs 600000\n"
            "sentinel failover-timeout jobs 5000\n"
        )
        sentinel.launch()
        eventually(lambda: "+monitor" in sentinel.log)
        self.sentinels.append(sentinel)
        return sentinel

    def kill_oldest_sentinel(self) -> None:
        self.sentinels.pop(0).kill()

    def disband(self) -> None:
        """Stop everything. The servers that are running must stop cleanly."""
        self.is_over.set()
        launched = [each for each in self.everyone if hasattr(each, "process")]
        try:
            while self.sentinels:
                self.kill_oldest_sentinel()
            for server in self.servers.values():
                if server in launched and server.log_path.exists():
                    assert server.stop() == 0, server.log
                    check_log(server)
        finally:
            for each in launched:
                each.kill()
            for producer in self.producers:
                producer.join()
            self.network.close()
            for each in self.everyone:
                each.reservation.close()

    # Observing

    def info(self, name: str, wanted: str) -> Any:
        """Return a field of INFO replication, or None."""
        text = ask(self.servers[name], "INFO replication").decode()
        found = re.search(f"^{wanted}:(.*)\r", text, re.MULTILINE)
        return found and (int(found[1]) if found[1].isdigit() else found[1])

    def await_info(self, name: str, wanted: str, value: object) -> None:
        eventually(lambda: self.info(name, wanted) == value)

    def await_refusal(self, name: str) -> None:
        """Wait until a server has given up as a primary."""
        eventually(lambda: self.info(name, "writes_refused") != 0)

    def rescue_files(self, name: str) -> List[Path]:
        return list(self.servers[name].directory.glob("rescued-*"))

    def sentinels_have_logged(self, text: str) -> bool:
        return any(text in sentinel.log for sentinel in self.sentinels)

    def primary(self) -> Optional[str]:
        """Return the server that the Sentinels name, if they agree."""
        question = "SENTINEL GET-MASTER-ADDR-BY-NAME jobs"
        ports = {int(ask(sentinel, question)[1]) for sentinel in self.sentinels}
        return self.network.names[ports.pop()] if len(ports) == 1 else None

    def recent_logs(self) -> str:
        return "".join(
            f"--- {path.name}\n" + "".join(path.read_text().splitlines(True)[-30:])
            for path in sorted(self.folder.glob("*.log"))
        )

    # Failovers

    def allow_failover(self, is_allowed: bool = True) -> None:
        # Sentinel passes over a replica whose link has been down for ten times as long. That must
        # be more than the 30 s of its TILT mode.
        milliseconds = 4000 if is_allowed else 600_000
        for sentinel in self.sentinels:
            command = f"SENTINEL SET jobs down-after-milliseconds {milliseconds}"
            assert ask(sentinel, command) == "OK"

    def await_failover(self) -> None:
        """Let the Sentinels replace "A", and wait until they have."""
        self.allow_failover()
        eventually(lambda: self.primary() not in (None, "A"))
        self.allow_failover(False)

    # Jobs

    def produce(self, name: str) -> None:
        jobs = (f"{name}{number}".encode() for number in itertools.count())
        while not self.is_over.wait(0.05):
            if name in self.spared:
                continue
            with contextlib.suppress(OSError, EOFError):
                with contextlib.closing(self.servers[name].visit()) as client:
                    while name not in self.spared and not self.is_over.wait(0.05):
                        if isinstance(client("RPUSH", "jobs", job := next(jobs)), int):
                            self.acknowledged[name].append(job)

    def await_writes(self, name: str, count: int = 5) -> None:
        goal = len(self.acknowledged[name]) + count
        eventually(lambda: len(self.acknowledged[name]) >= goal)

    def check_jobs(self, name: str) -> None:
        """Check that a server has every job that any server has acknowledged, and none twice."""
        acknowledged = {job for each in self.servers for job in list(self.acknowledged[each])}
        stored = ask(self.servers[name], "LRANGE jobs 0 -1")
        lost = acknowledged - set(stored)
        assert not lost, f"{name} lacks {len(lost)} of {len(acknowledged)} acknowledged jobs"
        assert len(stored) == len(set(stored))

    def check_primary(self) -> str:
        """Check that the Sentinels' primary takes jobs and has lost none. Returns its name."""
        before = {name: len(self.acknowledged[name]) for name in self.servers}

        def working_primary() -> Optional[str]:
            name = self.primary()
            return name if name and len(self.acknowledged[name]) >= before[name] + 5 else None

        primary: str = eventually(working_primary)
        self.check_jobs(primary)
        return primary
