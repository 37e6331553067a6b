"""Command lines and files that start Redis start listpackd too."""
import json
import os
import re

import pytest

from support.harness import LISTPACKD, PATH, RELEASE, ROOT, TOOLS, run_listpackd

SECRET = "hunter2"


def settings(server, *names):
    client = server.connect()
    client("AUTH", SECRET)
    return [client("CONFIG", "GET", name)[1].decode() for name in names]


@pytest.mark.parametrize(
    "arguments",
    [
        ["--timeout 70", "--save 900 1", "--save", "60", "5"],
        ["--TIMEOUT", "70", "--save", "900 1 60 5"],
        ["--save", "--timeout", "70"],
        ['--save ""', "--timeout\t70"],
        ["--timeout", "70", "--save"],
        ["--timeout 70", f"--requirepass '{SECRET}'"],
        ["--timeout", "70", "--masterauth", "--not-a-flag", "--loglevel", "notice"],
        ["--maxmemory-policy", "allkeys-lru", "--maxmemory", "0", "--timeout 70"],
    ],
    ids=" ".join,
)
def test_arguments_mean_what_they_mean_to_redis(start, start_redis, arguments):
    names = ["timeout", "save", "requirepass", "maxmemory-policy"]
    flags = ["--save", "", *arguments]
    assert settings(start(*flags), *names) == settings(start_redis(*flags), *names)


@pytest.mark.parametrize("name", ["redis-server", "valkey-server", "/usr/local/bin/redis-server"])
@pytest.mark.parametrize("place", ["first", "after the image's flags"])
def test_a_servers_name_is_passed_over(prepare, tmp_path, name, place):
    (tmp_path / "settings").write_text("timeout 70")
    server = prepare()
    at = 1 if place == "first" else len(server.command)
    server.command[at:at] = [name, str(tmp_path / "settings"), "--maxclients", "9"]
    assert settings(server.start(), "timeout", "maxclients") == ["70", "9"]


@pytest.mark.parametrize("image", ["small", "drop-in"])
@pytest.mark.parametrize("source, mode", [(None, "private"), ("file", "yes"), ("-", "yes")])
def test_an_image_serves_private_addresses_unless_told_otherwise(
    prepare, tmp_path, image, source, mode
):
    server = prepare(env={"PATH": PATH})
    entry = re.findall(r"^ENTRYPOINT (.*)", (ROOT / "docker/Dockerfile").read_text(), re.M)[-1]
    small = [str(LISTPACKD), *json.loads(entry)[1:]]
    server.command[:1] = small if image == "small" else [str(ROOT / "docker/redis-server")]
    server.stdin = tmp_path / "file"
    server.stdin.write_text("protected-mode yes")
    server.command += {None: [], "file": ["redis-server", str(server.stdin)], "-": ["-"]}[source]
    assert settings(server.start(), "protected-mode") == [mode]


@pytest.mark.parametrize("at", [1, 99], ids=["first", "last"])
def test_flags_override_standard_input(prepare, tmp_path, at):
    server = prepare("--maxclients", 9)
    server.command.insert(at, "-")
    server.stdin = tmp_path / "input"
    server.stdin.write_text("timeout 70\r\nmaxclients 5\r\n", encoding="utf-16")
    assert settings(server.start(), "timeout", "maxclients") == ["70", "9"]
    server.stop()
    server.stdin.write_text("\nprot 1\n")
    assert "standard input:2" in server.fail_to_start()


@pytest.mark.parametrize(
    "arguments",
    [
        [f"--requirepass {SECRET} more"],
        [f"--requirepass '{SECRET}"],
        [f"--requirepas {SECRET}"],
        [f"--requirepas={SECRET}"],
        [f"--requirepass{SECRET}"],
        [f"--requirepass:{SECRET}"],
        ["--timeout", "1", f"requirepass {SECRET}"],
        ["--timeout", f"1 --requirepass {SECRET}"],
        ["--requirepass-file", SECRET],
        ["--user", "bob", "on", f">{SECRET}", SECRET],
        ["redis-server", f"-requirepass={SECRET}"],
        ["redis-server", f"redis-server --requirepass {SECRET}"],
        ["--requirepass", f"--{SECRET}", "--prot", "1"],
    ],
    ids=" ".join,
)
def test_a_refused_argument_shows_no_secret(prepare, arguments):
    assert SECRET not in prepare(*arguments).fail_to_start()


@pytest.mark.parametrize("line", ["requirepass\n{}", "requirepass{}", '"requirepass {}"'])
def test_a_refused_line_shows_no_secret(prepare, tmp_path, line):
    (tmp_path / "a.conf").write_text(line.format(SECRET))
    assert SECRET not in prepare(config=tmp_path / "a.conf").fail_to_start()


