"""Starting, configuring, watching and stopping the server."""
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from support.harness import LISTPACKD, ROOT, TOOLS, Client, wait_for

SETTINGS = '# café\nMaxMemory\t1GB\nrequirepass "é 🔑\\x21"\n\nsave 900 1\nsave 60 5\nhz 10\nHZ 5\n'


def run(*arguments):
    return subprocess.run(
        [LISTPACKD, *map(str, arguments)], capture_output=True, text=True, timeout=60
    )


def setting(client, name):
    return client("CONFIG", "GET", name)[1].decode()


@pytest.mark.parametrize(
    "encoding, line_end",
    [
        ("utf-8", "\n"),
        ("utf-8-sig", "\r\n"),
        ("utf-8", "\r"),
        ("utf-16-le", "\r\n"),
        ("utf-16-be", "\n"),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(start, tmp_path, encoding, line_end):
    text = "\ufeff" * ("16" in encoding) + SETTINGS.replace("\n", line_end)
    (tmp_path / "inner.conf").write_bytes(text.encode(encoding))
    (tmp_path / "outer.conf").write_text(f"timeout 5\ninclude {tmp_path}/inn*.conf")
    server = start("--timeout", 70, config=tmp_path / "outer.conf")
    client = server.connect()
    assert client("AUTH", "é 🔑!") == "OK"
    assert [setting(client, name) for name in ("maxmemory", "save", "timeout")] == [
        str(2**30),
        "900 1 60 5",
        "70",
    ]
    assert "are ignored: hz\n" in server.log


@pytest.mark.parametrize(
    "line, cause",
    [
        ("prot 1", "unknown directive"),
        ("port 70000", "between 0 and 65535"),
        ("port", "needs a value"),
        ("maxmemory 1 gb", "takes one value"),
        ("requirepass 'hunter2", "unbalanced quotes"),
        ("port 1 # mine", "a line of its own"),
        ("port\xa01", "non-breaking space"),
        ("requirepass=hunter2", "not '='"),
        ("requirepass “hunter2”", "straight quotes"),
        ("shutdown-on-sigterm save nosave", "simultaneously"),
        ("dbfilename a/b", "not a path"),
        ("replicaof host", "Invalid master port"),
        ("user a on >hunter2 maybe", "Syntax error"),
        ("rename-command KEYZ ''", "no such command"),
        ("rename-command KEYS get", "another command has that name"),
        ("rename-command KEYS", "its new name"),
        ("cluster-enabled yes", "no cluster"),
        ("loadmodule x", "no modules"),
        ("include /nonexistent", "No such file"),
        ("include {}", "include itself"),
    ],
)
def test_an_error_names_file_line_and_cause(prepare, tmp_path, line, cause):
    path = tmp_path / "bad.conf"
    path.write_text("cluster-enabled no\n" + line.format(path))
    message = prepare(config=path).fail_to_start()
    assert message.startswith(f"listpackd: {path}:2: ")
    assert message.count("\n") == 1
    assert cause in message
    assert "hunter2" not in message


def test_a_code_page_is_refused_except_in_comments(prepare, tmp_path):
    path = tmp_path / "old.conf"
    path.write_bytes("# café\ndbfilename données.rdb\n".encode("cp1252"))
    assert f"{path}:2: the line is not UTF-8" in prepare(config=path).fail_to_start()


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32"])
def test_other_encodings_are_not_guessed(prepare, tmp_path, encoding):
    (tmp_path / "wide.conf").write_bytes("timeout 5\n".encode(encoding))
    assert "not UTF-8" in prepare(config=tmp_path / "wide.conf").fail_to_start()


def test_a_bad_start_gives_one_line(server, tmp_path):
    for arguments, cause in [
        (["--port", server.port], "already in use"),
        (["--nope"], "nope"),
        (["--port", "x"], "integer"),
        (["-p", 1], "unknown flag"),
        (["--port", 0], "nowhere"),
        (["--dir", "/nonexistent"], "cannot use"),
        (["--port", server.port, "--daemonize", "yes"], "already in use"),
    ]:
        result = run(*arguments, *([] if "--dir" in arguments else ["--dir", tmp_path]))
        assert result.returncode == 1
        assert result.stdout == ""
        assert cause in result.stderr
        assert result.stderr.count("\n") == 1 + (", run: " in result.stderr)


def test_help_version_and_config_get_agree(client):
    assert run("--version").stdout == f"listpackd {client.info('listpackd_version')}\n"
    text = run("--help").stdout
    assert set(re.findall(r"(?:^. --|; also )(\S+)", text, re.M)) == {
        name.decode() for name in client("CONFIG GET *")[::2]
    }


@pytest.mark.parametrize("name", ["lua-replicate-commands", "lua-enable-insecure-api"])
def test_directives_for_lua_are_ignored_by_name(start, name):
    assert f"are ignored: {name}" in start(f"--{name}", "yes").log


def test_debians_stock_file_starts_a_daemon(prepare, tmp_path):
    pidfile, log = tmp_path / "pid", tmp_path / "log"
    port = prepare().port
    result = run(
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
    assert run("--healthcheck", "--port", server.port).returncode == 0
    server.stop()
    assert run("--healthcheck", "--port", server.port).returncode == 1


def test_info_counts_what_happened(client):
    client("RPUSH k a")
    client("CONFIG RESETSTAT")
    client.pipeline([["LLEN", "k"]] * 50 + [["LLEN", "none"], ["LLEN"], ["GET", "k"]])
    text = client("INFO stats commandstats keyspace").decode()
    for line in [
        "total_commands_processed:53",
        "keyspace_hits:51",
        "keyspace_misses:1",
        "total_error_replies:2",
        "db0:keys=1,expires=0,avg_ttl=0",
    ]:
        assert line + "\r\n" in text
    assert re.search(r"cmdstat_llen:calls=51,usec=[1-9].*,rejected_calls=1,failed_calls=0", text)
    assert re.search(r"cmdstat_get:calls=1,.*,failed_calls=1", text)
    assert "# Server" not in text
    assert b"# Commandstats" not in client("INFO")
    assert abs(int(client("TIME")[0]) - client.info("server_time_usec") / 1e6) < 30


def test_slowlog_and_monitor(server, client):
    monitor = server.connect()
    assert monitor("MONITOR") == "OK"
    client.pipeline(
        [
            ["CLIENT", "SETNAME", "me"],
            ["SELECT", 2],
            ["CONFIG", "SET", "slowlog-log-slower-than", 0, "slowlog-max-len", 2],
        ]
    )
    client("RPUSH", b"k\n\xff", "x" * 130, *range(40))
    _, _, _, words, _, name = client("SLOWLOG GET 1")[0]
    assert (words[2], words[-1], name) == (
        b"x" * 128 + b"... (2 more bytes)",
        b"... (12 more arguments)",
        b"me",
    )
    assert client("SLOWLOG LEN") == 2
    lines = [monitor.read() for _ in range(3)]
    assert re.match(r'\d+\.\d{6} \[2 127\.0\.0\.1:\d+\] "RPUSH" "k\\n\\xff" "x', lines[2])


def test_client_commands(server, client):
    other = server.connect()
    number = other("CLIENT ID")
    assert other("CLIENT SETINFO LIB-NAME mine") == "OK"
    assert b"lib-name=mine" in client("CLIENT", "LIST", "ID", number)
    assert client("CLIENT", "KILL", "ID", number) == 1
    assert other.read_to_end() == b""
    client.write(
        b"CLIENT REPLY SKIP\nECHO 1\nECHO 2\nCLIENT REPLY OFF\nECHO 3\nCLIENT REPLY ON\n"
        b"CLIENT KILL SKIPME no\nECHO 4\n"
    )
    assert client.read_to_end() == b"$1\r\n2\r\n+OK\r\n:1\r\n"


def test_the_reference_is_generated_from_the_table(client):
    generated = subprocess.run(
        [sys.executable, ROOT / "docs/generate.py", LISTPACKD],
        check=True,
        capture_output=True,
        text=True,
        cwd=ROOT,
    )
    assert generated.stdout == (ROOT / "docs/commands.md").read_text(), "run ./dev docs"
    assert client("COMMAND COUNT") == len(client("COMMAND")) == len(client("COMMAND DOCS")) // 2
    assert client("OBJECT HELP")[0] == "OBJECT ENCODING key"
