"""What a supervisor relies on: the options for signals, syslog, and the systemd unit."""
import os
import re
import signal
import socket
import subprocess

import pytest

from support.harness import LISTPACKD, PATIENCE, ROOT, wait_for


def test_the_options_for_signals_read_as_in_redis(client, start_redis):
    redis = start_redis().connect()
    for value in ["save", "FORCE now", "default save", "save nosave", "abort", "", "nosave nosave"]:
        commands = [
            ["CONFIG", "SET", "shutdown-on-sigint", value],
            ["CONFIG", "GET", "*-on-sigint"],
        ]
        assert client.pipeline(commands) == redis.pipeline(commands), value


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
def test_each_signal_has_its_own_options(start, tmp_path, how):
    (tmp_path / "server.conf").write_text('save ""\nshutdown-on-sigterm save now\n')
    server = start("--shutdown-on-sigint nosave", config=tmp_path / "server.conf")
    client = server.connect()
    client("RPUSH q job"), client("CONFIG", "SET", "save", "" if how == signal.SIGTERM else "60 1")
    assert server.stop(how) == 0
    assert (server.directory / "dump.rdb").exists() == (how == signal.SIGTERM)


def test_a_signal_can_force_a_stop_on_a_failing_disk(start_faulty, faults):
    server = start_faulty("--shutdown-on-sigint save", "--shutdown-on-sigterm save force")
    (faults / "rename").touch()
    server.process.send_signal(signal.SIGINT)
    wait_for(lambda: "Not shutting down" in server.log)
    assert server.stop() == 0


def datagram_socket(address):
    receiver = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    receiver.settimeout(PATIENCE)
    receiver.bind(address)
    return receiver


@pytest.mark.parametrize("is_abstract", [False, True])
def test_systemd_hears_of_readiness_and_shutdown(start, tmp_path, is_abstract):
    name = f"@listpackd-{os.getpid()}" if is_abstract else str(tmp_path / "notify")
    with datagram_socket(name.replace("@", "\0")) as systemd:
        server = start("--supervised systemd", "--daemonize yes", env={"NOTIFY_SOCKET": name})
        assert systemd.recv(200).startswith(b"READY=1\n")
        assert server.connect().info("process_id") == server.process.pid
        server.stop()
        assert systemd.recv(200).startswith(b"STOPPING=1\n")


def test_lines_go_to_syslog(start, tmp_path):
    """The server gets a private /dev, in which /dev/log links to the test's socket."""
    script = f'mount -t tmpfs none /dev && ln -s {tmp_path}/log /dev/log && exec "$@"'
    prefix = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, "sh"]
    if subprocess.run([*prefix, LISTPACKD, "--version"], capture_output=True).returncode:
        pytest.skip("no mount namespace can be made here")
    with datagram_socket(str(tmp_path / "log")) as syslog:
        server = start(
            "--syslog-enabled yes", "--syslog-ident jobs", "--syslog-facility LOCAL3", prefix=prefix
        )
        line = syslog.recv(2000).decode()
        assert line.startswith(f"<{19 * 8 + 5}>")
        assert f" jobs[{server.process.pid}]: Memory: " in line


@pytest.fixture
def prepare_unit(prepare, tmp_path):
    """Provide a function that prepares a server with the unit's commands and working directory.
    Its /etc and /var are under a folder of its own, and `settings` is its file in /etc."""

    def make(name, lines):
        root, packaging = tmp_path / name, ROOT / "server/packaging"
        text = (packaging / "listpackd.service.in").read_text()
        text = re.sub(r"/(etc|var/lib)/listpackd", rf"{root}\g<0>", text)
        text = text.replace("@bindir@/listpackd", str(LISTPACKD))
        text = text.replace("@datadir@/listpackd", str(packaging))
        unit = dict(re.findall(r"^(\w+)=(.*)", text, re.M))
        server = prepare(directory=root / "var/lib/listpackd")
        script = f'set -f; cd {unit["WorkingDirectory"]}; {unit["ExecStartPre"]}; exec "$@"'
        server.command = ["sh", "-ec", script, "sh", *unit["ExecStart"].split()]
        server.settings = root / "etc/listpackd/local.conf"
        server.settings.parent.mkdir(parents=True)
        server.settings.write_text(f"bind 127.0.0.1\nport {server.port}\n{lines}")
        return server

    return make


def test_under_the_unit_the_roles_from_a_sentinel_outlast_a_restart(prepare_unit, watch):
    old = prepare_unit("old", "").start()
    new = prepare_unit("new", f"replicaof 127.0.0.1 {old.port}\n").start()
    primary, replica = old.connect(), new.connect()
    assert primary("RPUSH jobs wash") == 1
    wait_for(lambda: replica.info("in_sync"))
    sentinel = watch(old, quorum=1)
    wait_for(lambda: primary.info("sentinels"))
    client = sentinel.connect()
    wait_for(lambda: client("SENTINEL FAILOVER jobs") == "OK", pause=0.1)
    saved = old.directory / "rewritten.conf"
    wait_for(lambda: f"replicaof 127.0.0.1 {new.port}" in saved.read_text())
    sentinel.kill()
    assert old.stop() == new.stop() == 0

    primary, replica = new.start().connect(), old.start().connect()
    assert primary.info("role") == "master"
    assert replica.info("master_port") == new.port
    assert primary("LRANGE jobs 0 -1") == [b"wash"]


def test_under_the_unit_edits_apply_after_a_rewrite(prepare_unit, tmp_path):
    server = prepare_unit("one", "requirepass old\nmaxclients 50\n").start()
    lines = ["AUTH old", "CONFIG SET timeout 70", "CONFIG REWRITE"]
    assert server.connect().pipeline([line.split() for line in lines]) == ["OK"] * 3
    server.stop()
    assert (server.directory / "appendonlydir").exists()
    saved = server.directory / "rewritten.conf"
    assert saved.stat().st_mode & 0o777 == 0o600  # It may get a password.
    assert re.findall(r"^\w.*", saved.read_text(), re.M) == ["timeout 70", "supervised systemd"]

    (tmp_path / "other").mkdir()
    with server.settings.open("a") as file:
        file.write(f"requirepass new\nmaxclients 60\ntimeout 5\ndir {tmp_path}/other\n")
    client = server.start().connect()
    assert client("AUTH new") == "OK"
    assert [client("CONFIG GET " + name)[1] for name in ("maxclients", "timeout")] == [b"60", b"70"]
    assert (tmp_path / "other/appendonlydir").exists()
