"""listpackd --preflight, against real servers."""
import itertools
import os
import re
import socket
import subprocess
import threading

import pytest

from support.certificates import Authority
from support.harness import LISTPACKD, RELEASE, contents, reserved_port, wait_for
from support.layouts import LAYOUTS


def preflight(url, *flags, program=LISTPACKD, **variables):
    result = subprocess.run(
        [program, "--preflight", url, *flags],
        capture_output=True,
        text=True,
        timeout=120,
        env={**os.environ, **variables},
    )
    assert "Sanitizer" not in result.stderr, result.stderr
    assert "runtime error" not in result.stderr, result.stderr
    return result.returncode, result.stdout + result.stderr


def url_of(server):
    return f"redis://127.0.0.1:{server.port}"


def obstacles(text):
    return text.partition("Not checked")[0]


def test_a_plain_server_is_clear_and_is_left_as_it_was(start_redis):
    server = start_redis()
    client = server.connect()
    many = [b"%d" % number * 20 for number in range(3000)]
    client("RPUSH", "list", *many), client("SADD", "set", *many), client("HSET", "hash", *many)
    client("ZADD", "zset", *(word for member in many for word in (1, member)))
    client.pipeline([["XADD", "stream", "*", "f", member] for member in many])
    client("SET", "string", bytes(3 << 20)), client("SELECT 5"), client("SET small 1 EX 999")
    client("CLUSTER INFO")
    before = contents(client), client.info("rdb_changes_since_last_save")
    for _ in range(2):
        status, text = preflight(url_of(server))
        assert status == 0, text
        assert "a sample of 7 of 7 keys" in text
    assert (contents(client), client.info("rdb_changes_since_last_save")) == before


def test_every_obstacle_is_named_at_once(start_redis):
    server = start_redis(
        "--maxmemory 1gb",
        "--maxmemory-policy allkeys-lru",
        "--databases 20",
        "--notify-keyspace-events Ex",
    )
    client = server.connect()
    client("GEOADD places 1 2 a"), client("OBJECT IDLETIME places"), client("SELECT 17"), client(
        "SET k v"
    )
    client("FUNCTION", "LOAD", "#!lua name=l\nredis.register_function('f', function() end)")
    status, text = preflight(url_of(server))
    assert status == 1
    for part in [
        "geoadd",
        "object|idletime",
        "notifications",
        "Database 17",
    ]:
        assert part in obstacles(text)
    assert "allkeys-lru" in text and "allkeys-lru" not in obstacles(text)
    assert "Whether your functions" in text
    assert "function" not in obstacles(text).lower()
    text = preflight(url_of(server), "--databases", "18")[1]
    assert "Database 17" not in text
    assert "give it --databases 20" in text


def test_cluster_mode(start_redis):
    with reserved_port() as bus:
        server = start_redis("--cluster-enabled yes", f"--cluster-port {bus}")
    assert "Cluster mode is on" in obstacles(preflight(url_of(server))[1])


@pytest.mark.parametrize("name", ["redis-server", "valkey-server"])
def test_newer_servers(start, newer, name):
    server = start(program=newer(name))
    client = server.connect()
    client("HSET h f v")
    status, text = preflight(url_of(server))
    assert (status, "a sample of 1 of 1 keys" in text) == (0, True), text
    client("HEXPIRE h 1000 FIELDS 1 f"), client("VADD vectors VALUES 1 1 a"), client(
        "CONFIG RESETSTAT"
    )
    found = obstacles(preflight(url_of(server))[1])
    assert "Hash fields have expiry times" in found
    assert ('vectorset, for keys such as "vectors"' in found) == (name == "redis-server")


def test_a_key_that_would_not_load(start, newer):
    server = start(program=newer("redis-server"))
    server.connect().pipeline([f"XADD {key} IDMP producer id * f v".split() for key in "ab"])
    status, text = preflight(url_of(server))
    assert status == 1
    assert obstacles(text).count("a stream has producers of XADD's IDMP") == 1


