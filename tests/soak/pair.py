"""A primary, a replica and three Sentinels, and the faults and failovers that are applied to them.

They talk over TLS. Each server also has a plain port, for the job libraries. Protected mode is off,
since it would refuse the source addresses of network.py.
"""
import contextlib
import shutil
import signal
import time
from pathlib import Path
from typing import Any, Dict, List, Optional

from network import SENTINELS, SENTINEL_SETTINGS, SERVERS, cut, visit
from support.certificates import Authority
from support.harness import ROOT, Server, reserved_port, start_sentinel, wait_for
from support.switching import Workload, run_recipe

MAXMEMORY = 12 << 20
SETTINGS = f"""maxmemory {MAXMEMORY}
spill-max 1gb
appendonly yes
auto-aof-rewrite-min-size 16mb
save 30 1
repl-backlog-size 4mb
client-output-buffer-limit replica 16mb 0 0
protected-mode no
tls-replication yes
user worker on >work ~[a-z]* &news +@all -@dangerous
user follower on >follow +psync +replconf +ping
masteruser follower
masterauth follow
"""
SENTINEL_RECIPES = {"switch": "A switch under Sentinel", "pause": "A switch with a pause"}
GONE = (OSError, EOFError)
PATIENCE = 180


def ask(server: Server, *words: object) -> Any:
    """Run one command on a new connection. Returns None if the server is unreachable."""
    with contextlib.suppress(*GONE), contextlib.closing(visit(server)) as one:
        return one(*words)
    return None


def shows(server: Server, *lines: str) -> bool:
    info = (ask(server, "INFO") or b"").decode().split()
    return all(line in info for line in lines)


def fields_of(reply: List[bytes]) -> Dict[bytes, bytes]:
    return dict(zip(reply[::2], reply[1::2]))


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
                start_sentinel(
                    folder / f"s{number}", self.servers[0], SENTINEL_SETTINGS, tls=authority
                )
            )
            exits.callback(self.sentinels[-1].kill)

    def primary(self) -> Server:
        port = int(ask(self.sentinels[0], "SENTINEL get-master-addr-by-name jobs")[1])
        return next(server for server in self.servers if server.port == port)

    def other(self, server: Server) -> Server:
        return self.servers[server is self.servers[0]]

    def find_healthy_primary(self) -> Optional[Server]:
        """Return the primary if the group can survive another fault without loss, or else None."""
        primary = self.primary()
        for sentinel in self.sentinels:
            watched = fields_of(ask(sentinel, "SENTINEL master jobs"))
            replicas = ask(sentinel, "SENTINEL replicas jobs")
            seen = fields_of(replicas[0]) if replicas else {}
            if (
                (int(watched[b"port"]), watched[b"flags"]) != (primary.port, b"master")
                # A failover can still follow a fault while a PING has had no good reply.
                or int(watched[b"last-ping-sent"]) > 500
                or (seen.get(b"flags"), seen.get(b"master-link-status")) != (b"slave", b"ok")
                or len(ask(sentinel, "SENTINEL sentinels jobs")) < 2
            ):
                return None
        logs = ["aof_last_write_status:ok", "aof_rewrite_in_progress:0", "aof_rewrite_scheduled:0"]
        team = ["sync_replication:on", f"sentinels:{len(self.sentinels)}"]
        replica = self.other(primary)
        leads = shows(
            primary,
            f"in_sync_replica0:address={SERVERS}:{replica.port},link=up",
            "writes_held_reason:none",
            "rdb_last_bgsave_status:ok",
            *team,
            *logs,
        )
        follows = shows(replica, "master_link_status:up", "in_sync:1", *team, *logs)
        return primary if leads and follows else None

    def heal(self) -> Server:
        primary: Server = wait_for(self.find_healthy_primary, PATIENCE, 0.1)
        return primary

    def end(self, server: Server, how: int) -> None:
        status = server.stop(how)
        assert status == (0 if how == signal.SIGTERM else -how), server.log[-4000:]

    def await_replacement(self, old: Server) -> None:
        """Wait until the Sentinels have promoted the other server, and it takes writes alone."""
        new = self.other(old)
        wait_for(lambda: self.primary() is new and ask(new, "DEL none") == 0, PATIENCE, 0.1)

    def switch(self, old: Server, how: str) -> None:
        """Do a planned failover under load. Without Sentinel, switch there and back again, because
        the Sentinels are not told about FAILOVER."""
        new = self.other(old)
        with Workload(self.servers, db=3).running() as workload:
            if how in SENTINEL_RECIPES:
                run_recipe(SENTINEL_RECIPES[how], old, new, self.sentinels[0])
            else:
                run_recipe("A switch without Sentinel", old, new)
                wait_for(lambda: shows(old, "in_sync:1"))
                run_recipe("A switch without Sentinel", new, old)
        workload.check(self.heal())

    def partition(self, what: str, server: Server) -> None:
        """Cut a server off from the other one ("unlink"), from the Sentinels ("hide") or from both
        ("isolate"), until the rest of the group has gone on. Clients still reach every server."""
        primary = self.primary()
        link = [(SERVERS, each) for each in self.servers if what != "hide"]
        watch = [(SENTINELS, server)] if what != "unlink" else []
        with cut(*link, *watch):
            if watch and server is primary:
                self.await_replacement(primary)
            else:
                alone = ["in_sync_replicas:0", "writes_held_reason:none"]
                wait_for(lambda: shows(primary, *alone), PATIENCE, 0.1)
            time.sleep(1)

    def upset(self, what: str, server: Server) -> None:
        if what == "lose":
            self.end(server, signal.SIGKILL)
            self.await_replacement(server)
            server.start()
        elif what in ("kill", "stop"):
            self.end(server, signal.SIGKILL if what == "kill" else signal.SIGTERM)
            server.start()
        elif what == "wipe":
            self.end(server, signal.SIGKILL)
            shutil.rmtree(server.directory)
            server.directory.mkdir()
            server.start()
        elif what in ("isolate", "unlink", "hide"):
            self.partition(what, server)
        elif what in ("failover", *SENTINEL_RECIPES):
            self.switch(server, what)
        elif what == "cut":
            ask(server, "CLIENT KILL TYPE replica")
        else:
            fault = Path(server.env["FAULTS"]) / what
            fault.touch()
            ask(server, "BGREWRITEAOF")
            time.sleep(1.5)
            fault.unlink()
