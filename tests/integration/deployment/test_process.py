"""The server as a process: its sockets, signals, limits and health check."""
import os
import signal
import socket
import tempfile
from pathlib import Path

import pytest

from support.harness import RELEASE, TOOLS, Client, run_listpackd, wait_for

LOGGED = ["--appendonly", "yes"]
SAVING = ["--save", "3600 1"]


def test_debians_stock_file_starts_a_daemon(prepare, tmp_path):
    pidfile, log = tmp_path / "pid", tmp_path / "log"
    port = prepare().port
    result = run_listpackd(
        TOOLS / "redis-server/etc/redis/redis.conf",
        "--port",
        port,
        "--dir",
        tmp_path,
        "--logfile",
        log,
        "--pidfile",
        pidfile,
    )
    assert result.returncode == 0, result.stderr
    pid = int(pidfile.read_text())
    try:
        assert Client(("127.0.0.1", port)).info("process_id") == pid
        assert "always-show-logo" in log.read_text()
    finally:
        os.kill(pid, signal.SIGTERM)
    wait_for(lambda: not pidfile.exists())


def test_ipv6_and_a_unix_socket(start):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6")
    with tempfile.TemporaryDirectory() as short:
        path = Path(short) / "socket"
        server = start("--bind", "127.0.0.1", "::1", "--unixsocket", path, "--unixsocketperm", 600)
        server.crash_and_restart()  # It must replace the socket file that the crash leaves.
        assert b"addr=[::1]:" in Client(("::1", server.port))("CLIENT INFO")
        assert b"flags=U" in Client(str(path))("CLIENT INFO")
        assert path.stat().st_mode & 0o777 == 0o600
        assert server.stop() == 0
        assert not path.exists()


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT, "SHUTDOWN"])
def test_it_stops_cleanly_with_clients_in_every_state(server, client, how):
    for line in ["BLPOP q 100", "MONITOR", "WATCH k\r\nMULTI\r\nPING", "*2\r\n$1"]:
        server.connect().write(line.encode() + b"\r\n")
    wait_for(lambda: client.info("blocked_clients") == 1)
    if how == "SHUTDOWN":
        client.write(b"PING\r\nSHUTDOWN NOSAVE\r\n")
        assert client.read_to_end() == b"+PONG\r\n"
        server.process.wait(60)
    assert server.stop(signal.SIGTERM if how == "SHUTDOWN" else how) == 0


def test_the_health_check(start):
    server = start("--requirepass", "x")
    assert run_listpackd("--healthcheck", "--port", server.port).returncode == 0
    server.stop()
    assert run_listpackd("--healthcheck", "--port", server.port).returncode == 1


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.parametrize("flags", [SAVING, LOGGED + SAVING], ids=["snapshot", "log"])
def test_a_signal_while_loading_stops_it_and_saves_nothing(start_faulty, faults, flags, how):
    """PID 1 of a container receives only the signals that it handles or blocks."""
    server = start_faulty(*flags)
    server.connect().pipeline([["RPUSH", "q", os.urandom(1 << 20)] for _ in range(8)])
    server.stop()

    def files():
        return {path: path.read_bytes() for path in server.directory.rglob("*.*")}

    before = files()
    (faults / "stall").touch()
    server.launch()
    wait_for((faults / "stalled").exists)
    server.process.send_signal(how)
    (faults / "stall").unlink()
    assert server.process.wait(60) == 0
    assert "before the data is loaded" in server.log
    assert files() == before


def test_a_signal_mask_that_was_inherited(start):
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGCHLD, signal.SIGTERM})
    try:
        server = start()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
    client = server.connect()
    client("BGSAVE")
    wait_for(lambda: client.info("rdb_saves") == 1)


def test_at_the_limit_on_processes_only_forks_fail(start):
    """An fsync, closing a large file and resolving a host name each normally use a thread."""
    first = start()
    # The limit does not apply to root. Only the real user changes, so the files stay writable.
    as_user = ["setpriv", f"--ruid={50_000 + os.getpid() % 10_000}", "--bounding-set=-all"]
    prefix = [*as_user * (os.geteuid() == 0), "prlimit", "--nproc=1"]
    server = start(*LOGGED, prefix=prefix, program=RELEASE)
    client = server.connect()
    client("RPUSH", "q", os.urandom(2 << 20))
    assert client("SAVE") == client("SAVE") == "OK"
    assert "temporarily unavailable" in client("BGSAVE")
    replica = server.connect()
    replica.send("PSYNC ? -1")
    wait_for(lambda: "its full sync has failed" in server.log)
    first.connect()("RPUSH q a b c")
    client("CONFIG SET appendonly no"), client("REPLICAOF", "localhost", first.port)
    wait_for(lambda: client("LLEN q") == 3)
