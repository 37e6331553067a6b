"""Limits on memory, input and numbers of clients, and clients that do not read."""
import os
import resource
import socket

from support.harness import RELEASE, block, encode, wait_for

OOM = "OOM command not allowed when used memory > 'maxmemory'."


def test_at_maxmemory_pops_go_on_and_nothing_is_lost(start):
    client = start("--maxmemory", "2mb", "--compression", "no").connect()
    replies = client.pipeline([["RPUSH", "q", "x" * 1000]] * 3000)
    stored = replies.index(OOM)
    assert 1500 < stored < 2100
    assert client("LLEN q") == stored
    assert client("SET", "k", os.urandom(300_000)) == "OK"
    assert client("SET k v") == client("HSET h f v") == OOM
    assert client.pipeline([["MULTI"], ["RPUSH", "q", "a"], ["EXEC"]])[2].startswith("EXECABORT")
    assert client.pipeline([["MULTI"], ["LPOP", "q", 100], ["EXEC"]])[2] == [[b"x" * 1000] * 100]
    assert client("RPUSH q a") == stored - 99


def test_maxclients_is_enforced_and_fits_the_file_limit(start):
    server = start(prefix=["prlimit", "--nofile=100:100"])
    assert server.connect()("CONFIG GET maxclients") == [b"maxclients", b"36"]
    replies = [server.connect()("PING") for _ in range(120)]
    assert replies == ["PONG"] * 35 + ["ERR max number of clients reached"] * 85


def test_ten_thousand_waiters_are_served_in_order(start):
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    count = min(9999, most - 200)
    server = start(program=RELEASE)
    client = server.connect()
    for _ in range(count):
        waiter = server.connect()
        waiter.write(b"PING\r\nBLPOP q 0\r\n")
        assert waiter.read() == "PONG"
    assert client.info("blocked_clients") == count
    client("RPUSH", "q", *range(count))
    assert [int(waiter.read()[1]) for waiter in server.clients[1:]] == list(range(count))


def test_the_timeout_closes_idle_clients_but_not_waiters(start):
    server = start()
    idle, waiter = server.connect(), block(server, "BLPOP q 0")
    assert idle("CONFIG SET timeout 1") == "OK"
    assert idle.read_to_end() == b""
    server.connect()("RPUSH q a")
    assert waiter.read() == [b"q", b"a"]


def test_limits_on_input(start):
    server = start("--proto-max-bulk-len", "1mb", "--client-query-buffer-limit", "2mb")
    assert (
        server.connect()("ECHO", "x" * (2**20 + 1)) == "ERR Protocol error: invalid bulk length"
    )
    for opening in (b"BLPOP q 0\r\n", b"MULTI\r\n"):
        client = server.connect()
        client.write(opening + encode("RPUSH", "other", "x" * 500_000) * 5)
        assert client.read_to_end().endswith(b"client-query-buffer-limit reached\r\n")
    assert server.connect()("DBSIZE") == 0


def test_a_client_that_does_not_read_costs_little_and_loses_nothing(start):
    server = start(program=RELEASE)
    slow, other = server.connect(), server.connect()
    slow("RPUSH", "k", *["x" * 50_000] * 10)
    slow.write(b"LRANGE k 0 -1\r\n" * 1500)
    wait_for(lambda: b"events=rw" in other("CLIENT LIST"))
    assert all(other("PING") == "PONG" for _ in range(2000))
    assert server.resident_bytes() < 16 << 20
    assert all(len(slow.read()) == 10 for _ in range(1500))


def test_a_whole_pipeline_may_be_written_before_any_read(client):
    client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
    client.write(encode("ECHO", "x" * 30) * 600_000 + b"QUIT\r\n")
    assert client.read_to_end() == (b"$30\r\n" + b"x" * 30 + b"\r\n") * 600_000 + b"+OK\r\n"


def test_a_busy_client_gives_others_their_turn(server, client):
    client("RPUSH", "k", *["same"] * 200_000)
    other = server.connect()
    client.write(b"SET started 1\r\n" + b"LPOS k same RANK 200000\r\n" * 2000 + b"DEL started\r\n")
    wait_for(lambda: other("EXISTS started"))
    assert other("CLIENT KILL TYPE normal") == 1
    assert other("EXISTS started") == 1
