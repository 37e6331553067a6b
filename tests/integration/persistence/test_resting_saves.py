"""The default save points rest while the AOF is on and jobs are spilled."""
import os

import pytest

from support.harness import PATIENCE, follow, wait_for

DEFAULT = "3600 1 300 100 60 10000"
SPILLING = ["--maxmemory", "1mb", "--spill-max", "1gb"]
JOBS = 3000


def spill(client):
    client.pipeline([["RPUSH", "q", os.urandom(500)] for _ in range(JOBS)])
    wait_for(lambda: client.info("list_spilled_blocks"))


def let_ticks_pass(server):
    """Wait for a blocked command to time out, which takes several ticks of the server's timer."""
    assert server.connect()("XREAD BLOCK 300 STREAMS nothing $") is None


@pytest.mark.parametrize(
    "flags, rests",
    [([DEFAULT], True), (["3600 1"], False), ([DEFAULT, "--appendonly", "no"], False)],
)
def test_only_the_defaults_rest_and_only_with_the_aof(start, flags, rests):
    server = start(*SPILLING, "--save", *flags)
    client = server.connect()
    assert client.info("rdb_save_points_resting") == 0
    spill(client)
    assert client.info("rdb_save_points_resting") == rests
    assert server.stop() == 0
    assert (server.directory / "dump.rdb").exists() != rests
    assert server.start().connect()("LLEN q") == JOBS


@pytest.mark.parametrize("command", ["SAVE", "BGSAVE", "SHUTDOWN SAVE"])
def test_a_snapshot_that_is_asked_for_is_taken(start, command):
    server = start(*SPILLING, "--save", DEFAULT)
    client = server.connect()
    spill(client)
    client.send(command)
    wait_for((server.directory / "dump.rdb").exists)
    if command.startswith("SHUTDOWN"):
        assert server.process.wait(PATIENCE) == 0


def test_the_server_log_reports_repeated_rests_once(start):
    server = start(*SPILLING, "--save", DEFAULT)
    client = server.connect()
    for _ in range(2):
        spill(client)
        let_ticks_pass(server)
        client("DEL q")
        wait_for(lambda: client.info("rdb_save_points_resting") == 0)
        let_ticks_pass(server)
    assert server.log.count("save points") == server.log.count("save points rest") == 1
    client("CONFIG", "SET", "save", "3600 1")
    wait_for(lambda: "no longer rest" in server.log)


def test_a_failed_snapshot_refuses_no_writes_and_is_retried_after_the_rest(start):
    server = start(*SPILLING, "--save", DEFAULT)
    client = server.connect()
    spill(client)
    (server.directory / "temp-dump.rdb").mkdir()
    assert client("SAVE").startswith("ERR")
    assert client("RPUSH q more") == JOBS + 1
    (server.directory / "temp-dump.rdb").rmdir()
    assert client("BLPOP nothing 2.3") is None
    assert client.info("rdb_last_bgsave_status") == "err"
    client("DEL q")
    wait_for(lambda: client.info("rdb_last_bgsave_status") == "ok")


def test_the_snapshot_after_a_full_sync_waits_for_the_rest_to_end(start):
    primary = start("--repl-diskless-sync-delay", 0)
    source = primary.connect()
    source.pipeline([["RPUSH", "q", os.urandom(500)] for _ in range(JOBS)])
    server = start(*SPILLING, "--save", DEFAULT)
    replica = server.connect()
    follow(replica, primary.port)
    wait_for(lambda: replica.info("rdb_save_points_resting"))
    let_ticks_pass(server)
    assert replica.info("rdb_saves") == replica.info("rdb_bgsave_in_progress") == 0
    source("DEL q")
    wait_for(lambda: replica.info("rdb_saves") == 1)
