"""A primary, a replica and three Sentinels, and the faults and failovers that are applied to them.

They talk over TLS. Each server also has a plain port, for the job libraries.
"""
import contextlib
import signal
import time
from pathlib import Path
from typing import Any, List, Optional

from certificates import Authority
from harness import ROOT, Server, reserved_port, start_sentinel, wait_for
from switching import Workload, run_recipe

MAXMEMORY = 12 << 20
SETTINGS = f"""maxmemory {MAXMEMORY}
spill-max 1gb
appendonly yes
auto-aof-rewrite-min-size 16mb
save 30 1
repl-backlog-size 4mb
client-output-buffer-limit replica 16mb 0 0
tls-replication yes
user worker on >work ~[a-z]* &news +@all -@dangerous
user follower on >follow +psync +replconf +ping
masteruser follower
masterauth follow
"""
GONE = (OSError, EOFError)
PATIENCE = 180


def ask(server: Server, *words: object) -> Any:
    """Run one command on a new connection. Returns None if the server is unreachable."""
    with contextlib.suppress(*GONE), contextlib.closing(server.visit()) as one:
        return one(*words)
    return None


def shows(server: Server, *lines: str) -> bool:
    info = (ask(server, "INFO") or b"").decode().split()
    return all(line in info for line in lines)


class Pair:
    def __init__(self, program: Path, folder: Path, exits: contextlib.ExitStack) -> None:
        self.servers: List[Server] = []
        authority = Authority(folder / "certificates")
        for name in ("one", "two"):
            (folder / f"{name}-faults").mkdir()
            config = folder / f"{name}.conf"
            role = f"replicaof 127.0.0.1 {self.servers[0].port}\n" if self.servers else ""
            config.write_text(SETTINGS + role)
            environment = {
                "LD_PRELOAD": str(ROOT / "build/sanitize/tests/libfaults.so"),
                "FAULTS": str(folder / f"{name}-faults"),
                "ASAN_OPTIONS": "verify_asan_link_order=0",
            }
            port = exits.enter_context(reserved_port())
            server = Server(
                program,
                folder / name,
                "--port",
                port,
                config=config,
                env=environment,
                tls=authority,
            )
            server.plain_port = port
            self.servers.append(server)
            exits.callback(server.start().kill)
        wait_for(lambda: shows(self.servers[1], "master_link_status:up"))
        self.sentinels = []
        for number in range(3):
            self.sentinels.append(
                start_sentinel(folder / f"s{number}", self.servers[0], tls=authority)
            )
            exits.callback(self.sentinels[-1].kill)

    def primary(self, sentinel: int = 0) -> Server:
        port = int(ask(self.sentinels[sentinel], "SENTINEL get-master-addr-by-name jobs")[1])
        return next(server for server in self.servers if server.port == port)

    def other(self, server: Server) -> Server:
        return self.servers[server is self.servers[0]]

    def find_healthy_primary(self) -> Optional[Server]:
        """Return the primary if the group can survive another fault without loss, or else None."""
        primary = self.primary()
        for number, sentinel in enumerate(self.sentinels):
            replicas = ask(sentinel, "SENTINEL replicas jobs")
            seen = dict(zip(replicas[0][::2], replicas[0][1::2])) if replicas else {}
            if (
                self.primary(number) is not primary
                or (seen.get(b"flags"), seen.get(b"master-link-status")) != (b"slave", b"ok")
                or len(ask(sentinel, "SENTINEL sentinels jobs")) < 2
            ):
                return None
        logs = ["aof_last_write_status:ok", "aof_rewrite_in_progress:0", "aof_rewrite_scheduled:0"]
        leads = shows(primary, "role:master", "rdb_last_bgsave_status:ok", *logs)
        follows = shows(self.other(primary), "master_link_status:up", *logs)
        return primary if leads and follows else None

    def heal(self) -> Server:
        primary: Server = wait_for(self.find_healthy_primary, PATIENCE, 0.1)
        return primary

    def end(self, server: Server, how: int) -> None:
        status = server.stop(how)
        assert status == (0 if how == signal.SIGTERM else -how), server.log[-4000:]

    def switch(self, old: Server, by_sentinel: bool) -> None:
        """Do a planned failover under load. Without Sentinel, switch there and back again, because
        the Sentinels are not told about FAILOVER."""
        new = self.other(old)
        with Workload(self.servers, db=3).running() as workload:
            if by_sentinel:
                run_recipe("A switch under Sentinel", old, new, self.sentinels[0])
            else:
                run_recipe("A switch without Sentinel", old, new)
                wait_for(lambda: b"state=online" in ask(new, "INFO replication"))
                run_recipe("A switch without Sentinel", new, old)
        workload.check(self.heal())

    def upset(self, what: str, server: Server) -> None:
        if what == "lose":
            self.end(server, signal.SIGKILL)
            wait_for(lambda: self.primary() is not server, PATIENCE, 0.1)
            server.start()
        elif what in ("kill", "stop"):
            self.end(server, signal.SIGKILL if what == "kill" else signal.SIGTERM)
            server.start()
        elif what in ("switch", "failover"):
            self.switch(server, by_sentinel=what == "switch")
        elif what == "cut":
            ask(server, "CLIENT KILL TYPE replica")
        else:
            fault = Path(server.env["FAULTS"]) / what
            fault.touch()
            ask(server, "BGREWRITEAOF")
            time.sleep(1.5)
            fault.unlink()
