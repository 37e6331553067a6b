"""Passwords, memory, numbers of clients, and clients that do not read."""
import os
import resource
import socket
import subprocess
from pathlib import Path

import pytest

from support.harness import LISTPACKD, RELEASE, Client, encode, wait_for

OOM = "OOM command not allowed when used memory > 'maxmemory'."


def test_a_password_guards_everything_and_shows_nowhere(start):
    server = start("--requirepass", "s3cret", "--slowlog-log-slower-than", 0, "--loglevel", "debug")
    client, monitor = server.connect(), server.connect()
    assert client("LLEN k") == "NOAUTH Authentication required."
    assert client("HELLO 3").startswith("NOAUTH HELLO must be called")
    for guess in ["AUTH s3cre", "AUTH s3crets3cret", "AUTH other s3cret"]:
        assert client(guess).startswith("WRONGPASS")
    assert monitor.pipeline([["AUTH", "s3cret"], ["MONITOR"]]) == ["OK", "OK"]
    assert client.pipeline([["AUTH", "default", "s3cret"], ["RPUSH", "k", "x" * 99999]]) == [
        "OK",
        1,
    ]
    client("HELLO 2 AUTH default s3cret")
    client("CONFIG SET timeout 0 requirepass s3cret")
    seen = [monitor.read() for _ in range(3)] + [client("SLOWLOG GET -1"), server.log]
    assert "(redacted)" in seen[0]
    assert "s3cre" not in repr(seen)
    assert client.pipeline([["RESET"], ["PING"]])[1].startswith("NOAUTH")


@pytest.mark.parametrize(
    "flags",
    [
        ["--requirepass", "s3cret", "--masterauth", "--s3cret"],
        ["--RequirePass=s3cret", "--primaryauth 's3cret s3cret'"],
        ["--user", "default", "on", ">s3cret", ">other s3cret", "~*", "&*", "+@all"],
        ['--user default on >s3cret ">s3cret\\"s3cret" ~* &* +@all'],
    ],
)
def test_a_password_leaves_the_process_list(start, flags):
    server = start(*flags, "--timeout", 70)
    shown = Path(f"/proc/{server.process.pid}/cmdline").read_text()
    assert "s3cret" not in shown
    assert shown.endswith("--timeout\x0070\0")
    assert server.connect()("AUTH s3cret") == "OK"
    subprocess.run([LISTPACKD, "--healthcheck", *shown.split("\0")[1:-1]], check=True)


@pytest.mark.parametrize(
    "request_, what", [(b"*11\r\n", "multibulk"), (b"*1\r\n$16385\r\n", "bulk")]
)
def test_only_small_requests_before_the_password(start, request_, what):
    client = start("--requirepass", "x").connect()
    client.write(request_)
    assert client.read() == f"ERR Protocol error: unauthenticated {what} length"


def test_the_password_from_the_environment_or_a_file(start, prepare, tmp_path):
    secret = tmp_path / "secret"
    secret.write_bytes("pass word\r\n".encode("utf-16"))
    for server in (
        start(env={"LISTPACKD_REQUIREPASS": "pass word"}),
        start(env={"LISTPACKD_REQUIREPASS_FILE": str(secret)}),
        start("--requirepass-file", secret, env={"LISTPACKD_REQUIREPASS": "other"}),
    ):
        assert server.connect()("AUTH", "pass word") == "OK"
    secret.write_text("\n")
    assert "not empty" in prepare("--requirepass-file", secret).fail_to_start()


def test_protected_mode_serves_only_the_local_address(start):
    def ping_from_elsewhere(server):
        server.clients.append(Client(("127.0.0.1", server.port), source="127.0.0.2"))
        return server.clients[-1]("PING")

    assert ping_from_elsewhere(start()).startswith("DENIED")
    assert ping_from_elsewhere(start("--requirepass", "x")).startswith("NOAUTH")
    unprotected = start("--protected-mode", "no")
    assert ping_from_elsewhere(unprotected) == "PONG"
    assert "protected-mode is off" in unprotected.log


