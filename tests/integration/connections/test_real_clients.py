"""Real clients, unmodified and on their default settings."""
import os
import pty
import select
import subprocess
import termios
import time

import pytest
import redis

from support.harness import NODE_PATH, RELEASE, ROOT, Client, encode, is_listened_on, reserved_port
from support.harness import tool, wait_for
from support.metrics import fetch


def cli(server, *arguments, program="redis-cli", **options):
    result = subprocess.run(
        [program, "-p", str(server.port), *map(str, arguments)],
        capture_output=True,
        timeout=200,
        **options,
    )
    assert result.returncode == 0, result
    return (result.stdout + result.stderr).decode()


def on_a_terminal(server, arguments, keys, wanted):
    master, slave = pty.openpty()
    termios.tcsetwinsize(slave, (24, 200))
    process = subprocess.Popen(
        ["redis-cli", "-p", str(server.port), *arguments],
        stdin=slave,
        stdout=slave,
        env={**os.environ, "TERM": "xterm", "REDISCLI_HISTFILE": "/dev/null"},
    )
    screen, deadline = b"", time.monotonic() + 60
    try:
        while wanted not in screen:
            assert time.monotonic() < deadline, screen
            assert process.poll() is None, screen
            screen += os.read(master, 4096) if select.select([master], [], [], 0.1)[0] else b""
            if keys and b"> " in screen:
                keys = keys[os.write(master, keys) :]
    finally:
        process.kill()
        process.wait()
        os.close(master)
        os.close(slave)


def test_redis_cli(server):
    pushes = b"".join(encode("RPUSH", f"k{i % 50}", i) for i in range(5001))
    assert "errors: 0, replies: 5001" in cli(server, "--pipe", input=pushes)
    assert len(cli(server, "--scan", "--pattern", "k1*").split()) == 11
    assert """Biggest   list found '"k0"' has 101 items""" in cli(server, "--bigkeys")
    assert "50 lists with" in cli(server, "--memkeys")
    assert cli(server, "-3", "LRANGE", "k1", 0, 1) == "1\n51\n"
    on_a_terminal(server, ["--stat"], b"", b"\n50 ")
    on_a_terminal(server, [], b"linsert ", b"key BEFORE|AFTER pivot element")


@pytest.mark.parametrize("flags", [[], ["-P", 16, "-r", 100000]])
def test_redis_benchmark_runs_to_its_end(start, flags):
    output = cli(start(program=RELEASE), "-q", "-n", 3200, *flags, program="redis-benchmark")
    assert "MSET (10 keys): " in output
    assert "WARN" not in output
    assert "rror" not in output


def test_redis_py(server):
    client = redis.Redis(port=server.port, host="127.0.0.1", db=2, client_name="py")
    assert client.pipeline().rpush("q", "a", "b").expire("q", 99).execute() == [2, True]
    assert client.blmove("q", "busy", 1) == b"a"
    assert client.blpop(["none"], 0.01) is None
    assert client.transaction(lambda pipe: (pipe.multi(), pipe.incr("n")), "n") == [1]
    assert sorted(client.scan_iter()) == [b"busy", b"n", b"q"]
    assert client.info()["db2"]["keys"] == 3
    assert client.client_info()["name"] == client.client_list()[0]["name"] == "py"
    assert client.command()["lpush"]["arity"] == -3


@pytest.mark.parametrize("library", ["redis", "ioredis"])
def test_node(server, library):
    result = subprocess.run(
        ["node", ROOT / "tests/integration/connections/node/queue.js", library, str(server.port)],
        timeout=60,
        env={**os.environ, "NODE_PATH": NODE_PATH},
        capture_output=True,
    )
    assert (result.stdout, result.stderr) == (b'["a",["b","c"],1,{"f":"v"}]\n', b"")


@pytest.fixture
def helper():
    """Provide a function that starts a program and waits until it listens on its port."""
    processes = []

    def launch(port, *command):
        processes.append(subprocess.Popen(list(map(str, command)), stderr=subprocess.DEVNULL))
        wait_for(lambda: is_listened_on(port))

    yield launch
    for process in processes:
        process.kill()
        process.wait()


def test_the_prometheus_exporter(server, client, helper):
    client("RPUSH jobs a b c")
    with reserved_port() as port:
        helper(
            port,
            tool("prometheus-redis-exporter", "prometheus-redis-exporter"),
            "-redis.addr",
            f"127.0.0.1:{server.port}",
            "-web.listen-address",
            f"127.0.0.1:{port}",
            "-check-keys",
            "jo*",
        )
    metrics = fetch(f"http://127.0.0.1:{port}/metrics")
    for line in [
        "redis_up 1",
        'redis_db_keys{db="db0"} 1',
        'redis_key_size{db="db0",key="jobs"} 3',
        'redis_commands_total{cmd="rpush"} 1',
    ]:
        assert line + "\n" in metrics


def test_three_shards_behind_twemproxy(start, helper, tmp_path):
    shards = [start() for _ in range(3)]
    text = (ROOT / "docker/nutcracker.yml").read_text()
    for number, shard in enumerate(shards, 1):
        text = text.replace(f"shard{number}:6379", f"127.0.0.1:{shard.port}")
    with reserved_port() as port, reserved_port() as stats:
        (tmp_path / "proxy.yml").write_text(text.replace("0.0.0.0:6379", f"127.0.0.1:{port}"))
        helper(
            port,
            tool("nutcracker", "nutcracker"),
            "-c",
            tmp_path / "proxy.yml",
            "-a",
            "127.0.0.1",
            "-s",
            stats,
            "-o",
            tmp_path / "proxy.log",
        )
    proxy = Client(("127.0.0.1", port))
    for queue in range(90):
        assert proxy("RPUSH", f"{{q{queue}}}:jobs", "a", "b") == 2
        assert proxy("LMOVE", f"{{q{queue}}}:jobs", f"{{q{queue}}}:busy", "LEFT", "LEFT") == b"a"
        assert proxy("LRANGE", f"{{q{queue}}}:busy", 0, -1) == [b"a"]
    sizes = [shard.connect()("DBSIZE") for shard in shards]
    assert sum(sizes) == 180
    assert min(sizes) > 20
    for refused in ("BLPOP q 1", "LREMAT q 0"):
        with pytest.raises((EOFError, ConnectionResetError)):
            Client(("127.0.0.1", port))(refused)
