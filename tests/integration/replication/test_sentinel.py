"""Failover by Debian's redis-sentinel, and the CONFIG REWRITE that it sends."""
import itertools
import stat
import threading

import pytest
import redis.sentinel

from support.harness import catch_up, contents, follow, reserved_port, wait_for


@pytest.fixture
def start_from(start, tmp_path):
    def make(text, *flags, name="redis.conf", **options):
        (tmp_path / name).write_text(text)
        return start(*flags, config=tmp_path / name, **options)

    return make


def work(client, confirmed, taken, stop):
    """Push jobs, and move every second one to "done". WAIT must use the connection that wrote."""
    for number in itertools.takewhile(lambda _: not stop.is_set(), itertools.count()):
        steps = client.pipeline(transaction=False).rpush("q", number)
        try:
            *_, moved, count = (
                steps.lmove("q" if number % 2 else "none", "done").wait(2, 500).execute()
            )
        except redis.RedisError:
            stop.wait(0.05)
            continue
        if count > 0:
            confirmed.append(b"%d" % number)
            taken += [moved] if moved else []


def test_sentinels_replace_a_killed_primary(start_from, watch, tmp_path):
    settings = "appendonly yes\nrequirepass secret\nmasterauth secret\n"
    servers = [start_from(settings, name="0.conf")]
    settings += f"replicaof 127.0.0.1 {servers[0].port}\n"
    servers += [start_from(settings, name=f"{number}.conf") for number in (1, 2)]

    def connect(server):
        client = server.connect()
        client("AUTH secret")
        return client

    wait_for(lambda: all("Following" in server.log for server in servers[1:]))
    sentinels = [watch(servers[0], "sentinel auth-pass jobs secret\n") for _ in range(3)]
    wait_for(
        lambda: all(
            one.log.count("+sentinel ") == one.log.count("+slave ") == 2 for one in sentinels
        )
    )
    finder = redis.sentinel.Sentinel(
        [("127.0.0.1", one.port) for one in sentinels], socket_timeout=5
    )
    confirmed, taken, stop = [], [], threading.Event()
    worker = threading.Thread(
        target=work, args=(finder.master_for("jobs", password="secret"), confirmed, taken, stop)
    )
    worker.start()
    try:
        wait_for(lambda: len(confirmed) > 200)
        servers[0].kill()
        heir = wait_for(
            lambda: next((one for one in servers[1:] if "now a primary" in one.log), None)
        )
        count = len(confirmed)
        wait_for(lambda: len(confirmed) > count + 3)
        wait_for(lambda: "+switch-master" in sentinels[0].log)
        servers[0].start()
        wait_for(lambda: "Following" in servers[0].log)
    finally:
        stop.set()
        worker.join()

    primary = connect(heir)
    waiting, done = primary("LRANGE q 0 -1"), primary("LRANGE done 0 -1")
    assert set(confirmed) <= {*waiting, *done}
    assert set(taken) <= set(done)
    assert len({*waiting, *done}) == len(waiting) + len(done)
    for number, server in enumerate(servers):
        client = connect(server)
        text = (tmp_path / f"{number}.conf").read_text()
        assert (
            (f"replicaof 127.0.0.1 {heir.port}" in text)
            == ("replicaof" in text)
            == (server is not heir)
        )
        if server is not heir:
            catch_up(primary, client)
            assert contents(client) == contents(primary)


def test_sentinel_replaces_a_primary_whose_disk_has_failed(start, start_faulty, faults, watch):
    sick, heir = start_faulty("--appendonly", "yes"), start()
    follow(heir.connect(), sick.port)
    sentinel = watch(sick, quorum=1)
    wait_for(lambda: "+slave " in sentinel.log)
    (faults / "write").touch()
    sick.connect().send("RPUSH q stuck")
    wait_for(lambda: "+switch-master" in sentinel.log)
    assert heir.connect()("RPUSH q next") == 2
    (faults / "write").unlink()


