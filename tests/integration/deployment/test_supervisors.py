"""The images' entry points, the systemd unit, and the settings that Helm charts, Kubernetes
operators and deployment roles commonly use."""
import json
import os
import re
import signal
import socket
import subprocess

import pytest

from support.harness import LISTPACKD, PATIENCE, ROOT, catch_up, contents, follow, increment
from support.harness import wait_for

RENAMES = """
rename-command FLUSHALL ""
rename-command flushdb ''
rename-command MIGRATE ""
rename-command CONFIG a-Secret
rename-command RPUSH first
rename-command FIRST enqueue
rename-command LPUSH rpush
rename-command XGROUP groups
rename-command MULTI begin
appendonly yes
"""


@pytest.fixture
def renamed(start, tmp_path):
    (tmp_path / "renames.conf").write_text(RENAMES)
    return lambda: start(config=tmp_path / "renames.conf")


def test_a_renamed_command_has_only_its_new_name(renamed):
    client = renamed().connect()
    assert client.pipeline([["ENQUEUE", "q", "b"], ["RPUSH", "q", "a"]]) == [1, 2]
    assert client("LRANGE q 0 -1") == [b"a", b"b"]
    for words in [
        ["FLUSHALL"],
        ["FLUSHDB"],
        ["", ""],
        ["CONFIG", "GET", "port"],
        ["CONFIG", "X"],
        ["LPUSH", "q", 1],
        ["FIRST", "q", 1],
    ]:
        client("RPUSH other 1")
        assert client(*words).startswith("ERR unknown command"), words
        assert "Unknown Redis command" in client("EVAL", "redis.call(unpack(ARGV))", 0, *words)
    assert client("A-SECRET GET appendonly") == [b"appendonly", b"yes"]
    assert client("a-secret HELP")[0].startswith("CONFIG GET")
    assert client("COMMAND INFO flushall config") == [None, None]
    assert b"flushall" not in client("COMMAND LIST")
    assert len(client("COMMAND")) == client("COMMAND COUNT")
    assert client("ACL SETUSER default -rpush") == "OK"
    assert client("ENQUEUE q c").startswith("NOPERM")


def test_the_aof_and_replicas_get_the_real_names(renamed, start, start_redis):
    server = renamed()
    client, replicas = server.connect(), [renamed().connect(), start_redis().connect()]
    for replica in replicas:
        follow(replica, server.port)
    for line in [
        "ENQUEUE q b",
        "BEGIN",
        "RPUSH q a",
        "ENQUEUE q c",
        "EXEC",
        "GROUPS CREATE s g $ MKSTREAM",
    ]:
        client(line)
    client("EVAL", "redis.call('enqueue', 'q', 'd')", 0)
    assert b"enqueue" not in increment(server).read_bytes().lower()
    for replica in replicas:
        catch_up(client, replica)
        assert replica("LRANGE q 0 -1") == [b"a", b"b", b"c", b"d"]
        assert len(replica("XINFO GROUPS s")) == 1
    before = contents(client)
    assert contents(server.crash_and_restart()) == before


def test_config_set_judges_foreign_directives_as_the_file_does(server, client):
    assert client("CONFIG", "SET", "hz", 20, "timeout", 7, "notify-keyspace-events", "") == "OK"
    assert "are ignored: hz notify-keyspace-events\n" in server.log
    assert "no keyspace notifications" in client("CONFIG SET timeout 8 notify-keyspace-events KEA")
    assert "Unknown option" in client("CONFIG SET timeout 8 herz 20")
    assert client("CONFIG GET timeout") == [b"timeout", b"7"]


@pytest.mark.parametrize("name", ["redis-server", "valkey-server"])
def test_no_setting_of_a_newer_server_is_unknown(start, newer, client, name):
    reply = start(program=newer(name)).connect()("CONFIG GET *")
    # The unknown setting at the end makes each command fail, so that nothing changes.
    errors = [client("CONFIG", "SET", *pair, "herz", 1) for pair in zip(reply[::2], reply[1::2])]
    assert len(errors) > 150
    assert [error for error in errors if "Unknown" in error and "herz" not in error] == []