def test_protected_mode_private_turns_public_addresses_away(start):
    """The server has a network namespace of its own, whose loopback device has every address."""
    private, public = ["172.17.0.1", "100.96.1.1"], ["203.0.113.9"]
    script = "ip link set lo up"
    for address in private + public:
        script += f" && ip address add {address} dev lo"
    prefix = ["unshare", "--map-root-user", "--net", "sh", "-c", script + ' && exec "$@"', "sh"]
    if subprocess.run([*prefix, "true"], capture_output=True).returncode:
        pytest.skip("no network namespace can be made here")
    server = start("--bind", "*", "--protected-mode", "private", prefix=prefix)

    def ask(address, *command):
        inside = ["nsenter", f"--target={server.process.pid}", "-U", "-n", "--preserve-credentials"]
        client = ["redis-cli", "-h", address, "-p", str(server.port), *command]
        return subprocess.run(inside + client, capture_output=True, text=True).stdout.strip()

    assert [ask(address, "PING") for address in ["127.0.0.2", *private]] == ["PONG"] * 3
    assert ask(public[0], "PING").startswith("DENIED")
    assert "requirepass" in ask(public[0], "PING")
    assert ask(private[0], "CONFIG", "SET", "requirepass", "x") == "OK"
    assert ask(public[0], "AUTH", "x") == "OK"


def test_at_maxmemory_pops_go_on_and_nothing_is_lost(start):
    client = start("--maxmemory", "2mb", "--compression", "no").connect()
    replies = client.pipeline([["RPUSH", "q", "x" * 1000]] * 3000)
    stored = replies.index(OOM)
    assert 1500 < stored < 2100
    assert client("LLEN q") == stored
    assert client("SET", "k", os.urandom(300_000)) == "OK"
    assert client("SET k v") == client("HSET h f v") == OOM
    assert client.pipeline([["MULTI"], ["RPUSH", "q", "a"], ["EXEC"]])[2].startswith("EXECABORT")
    assert client.pipeline([["MULTI"], ["LPOP", "q", 100], ["EXEC"]])[2] == [[b"x" * 1000] * 100]
    assert client("RPUSH q a") == stored - 99


def test_maxclients_is_enforced_and_fits_the_file_limit(start):
    server = start(prefix=["prlimit", "--nofile=100:100"])
    assert server.connect()("CONFIG GET maxclients") == [b"maxclients", b"36"]
    replies = [server.connect()("PING") for _ in range(120)]
    assert replies == ["PONG"] * 35 + ["ERR max number of clients reached"] * 85


def test_ten_thousand_waiters_are_served_in_order(start):
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    count = min(9999, most - 200)
    server = start(program=RELEASE)
    client = server.connect()
    for _ in range(count):
        waiter = server.connect()
        waiter.write(b"PING\r\nBLPOP q 0\r\n")
        assert waiter.read() == "PONG"
    assert client.info("blocked_clients") == count
    client("RPUSH", "q", *range(count))
    assert [int(waiter.read()[1]) for waiter in server.clients[1:]] == list(range(count))


def test_the_timeout_closes_idle_clients_but_not_waiters(start):
    server = start("--timeout", 1)
    waiter, idle = server.connect(), server.connect()
    waiter.send("BLPOP q 0")
    assert idle.read_to_end() == b""
    server.connect()("RPUSH q a")
    assert waiter.read() == [b"q", b"a"]


def test_limits_on_input(start):
    server = start("--proto-max-bulk-len", "1mb", "--client-query-buffer-limit", "2mb")
    assert (
        server.connect()("ECHO", "x" * (2**20 + 1)) == "ERR Protocol error: invalid bulk length"
    )
    for opening in (b"BLPOP q 0\r\n", b"MULTI\r\n"):
        client = server.connect()
        client.write(opening + encode("RPUSH", "other", "x" * 500_000) * 5)
        assert client.read_to_end().endswith(b"client-query-buffer-limit reached\r\n")
    assert server.connect()("DBSIZE") == 0


def test_a_client_that_does_not_read_costs_little_and_loses_nothing(start):
    server = start(program=RELEASE)
    slow, other = server.connect(), server.connect()
    slow("RPUSH", "k", *["x" * 50_000] * 10)
    slow.write(b"LRANGE k 0 -1\r\n" * 1500)
    wait_for(lambda: b"events=rw" in other("CLIENT LIST"))
    assert all(other("PING") == "PONG" for _ in range(2000))
    assert server.resident_bytes() < 16 << 20
    assert all(len(slow.read()) == 10 for _ in range(1500))


def test_a_whole_pipeline_may_be_written_before_any_read(client):
    client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
    client.write(encode("ECHO", "x" * 30) * 600_000 + b"QUIT\r\n")
    assert client.read_to_end() == (b"$30\r\n" + b"x" * 30 + b"\r\n") * 600_000 + b"+OK\r\n"


def test_a_busy_client_gives_others_their_turn(server, client):
    client("RPUSH", "k", *["same"] * 200_000)
    other = server.connect()
    client.write(b"SET started 1\r\n" + b"LPOS k same RANK 200000\r\n" * 2000 + b"DEL started\r\n")
    wait_for(lambda: other("EXISTS started"))
    assert other("CLIENT KILL TYPE normal") == 1
    assert other("EXISTS started") == 1
