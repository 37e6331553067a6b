"""Partitions, made by dropping packets in a network namespace that belongs to the soak.

Everything listens on 127.0.0.1. The source address of a connection tells who has made it.
"""
import contextlib
import os
import subprocess
import sys
from typing import Iterator, Sequence, Tuple

from support.harness import Client, Server

SERVERS, SENTINELS, CLIENTS = "127.0.0.1", "127.0.0.2", "127.0.0.3"
SENTINEL_SETTINGS = f"bind-source-addr {SENTINELS}\nsentinel announce-ip {SERVERS}\n"
Route = Tuple[str, Server]  # Who connects, and to which server.


def enter_namespace() -> None:
    """Start this program again in a new network namespace, unless that has happened already."""
    if os.environ.get("SOAK_PROCESS") != str(os.getpid()):
        os.environ["SOAK_PROCESS"] = str(os.getpid())
        os.execvp("unshare", ["unshare", "--map-root-user", "--net", sys.executable, *sys.argv])
    os.environ["PATH"] += ":/usr/sbin"
    subprocess.run("ip link set lo up".split(), check=True)


def visit(server: Server) -> Client:
    """Return a new client that no partition cuts off. The caller must close it."""
    return Client((SERVERS, server.port), CLIENTS, server.tls.context() if server.tls else None)


def change_rules(action: str, routes: Sequence[Route]) -> None:
    rules = "".join(
        f"{action} INPUT -p tcp -s {source} -d {SERVERS} --dport {server.port} -j DROP\n"
        f"{action} INPUT -p tcp -d {source} -s {SERVERS} --sport {server.port} -j DROP\n"
        for source, server in routes
    )
    script = f"*filter\n{rules}COMMIT\n"
    subprocess.run(["iptables-restore", "--noflush"], input=script, text=True, check=True)


@contextlib.contextmanager
def cut(*routes: Route) -> Iterator[None]:
    """Drop every packet on these routes, in both directions, for the `with` block."""
    change_rules("--append", routes)
    try:
        yield
    finally:
        change_rules("--delete", routes)