def test_rewrite_changes_only_what_is_out_of_date(start_from, tmp_path):
    server = start_from(
        "# Caf\u00e9\nMaxMemory 1gb\n\nhz 10\nsave 60 1\ntimeout 5\n# last\n"
        "save 30 9\nslave-priority 7\n"
    )
    path, client = tmp_path / "redis.conf", server.connect()
    path.chmod(0o640)
    client("CONFIG", "SET", "save", "", "replica-priority", 8, "masterauth", 'a "b"\n\xe9')
    client("CONFIG", "SET", "client-output-buffer-limit", "pubsub 1 2 3")
    settings = client("CONFIG GET *")
    assert client("CONFIG REWRITE") == "OK"
    assert stat.S_IMODE(path.stat().st_mode) == 0o640
    first = path.read_text()
    assert first.startswith(
        "# Caf\u00e9\nMaxMemory 1gb\n\nhz 10\ntimeout 5\n# last\n"
        'save ""\nreplica-priority 8\n\n#'
    )
    assert client("CONFIG REWRITE") == "OK"
    assert path.read_text() == first
    server.command = server.command[:2]
    assert server.crash_and_restart()("CONFIG GET *") == settings


def test_rewrite_overrules_an_included_file(start_from, tmp_path):
    with reserved_port() as port:
        (tmp_path / "more.conf").write_text(f"replicaof 127.0.0.1 {port}\ntimeout 9\nsave 7 7\n")
        server = start_from(f"timeout 0\ninclude {tmp_path}/more.conf\n")
        client = server.connect()
        client("REPLICAOF NO ONE"), client("CONFIG", "SET", "timeout", 0, "save", "8 8")
    settings = client("CONFIG GET *")
    assert client("CONFIG REWRITE") == "OK"
    assert server.crash_and_restart()("CONFIG GET *") == settings


def test_rewrite_leaves_an_unchanged_setting_to_its_included_file(start_from, tmp_path):
    (tmp_path / "more.conf").write_text("protected-mode no\n")
    server = start_from(f"include {tmp_path}/more.conf\n")
    assert server.connect()("CONFIG REWRITE") == "OK"
    (tmp_path / "more.conf").write_text("protected-mode private\n")
    assert server.crash_and_restart()("CONFIG GET protected-mode")[1] == b"private"


def test_rewrite_overrules_a_flag_that_comes_before_the_file(prepare, tmp_path):
    (tmp_path / "redis.conf").touch()
    server = prepare(config=tmp_path / "redis.conf")
    server.command[1:1] = ["--protected-mode", "private"]
    client = server.start().connect()
    assert client("CONFIG SET protected-mode yes") == client("CONFIG REWRITE") == "OK"
    client = server.crash_and_restart()
    assert client("CONFIG GET protected-mode")[1] == b"yes"
    (tmp_path / "redis.conf").unlink()
    assert client("CONFIG REWRITE") == "OK"
    assert server.crash_and_restart()("CONFIG GET protected-mode")[1] == b"yes"


@pytest.mark.parametrize("text", ["", "user default on >old ~* +@all\n", "requirepass-file FILE\n"])
def test_rewrite_writes_only_a_password_that_would_be_lost(start_from, tmp_path, text):
    (tmp_path / "password").write_text("old")
    text = text.replace("FILE", str(tmp_path / "password"))
    server = start_from(text, env={} if text else {"LISTPACKD_REQUIREPASS": "old"})
    client = server.connect()
    assert client("AUTH old") == client("CONFIG REWRITE") == "OK"
    assert "requirepass " not in (tmp_path / "redis.conf").read_text()
    client("CONFIG SET requirepass new"), client("CONFIG REWRITE")
    server.env.pop("LISTPACKD_REQUIREPASS", None)
    assert server.crash_and_restart()("AUTH new") == "OK"


def test_a_rewrite_that_fails_leaves_the_file_and_the_lock(start_faulty, prepare, faults, tmp_path):
    (tmp_path / "data").mkdir()
    path = tmp_path / "data/redis.conf"
    path.write_text("# mine\n")
    client = start_faulty("--appendonly", "no", config=path, directory=path.parent).connect()
    for fault in ("write", "sync", "rename"):
        (faults / fault).touch()
        assert client("CONFIG REWRITE").startswith("ERR Rewriting config file")
        (faults / fault).unlink()
        assert path.read_text() == "# mine\n"
        assert list(path.parent.iterdir()) == [path]
    assert client("CONFIG REWRITE") == "OK"
    assert "another server" in prepare("--save", "1 1", directory=path.parent).fail_to_start()
