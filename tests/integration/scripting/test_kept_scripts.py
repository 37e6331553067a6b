"""Scripts that came by SCRIPT LOAD are saved and replicated like data."""
import hashlib

import pytest

from support.harness import catch_up, export, follow, wait_for

FILES = {"snapshots": ["--save", "3600 1"], "aof": ["--appendonly", "yes"]}
PUSH = "return redis.call('rpush', KEYS[1], ARGV[1])"
SHA = hashlib.sha1(PUSH.encode()).hexdigest()


@pytest.fixture(params=FILES)
def flags(request):
    return FILES[request.param]


@pytest.mark.parametrize("rewrites", [False, True])
def test_loaded_scripts_outlast_a_restart_until_they_are_flushed(start, flags, rewrites):
    server = start(*flags)
    client = server.connect()
    client("SCRIPT", "LOAD", PUSH), client("EVAL", "return 1", 0)
    if rewrites:
        client("BGREWRITEAOF")
        wait_for(lambda: client.info("aof_rewrites") == 1)
    client = server.crash_and_restart() if flags == FILES["aof"] else server.restart()
    assert client("SCRIPT", "EXISTS", SHA.upper()) == [1]
    assert client.info("number_of_cached_scripts") == 1 == client("EVALSHA", SHA, 1, "q", "a")
    client("SCRIPT FLUSH")
    assert server.restart()("SCRIPT", "EXISTS", SHA) == [0]


@pytest.mark.parametrize("when", ["before the sync", "after it", "on the replica"])
def test_loaded_scripts_outlast_a_failover(start, when):
    first, second = start(), start()
    primary, replica = first.connect(), second.connect()
    if when == "before the sync":
        primary("SCRIPT", "LOAD", PUSH)
    follow(replica, first.port)
    if when == "after it":
        primary.pipeline([["MULTI"], ["SCRIPT", "LOAD", PUSH], ["SET", "a", 1], ["EXEC"]])
    if when == "on the replica":
        replica("SCRIPT", "LOAD", PUSH)
    primary("FAILOVER")
    wait_for(lambda: replica.info("role") == "master")
    assert replica("EVALSHA", SHA, 1, "q", "a") == 1
    replica("SCRIPT", "LOAD", PUSH)
    offset = replica.info("master_repl_offset")
    replica("SCRIPT", "LOAD", PUSH)
    assert replica.info("master_repl_offset") - offset < len(PUSH)
    catch_up(replica, primary)
    assert primary("SCRIPT", "EXISTS", SHA) == [1]


def test_others_load_and_follow_files_with_scripts(start, start_redis, flags, tmp_path):
    first = start(*flags)
    primary = first.connect()
    primary("SCRIPT", "LOAD", "return 0")
    replicas = [start_redis().connect(), start("--enable-scripts", "no").connect()]
    for replica in replicas:
        follow(replica, first.port)
    primary.pipeline([["SCRIPT", "FLUSH"], ["SCRIPT", "LOAD", PUSH], ["RPUSH", "q", "a"]])
    for replica in replicas:
        catch_up(primary, replica)
        assert replica("LLEN q") == 1
        assert replica("SCRIPT", "EXISTS", SHA) == [1]
    first.stop()
    has_aof = flags == FILES["aof"]
    redis = start_redis(
        directory=export(first.directory, tmp_path / "out") if has_aof else first.directory
    )
    ours = start(*flags, "--enable-scripts", "no", directory=first.directory)
    assert redis.connect()("LLEN q") == ours.connect()("LLEN q") == 1


def test_the_texts_of_loaded_scripts_have_a_limit(start):
    client = start("--lua-max-memory", "1mb").connect()
    replies = [client("SCRIPT", "LOAD", f"return {n} --{'x' * 300_000}") for n in (1, 2, 3, 4, 1)]
    assert "lua-max-memory" in replies[3]
    assert replies[4] == replies[0]
