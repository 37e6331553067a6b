"""A primary that the Sentinels have replaced."""
import shutil

import pytest

from support.harness import PATIENCE, block, follow, wait_for
from support.partitions import ask
from support.sync_replication import ASYNC, AS_SENTINEL


@pytest.mark.parametrize("has_file", [True, False], ids=["file", "file gone"])
def test_a_replaced_primary_follows_its_successor(start, greet, reserve, tmp_path, has_file):
    config = tmp_path / "settings/listpackd.conf"
    config.parent.mkdir()
    config.write_text("")
    server, successor = start(*ASYNC, config=config), reserve()
    idle, sentinel = server.connect(), server.connect()
    idle("CONFIG SET sync-replication auto"), sentinel(AS_SENTINEL)
    greet(sentinel, server.port)
    worker = block(server, "BLPOP q 0")
    if not has_file:
        shutil.rmtree(config.parent)
    greet(sentinel, successor, epoch=1)
    assert worker.read().startswith(("READONLY", "UNBLOCKED"))
    assert idle("LLEN q") == 0
    assert idle("RPUSH q job").startswith("READONLY")
    assert worker.read_to_end() == idle.read_to_end() == b""
    assert (sentinel.info("master_port"), sentinel.info("slave_priority")) == (successor, 0)
    assert not server.is_healthy()
    if has_file:
        assert f"replicaof 127.0.0.1 {successor}\n" in config.read_text()
    else:
        assert "Cannot rewrite" in server.log


def test_a_paused_primary_hears_that_it_is_replaced(start, greet, reserve):
    server, successor = start(), reserve()
    client, sentinel = server.connect(), server.connect()
    sentinel(AS_SENTINEL), greet(sentinel, server.port)
    client("CLIENT PAUSE 600000 WRITE")
    offset = client.info("master_repl_offset")
    greet(sentinel, successor, epoch=1)
    assert (client.info("master_port"), client.info("master_repl_offset")) == (successor, offset)


def test_a_primary_that_is_named_by_another_address_stays_the_primary(start, greet):
    server = start()
    client, sentinel = server.connect(), server.connect()
    sentinel(AS_SENTINEL), greet(sentinel, server.port)
    hello = f"127.0.0.1,{server.port},{'a' * 40},1,jobs,localhost,{server.port},1"
    sentinel("PUBLISH", "__sentinel__:hello", hello)
    assert "now a replica of localhost" in server.log
    wait_for(lambda: sentinel.info("role") == "master")
    sentinel("PUBLISH", "__sentinel__:hello", hello)
    assert client("RPUSH q job") == 1


def test_a_server_that_has_just_been_promoted_is_not_demoted_back(start, greet):
    first, second = start(), start()
    replica, sentinel = second.connect(), second.connect()
    follow(replica, first.port)
    sentinel(AS_SENTINEL), greet(sentinel, first.port)
    wait_for(lambda: replica.info("in_sync") == 1)
    replies = sentinel.pipeline([["SLAVEOF", "NO", "ONE"], ["SLAVEOF", "127.0.0.1", first.port]])
    assert replies == ["OK", "ERR This server has only just been promoted in place of that one"]
    assert replica("REPLICAOF", "127.0.0.1", first.port) == "OK"


def test_a_greeting_counts_only_from_a_user_who_could_demote(start, greet, reserve):
    server = start()
    client, user = server.connect(), server.connect()
    assert client("ACL SETUSER app on nopass &* +publish") == user("AUTH app any") == "OK"
    greet(user, server.port)
    assert client.info("sentinels") == 0
    greet(client, server.port), greet(user, reserve(), epoch=1)
    assert client("RPUSH q a") == 1
    client("ACL SETUSER app +slaveof")
    greet(user, reserve(), epoch=1)
    wait_for(lambda: ask(server, "ROLE")[0] == b"slave")


def test_no_key_expires_on_a_primary_that_refuses_writes(server, client, start_replica):
    heir = start_replica(server).connect()
    pause = ["CLIENT", "PAUSE", 1000 * PATIENCE, "WRITE"]  # It keeps the key until the promotion.
    replies = client.pipeline([["MULTI"], ["SET", "heartbeat", 1, "PX", 1], pause, ["EXEC"]])
    assert replies[-1] == ["OK", "OK"]
    heir("REPLICAOF NO ONE")
    wait_for(lambda: client.info("writes_refused"))
    assert client("CLIENT UNPAUSE") == "OK"
    wait_for(lambda: client("GET heartbeat") is None)
    assert client.info("expired_keys") == 0
