"""CLIENT PAUSE: what it holds, what it lets through, and what happens when it ends."""
import hashlib
import socket
import time

import pytest

from support.harness import block, catch_up, follow, wait_for

NO_WRITES = "#!lua flags=no-writes\nreturn redis.call('llen', 'q')"
LONG = 600_000


def hold(server, *commands):
    """Send the commands from a new client, and return it once the pause holds the last one."""
    observer, client = server.clients[0], server.connect()
    before = observer.info("blocked_clients")
    client.pipeline(commands[:-1])
    client.send(*commands[-1])
    wait_for(lambda: observer.info("blocked_clients") == before + 1)
    return client


def sha(text):
    return hashlib.sha1(text.encode()).hexdigest()


@pytest.mark.parametrize(
    "command, reply",
    [
        (["RPUSH", "q", "b"], 2),
        (["BLPOP", "q", 0], [b"q", b"a"]),
        (["DEL", "none"], 0),
        (["PUBLISH", "c", "m"], 0),
        (["EVAL", "return 1", 0], 1),
        (["EVAL", "#!lua\nreturn 1", 0], 1),
        (["EVALSHA", sha("return 7"), 0], 7),
        (["SCRIPT", "LOAD", "return 8"], sha("return 8").encode()),
        (["SCRIPT", "FLUSH"], "OK"),
    ],
)
def test_what_could_write_waits_and_leaves_the_offset_alone(start, server, client, command, reply):
    follow(start().connect(), server.port)
    client.pipeline([["RPUSH", "q", "a"], ["SCRIPT", "LOAD", "return 7"]])
    assert client("CLIENT", "PAUSE", LONG, "WRITE") == "OK"
    offset = client.info("master_repl_offset")
    held = hold(server, command)
    assert client("WAIT 1 0") == 1
    assert client("LLEN q") == 1
    assert client.info("master_repl_offset") == offset
    assert b"flags=b" in client("CLIENT LIST")
    assert client("CLIENT UNPAUSE") == "OK"
    assert held.read() == reply


def test_what_cannot_write_goes_on(client):
    client("SCRIPT", "LOAD", NO_WRITES), client("CLIENT", "PAUSE", LONG, "WRITE")
    assert client("EVAL", NO_WRITES, 0) == client("EVALSHA", sha(NO_WRITES), 0) == 0
    assert client("EVAL_RO", "return 1", 0) == 1
    assert client("PING") == "PONG"
    assert client("SCRIPT", "LOAD", NO_WRITES) == sha(NO_WRITES).encode()
    steps = [["MULTI"], ["LLEN", "q"], ["EVALSHA", sha(NO_WRITES), 0], ["EXEC"]]
    assert client.pipeline(steps)[-1] == [0, 0]
    assert client("RPUSH q").startswith("ERR wrong number")


@pytest.mark.parametrize("step", [["RPUSH", "q", "a"], ["EVAL", "return 1", 0], ["INCR", "n"]])
def test_a_transaction_that_was_queued_before_waits_whole(server, client, step):
    writer = server.connect()
    writer.pipeline([["MULTI"], ["LLEN", "q"], step])
    client("CLIENT", "PAUSE", LONG, "WRITE"), writer.send("EXEC")
    wait_for(lambda: client.info("blocked_clients") == 1)
    assert client("DBSIZE") == 0
    assert client("CLIENT UNPAUSE") == "OK"
    assert writer.read() == [0, 1]


def test_held_clients_run_in_order_and_none_is_timed_out(server, client):
    client("CLIENT", "PAUSE", LONG, "WRITE"), client("CONFIG SET timeout 1")
    server.connect()  # This client is closed for being idle.
    writers = [hold(server, ["RPUSH", "q", number]) for number in range(5)]
    writers[0].send("LLEN q")
    number = client("CLIENT LIST").splitlines()[-1].split()[0][3:]
    assert client("CLIENT", "UNBLOCK", number) == 0
    wait_for(lambda: client.info("connected_clients") == 6)
    client("CLIENT UNPAUSE")
    assert [writer.read() for writer in writers] == [1, 2, 3, 4, 5]
    assert writers[0].read() >= 1


