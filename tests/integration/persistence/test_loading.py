"""How a server behaves while it loads its files, and just after."""
import os

import pytest

from support.harness import encode, is_listened_on, wait_for

FILES = {"snapshots": ["--save", "3600 1"], "aof": ["--appendonly", "yes"]}


@pytest.fixture(params=FILES)
def flags(request):
    return FILES[request.param]


@pytest.fixture
def loading(start_faulty, faults, flags):
    """A server that loads slowly, until the file "crawl" is removed."""
    server = start_faulty(*flags, "--requirepass", "secret")
    server.connect().pipeline([["AUTH", "secret"]] + [["RPUSH", "q", os.urandom(1 << 20)]] * 50)
    server.stop()
    (faults / "crawl").touch()
    server.launch()
    wait_for(lambda: is_listened_on(server.port))
    yield server
    (faults / "crawl").unlink(missing_ok=True)
    wait_for(lambda: server.process.poll() is not None or "Ready" in server.log)


def log_in(server):
    client = server.connect()
    assert client("AUTH secret") == "OK"
    return client


def test_probes_are_answered_and_the_rest_waits(loading, faults):
    probe = log_in(loading)
    assert loading.connect()("PING").startswith("LOADING")
    assert probe("PING").startswith("LOADING")
    assert probe.info("loading") == 1
    assert probe.info("loading_total_bytes") > 50 << 20
    loaded = probe.info("loading_loaded_bytes")
    wait_for(lambda: probe.info("loading_loaded_bytes") > loaded)
    assert not loading.is_healthy()
    assert probe("PUBLISH __sentinel__:hello m") == 0

    lines = ["LLEN q", "CONFIG SET appendonly no", "WATCH q", "RPUSH r a", "LLEN q\r\nLPOP q"]
    waiting = [log_in(loading) for _ in lines]
    for client, line in zip(waiting, lines):
        client.write(line.encode() + b"\r\n")
    wait_for(lambda: probe.info("blocked_clients") == len(lines))
    waiting.pop().close()
    wait_for(lambda: probe.info("blocked_clients") == len(waiting))
    (faults / "crawl").unlink()
    assert [client.read() for client in waiting] == [50, "OK", "OK", 1]
    assert probe("LLEN q") == 50
    assert probe("PING") == "PONG"
    assert probe.info("loading") == 0
    assert loading.is_healthy()


def test_probes_are_answered_between_slow_commands(prepare):
    server = prepare("--appendonly", "yes")
    members = [word for number in range(20_000) for word in (number, number)]
    slow = encode("ZUNIONSTORE", "out", 2, "z", "z") * 20_000
    (server.directory / "appendonly.aof").write_bytes(encode("ZADD", "z", *members) + slow)
    server.launch()
    wait_for(lambda: is_listened_on(server.port))
    probe = server.connect()
    wait_for(lambda: "keys=2" in (probe.info("db0") or ""))
    loaded = [probe.info("loading_loaded_bytes") for _ in range(5)]
    assert len(set(loaded)) < 3


def test_a_shutdown_during_the_load_changes_no_file(loading):
    def files():
        return {path: path.stat().st_mtime_ns for path in loading.directory.rglob("*.*")}

    client = log_in(loading)
    before = files()
    client.send("SHUTDOWN SAVE")
    assert loading.process.wait(60) == 0
    assert files() == before


def test_restarts_do_not_put_off_the_rewrite(start):
    server = start("--appendonly", "yes", "--auto-aof-rewrite-percentage", 0)
    server.connect().pipeline([["RPUSH", "q", bytes(100_000)], ["LPOP", "q"]] * 20)
    server.command[-2:] = ["--auto-aof-rewrite-min-size", "1mb"]
    client = server.restart()
    wait_for(lambda: client.info("aof_rewrites") == 1)