@pytest.mark.parametrize("name", ["redis-server", "valkey-server"])
def test_the_defaults_of_a_newer_server_can_be_read(start, newer, client, tmp_path, name):
    reply = [word.decode() for word in start(program=newer(name)).connect()("CONFIG GET *")]
    ours = {setting.decode() for setting in client("CONFIG GET *")[::2]}
    lines = [
        f'{setting} "{value}"' for setting, value in zip(reply[::2], reply[1::2]) if setting in ours
    ]
    assert len(lines) > 80
    (tmp_path / "defaults.conf").write_text("\n".join(lines))
    assert start(config=tmp_path / "defaults.conf").connect()("PING") == "PONG"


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


def test_under_the_name_of_redis_the_version_is_in_the_form_that_tools_parse(client, tmp_path):
    link = tmp_path / "redis-server"
    link.symlink_to(LISTPACKD)
    for flag in ("--version", "-v"):
        assert subprocess.check_output([link, flag], text=True).split() == [
            *("Redis", "server", f"v={client.info('redis_version')}"),
            *("listpackd", client.info("listpackd_version")),
        ]


@pytest.fixture(params=["small", "small, by name", "drop-in", "drop-in, by name"])
def run_image(request, tmp_path):
    """Provide a function that runs an image's entry point with arguments, as `docker run` does."""
    small = re.findall(r"^ENTRYPOINT (.*)", (ROOT / "docker/Dockerfile").read_text(), re.M)[-1]
    entry = {
        "small": [LISTPACKD, *json.loads(small)[1:]],
        "small, by name": [LISTPACKD, *json.loads(small)[1:], "listpackd"],
        "drop-in": [ROOT / "docker/redis-server"],
        "drop-in, by name": [ROOT / "docker/redis-server", "/usr/local/bin/listpackd"],
    }[request.param]
    return lambda *arguments: subprocess.run(
        [str(word) for word in (*entry, *arguments)],
        env={**os.environ, "PATH": f"{LISTPACKD.parent}:{os.environ['PATH']}"},
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )


def test_the_tools_run_behind_an_entry_point(run_image, start, start_redis, tmp_path):
    server = start("--appendonly yes")
    server.connect()("RPUSH jobs wash dry")
    url = f"redis://127.0.0.1:{server.port}"
    assert json.loads(run_image("--queues", url, "--json").stdout)[0]["waiting"] == 2
    assert run_image("--preflight", f"redis://127.0.0.1:{start_redis().port}").returncode == 0
    assert run_image("--healthcheck", "--port", server.port).returncode == 0
    server.stop()
    assert run_image("--healthcheck", "--port", server.port).returncode == 1

    checked = run_image("--check", server.directory)
    assert "OK: a server would start" in checked.stdout
    assert "no effect" not in checked.stdout + checked.stderr
    assert run_image("--export", server.directory, "dump.rdb").returncode == 0
    assert start_redis(directory=tmp_path).connect()("LLEN jobs") == 2
    assert run_image("-h").stdout.startswith("usage: ")
    assert re.search(r"listpackd \d", run_image("-v").stdout)


def test_the_drop_in_gives_its_version_as_redis_does():
    path = f"{LISTPACKD.parent}:{os.environ['PATH']}"
    for flag in ("--version", "-v"):
        version = subprocess.check_output([ROOT / "docker/redis-server", flag], env={"PATH": path})
        assert version.startswith(b"Redis server v=")


@pytest.mark.parametrize(
    "arguments", [["--masterauth", "listpackd"], ["listpackd", "--timeout", 1]], ids=str
)
def test_only_a_programs_name_starts_a_tool(prepare, tmp_path, arguments):
    assert '"check": unknown directive' in prepare(*arguments, "--check", tmp_path).fail_to_start()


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