@pytest.mark.parametrize(
    "change, password",
    [
        ("PING", None),
        (f"CONFIG SET requirepass {SECRET}", SECRET),
        (f"ACL SETUSER default >other >{SECRET}", SECRET),
    ],
)
def test_a_file_that_redis_has_rewritten(start, start_redis, tmp_path, change, password):
    path = tmp_path / "redis.conf"
    path.write_text("")
    redis = start_redis(config=path)
    lines = [change, "CONFIG SET timeout 70 hz 20", "CONFIG REWRITE"]
    assert redis.connect().pipeline([line.split() for line in lines])[-1] == "OK"
    redis.stop()
    client = start(config=path).connect()
    if password:
        assert client("PING").startswith("NOAUTH")
        assert client("AUTH x").startswith("WRONGPASS")
        assert client("AUTH", password) == "OK"
    assert client("CONFIG GET timeout")[1] == b"70"

    client = start("--requirepass", "flag", config=path).connect()
    assert client("AUTH", SECRET).startswith("WRONGPASS")
    assert client("AUTH flag") == "OK"


def test_every_directive_that_redis_has_is_known(prepare, start_redis):
    """Each directive is accepted, logged as ignored, or refused because of a missing feature."""
    reply = start_redis().connect()("CONFIG GET *")
    values = {name.decode(): value.decode() for name, value in zip(reply[::2], reply[1::2])}
    stock = (TOOLS / "redis-server/etc/redis/redis.conf").read_text()
    lines = [
        line
        for line, name in re.findall(r"^(?:# ?)?(([a-z][a-z0-9_-]+) [^\s<]+)$", stock, re.M)
        if name in values and re.search("[-_]", name)
    ]
    lines += [f'{name} "{value}"' for name, value in values.items() if name not in ("port", "bind")]
    assert len(lines) > 300
    ours = {name.decode() for name in prepare().start().connect()("CONFIG GET *")[::2]}
    for line in lines:
        server, name = prepare(f"--{line}", program=RELEASE), line.split()[0]
        if server.try_to_start():
            assert name in ours or server.log.count(f"ignored: {name}\n") == 1, line
        else:
            needs_files = name in ("tls-port", "aclfile")
            assert needs_files or "listpackd has no" in server.log, line
        server.kill()


def test_a_value_that_cannot_be_read_stops_the_start(prepare, client):
    reply = [word.decode() for word in client("CONFIG GET *")]
    names = [
        name for name, value in zip(reply[::2], reply[1::2]) if re.match(r"-?\d|yes$|no$", value)
    ]
    assert "min-replicas-max-lag" in names
    names.remove("bind")  # Any word may be a host name.
    for name in [*names, "acl-pubsub-default", "syslog-facility", "tls-protocols"]:
        assert f'"{name}"' in prepare(f"--{name}", "3s").fail_to_start()


def test_a_flag_whose_value_was_dropped_stops_the_start(prepare):
    assert "needs a value" in prepare("--masterauth").fail_to_start()
    assert "masterauth" in prepare("--masterauth", "--timeout", 70).fail_to_start()


@pytest.mark.parametrize(
    "lines, warns",
    [
        ("", False),
        ("requirepass secret", True),
        ("protected-mode no", True),
        ("requirepass secret\nbind 127.0.0.1", False),
    ],
)
def test_the_log_says_why_only_this_machine_can_connect(prepare, tmp_path, lines, warns):
    (tmp_path / "server.conf").write_text(lines)
    server = prepare(config=tmp_path / "server.conf")
    at = server.command.index("--bind")
    del server.command[at : at + 2]
    assert ("there is no bind setting" in server.start().log) == warns


@pytest.mark.parametrize("pattern", ["shut/a.conf", "shut/*.conf", "s*/a.conf", "*/*.conf", "l*"])
def test_a_file_that_cannot_be_read_is_not_skipped(prepare, tmp_path, pattern):
    (tmp_path / "etc/shut").mkdir(parents=True)
    (tmp_path / "etc/shut/a.conf").write_text(f"requirepass {SECRET}")
    (tmp_path / "etc/link").symlink_to("nowhere")
    (tmp_path / "etc/shut").chmod(0)
    as_user = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"]
    server = prepare("--include", tmp_path / "etc" / pattern, prefix=as_user * (os.geteuid() == 0))
    try:
        assert "cannot read" in server.fail_to_start()
    finally:
        (tmp_path / "etc/shut").chmod(0o700)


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
        result = run_listpackd(*arguments, *([] if "--dir" in arguments else ["--dir", tmp_path]))
        assert result.returncode == 1
        assert result.stdout == ""
        assert cause in result.stderr
        assert result.stderr.count("\n") == 1 + (", run: " in result.stderr)


def test_help_version_and_config_get_agree(client):
    assert run_listpackd("--version").stdout == f"listpackd {client.info('listpackd_version')}\n"
    text = run_listpackd("--help").stdout
    assert set(re.findall(r"(?:^. --|; also )(\S+)", text, re.M)) == {
        name.decode() for name in client("CONFIG GET *")[::2]
    }
