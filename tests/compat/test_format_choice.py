"""Only the AOF's base and a sync between current servers are in the native format. Everything that
Redis may read is in its own."""
import subprocess

import pytest

from support.harness import catch_up, contents, fill, make_all_cold, state_of, tool, wait_for

LOGGED = ["--appendonly", "yes"]
NATIVE, REDIS = b"REDIS9004", b"REDIS0010"
CAPABILITIES = {NATIVE: "capa psync2 capa listpackd-format-4", REDIS: "capa psync2"}


def base_format(directory):
    (base,) = directory.glob("appendonlydir/*.base.*")
    return base.read_bytes()[: len(NATIVE)]


def add_cold_data(client):
    make_all_cold(client)
    fill(client, "RPUSH", "q", 3000)
    client("SET", "text", "spilled " * 100)
    assert client.info("spilled_values") == 1


def ask_for_sync(server, wanted):
    """Return a fake replica that has asked for a full sync in the format `wanted`."""
    replica = server.connect()
    assert replica(f"REPLCONF {CAPABILITIES[wanted]}") == "OK"
    replica.send("PSYNC ? -1")
    return replica


def format_sent_to(replica):
    wait_for(lambda: replica.input.readline().startswith(b"$"), pause=0)
    return replica.input.read(len(NATIVE))


def test_redis_refuses_a_native_base_and_changes_nothing(start, prepare):
    server = start(*LOGGED, "--save", "3600 1")
    client = server.connect()
    client("RPUSH q a"), client("SAVE"), client("RPUSH q b"), server.kill()
    assert base_format(server.directory) == NATIVE
    before = state_of(server.directory)
    redis = prepare(
        *LOGGED, program=tool("redis-server", "redis-server"), directory=server.directory
    )
    assert "Can't handle RDB format version 9004" in redis.fail_to_start()
    manifest = server.directory / "appendonlydir/appendonly.aof.manifest"
    fix = subprocess.run(["redis-check-aof", "--fix", manifest], input=b"y\n", capture_output=True)
    assert fix.returncode == 1
    assert state_of(server.directory) == before
    assert server.start().connect()("LRANGE q 0 -1") == [b"a", b"b"]


def test_the_aof_of_redis_becomes_native_at_its_next_rewrite(start, start_redis):
    redis = start_redis(*LOGGED)
    redis.connect()("RPUSH q a"), redis.stop()
    server = start(*LOGGED, directory=redis.directory)
    client = server.connect()
    client("RPUSH q b")
    assert base_format(server.directory) == REDIS
    client("BGREWRITEAOF")
    wait_for(
        lambda: client.info("aof_rewrites") == 1 and not client.info("aof_rewrite_in_progress")
    )
    assert server.crash_and_restart()("LRANGE q 0 -1") == [b"a", b"b"]
    assert base_format(server.directory) == NATIVE


@pytest.mark.parametrize("how", ["SAVE", "BGSAVE", "redis-cli --rdb"])
def test_snapshots_stay_in_the_format_of_redis(start, start_redis, tmp_path, how):
    server = start(*LOGGED)
    client, path = server.connect(), server.directory / "dump.rdb"
    add_cold_data(client)
    if how.endswith("SAVE"):
        client(how), wait_for(path.exists)
    else:
        path = tmp_path / "dump.rdb"
        subprocess.run(["redis-cli", "-p", str(server.port), "--rdb", path], check=True)
    assert path.read_bytes().startswith(REDIS)
    assert contents(start_redis(directory=path.parent).connect()) == contents(client)


@pytest.mark.parametrize("wanted", [NATIVE, REDIS])
def test_a_replica_gets_the_format_that_it_asks_for(server, client, wanted):
    add_cold_data(client)
    assert format_sent_to(ask_for_sync(server, wanted)) == wanted


@pytest.mark.parametrize("first, second", [(NATIVE, REDIS), (REDIS, NATIVE)])
def test_a_replica_joins_a_sync_only_if_it_reads_its_format(start_faulty, faults, first, second):
    server = start_faulty()
    client = server.connect()
    add_cold_data(client)
    (faults / "stall").touch()
    early = ask_for_sync(server, first)
    wait_for((faults / "stalled").exists)
    late = ask_for_sync(server, second)
    wait_for(lambda: client.info("connected_slaves") == 2)
    (faults / "stall").unlink()
    assert (format_sent_to(early), format_sent_to(late)) == (first, REDIS)


def test_redis_and_listpackd_that_wait_together_share_a_sync(
    start, start_redis, start_faulty, faults
):
    server = start_faulty("--shutdown-timeout", 0)
    client = server.connect()
    add_cold_data(client)
    (faults / "slow").touch()
    client("BGSAVE")
    replicas = [
        starter("--replicaof", "127.0.0.1", server.port) for starter in (start, start_redis)
    ]
    watcher = ask_for_sync(server, NATIVE)
    wait_for(lambda: client.info("connected_slaves") == 3)
    (faults / "slow").unlink()
    assert format_sent_to(watcher) == REDIS
    for replica in replicas:
        catch_up(client, replica.connect())
        assert contents(replica.connect()) == contents(client)
    assert client.info("sync_full") == 3