@pytest.mark.parametrize("pop", ["BLPOP q 0", "BLMOVE q busy LEFT LEFT 0", "BZPOPMIN z 0", "group"])
def test_a_blocked_client_gets_no_job_until_the_pause_ends(server, client, pop):
    client("XGROUP CREATE s g 0 MKSTREAM")
    pop = "XREADGROUP GROUP g c BLOCK 0 STREAMS s >" if pop == "group" else pop
    worker, reader = block(server, pop), block(server, "XREAD BLOCK 0 STREAMS s 0")
    lines = ["MULTI", f"CLIENT PAUSE {LONG} WRITE", "RPUSH q a", "ZADD z 1 a", "XADD s 1 f a"]
    client.pipeline([line.split() for line in [*lines, "EXEC"]])
    assert reader.read()
    assert client.info("blocked_clients") == 1
    assert client("EXISTS q z") == 2
    assert client("XPENDING s g")[0] == 0
    later = hold(server, pop.split())
    client("CLIENT UNPAUSE")
    assert "a" in str(worker.read())
    wait_for(lambda: client.info("blocked_clients") == 1)
    later.close()


def test_a_blocked_client_can_time_out_and_leaves_the_job(server, client):
    worker = server.connect()
    worker.send("BLPOP q 0.5")
    lines = ["MULTI", f"CLIENT PAUSE {LONG} WRITE", "RPUSH q a", "EXEC"]
    wait_for(lambda: client.info("cmdstat_blpop"))
    client.pipeline([line.split() for line in lines])
    assert worker.read() is None
    assert client("LLEN q") == 1


@pytest.mark.parametrize("how", [socket.SHUT_WR, socket.SHUT_RDWR])
def test_a_held_worker_that_leaves_takes_nothing(server, client, how):
    client("RPUSH q a"), client("CLIENT", "PAUSE", LONG, "WRITE")
    hold(server, ["LPOP", "q"]).socket.shutdown(how)
    client("CLIENT UNPAUSE")
    wait_for(lambda: client.info("connected_clients") == 1)
    assert client("LLEN q") == 1


def test_no_key_expires(client):
    lines = ["MULTI", "SET k v PX 1", f"CLIENT PAUSE {LONG} WRITE", "EXEC"]
    client.pipeline([line.split() for line in lines])
    wait_for(lambda: client("GET k") is None)
    assert client("RANDOMKEY") == b"k"
    assert client("DBSIZE") == 1
    assert client.info("expired_keys") == 0
    client("CLIENT UNPAUSE")
    wait_for(lambda: client("DBSIZE") == 0)


@pytest.mark.parametrize("second", ["1 WRITE", "300 ALL", "0 WRITE"])
def test_a_pause_of_all_holds_everything_and_is_never_cut_short(client, second):
    began = time.monotonic()
    lines = ["MULTI", "CLIENT PAUSE 300", f"CLIENT PAUSE {second}", "EXEC", "CLIENT UNPAUSE"]
    assert client.pipeline([line.split() for line in lines])[-1] == "OK"
    assert time.monotonic() - began >= 0.3


def test_a_paused_replica_goes_on_following(start, server, client):
    replica = start().connect()
    follow(replica, server.port)
    replica("CLIENT", "PAUSE", LONG, "WRITE"), client("RPUSH q a")
    assert client("WAIT 1 0") == 1
    assert replica("LLEN q") == 1


def test_a_long_pause_keeps_the_replicas_connected(start):
    flags = ["--repl-timeout", 4, "--repl-ping-replica-period", 1]
    first, second = start(*flags), start(*flags)
    primary, replica = first.connect(), second.connect()
    follow(replica, first.port)
    primary("CLIENT", "PAUSE", LONG, "WRITE")
    offset = primary.info("master_repl_offset")
    wait_for(lambda: primary.info("master_repl_offset") > offset)
    catch_up(primary, replica)
    assert primary.info("master_repl_offset") == offset + len(b"*1\r\n$4\r\nPING\r\n")
