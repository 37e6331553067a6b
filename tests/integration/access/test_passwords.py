"""Passwords and protected mode."""
import subprocess
from pathlib import Path

import pytest

from support.harness import LISTPACKD, Client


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