def test_logging_in_over_tls_with_few_rights(start_redis, authority, tmp_path):
    server = start_redis(
        "--tls-auth-clients no", "--user default off", "--user u on >p@ss:% ~* +info", tls=authority
    )
    url, trust = f"rediss://u:p%40ss:%25@127.0.0.1:{server.port}/0", [
        "--tls-ca-cert-file",
        authority.file,
    ]
    status, text = preflight(url, *trust)
    assert status == 0, text
    assert 'CONFIG GET gave "NOPERM' in text
    assert preflight(f"rediss://u:@127.0.0.1:{server.port}", *trust, REDISCLI_AUTH="p@ss:%")[0] == 0
    for arguments, cause in [
        ([url], "certificate"),
        ([url, "--tls-ca-cert-file", Authority(tmp_path / "other").file], "certificate"),
        ([url.replace("127.0.0.1", "127.1"), *trust], "mismatch"),
        ([url.replace("p%40ss", "hunter2"), *trust], "cannot log in"),
        ([url.replace("rediss", "redis")], "rediss://"),
    ]:
        status, text = preflight(*arguments)
        assert (status, cause in text, "hunter2" in text) == (2, True, False), text


@pytest.mark.parametrize(
    "url",
    [
        "",
        "127.0.0.1",
        "redis://",
        "redis://:hunter2@127.0.0.1:x",
        "redis://[::1",
        "redis://127.0.0.1:1?hunter2",
    ],
)
def test_a_wrong_url(url):
    status, text = preflight(url)
    assert (status, "URL" in text, "hunter2" in text) == (2, True, False), text


@pytest.mark.parametrize(
    "reply", [b"", b"HTTP/1.1 400\r\n", b":1\r\n", b"*1\r\n" * 99, b"$15\r\nredis_version:7\r\n"]
)
def test_a_server_that_is_no_redis(reply):
    with socket.create_server(("127.0.0.1", 0)) as listener:

        def answer():
            with listener.accept()[0] as peer:
                peer.recv(100), peer.sendall(reply)

        threading.Thread(target=answer, daemon=True).start()
        assert preflight(f"redis://127.0.0.1:{listener.getsockname()[1]}")[0] == 2


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_estimate_is_within_a_quarter(start, start_redis, layout):
    redis, ours = start_redis(), start(program=RELEASE).connect()
    source, empty = redis.connect(), ours.info("used_memory")
    jobs = itertools.islice(LAYOUTS[layout](1), int(os.environ.get("PREFLIGHT_JOBS", 60_000)))
    while batch := [command for store, _, _ in itertools.islice(jobs, 1000) for command in store]:
        source.pipeline(batch), ours.pipeline(batch)
    check_estimate(redis, ours, empty)


def test_databases_with_the_same_names_and_a_stream_with_pending_entries(start, start_redis):
    redis, ours = start_redis(), start(program=RELEASE).connect()
    empty = ours.info("used_memory")
    commands = [["SADD", key, *range(300)] for key in range(300)] + [["SELECT", 1]]
    commands += [["SET", key, os.urandom(5000)] for key in range(300)]
    commands += [["XADD", "s", "*", "f", 1]] * 20_000 + ["XGROUP CREATE s g 0".split()]
    for client in (redis.connect(), ours):
        client.pipeline(commands), client("XREADGROUP GROUP g c STREAMS s >")
    check_estimate(redis, ours, empty)
    redis.connect()("ACL SETUSER default -xrange")
    text = preflight(url_of(redis))[1]
    assert ('a large key gave "NOPERM' in text, "would take" in text) == (True, False)


def check_estimate(redis, ours, empty):
    status, text = preflight(url_of(redis), program=RELEASE)
    assert status == 0, text
    estimate = float(re.search(r"about ([\d.]+) MiB", text)[1]) * 2**20
    wait_for(lambda: 0.75 < estimate / (ours.info("used_memory") - empty) < 1.25)
