"""Bytes on the wire, good and bad."""
import socket

import pytest

from support.harness import RELEASE, Error, encode, wait_for

MIXED = (
    encode("RPUSH", "k", b"a\r\n\x00", "")
    + b"\r\n\n*0\r\n*-1\r\n*-7\r\n"
    + b"rpush k \"x\\x41\\n\" 'it\\'s'\n"
    + encode("LRANGE", "k", 0, -1)
    + b" DEL  k \r\n"
)
MIXED_REPLIES = [2, 4, [b"a\r\n\x00", b"", b"xA\n", b"it's"], 1]
MALFORMED = {
    b"*1\r\n:1\r\n": "expected '$', got ':'",
    b"*1\r\n+PING\r\n": "expected '$', got '+'",
    b"*2\r\n$4\r\nECHO\r\n*1\r\n$1\r\na\r\n": "expected '$', got '*'",
    b"*1\r\nPING\r\n": "expected '$', got 'P'",
    b"*1\r\n$-1\r\n": "invalid bulk length",
    b"*1\r\n$x\r\n": "invalid bulk length",
    b"*1\r\n$536870913\r\n": "invalid bulk length",
    b"*1\r\n$99999999999999999999\r\n": "invalid bulk length",
    b"*x\r\n": "invalid multibulk length",
    b"*-x\r\n": "invalid multibulk length",
    b"*2147483648\r\n": "invalid multibulk length",
    b'echo "open\r\n': "unbalanced quotes in request",
    b"echo 'a'b\r\n": "unbalanced quotes in request",
    b"x" * 70000: "too big inline request",
    b"*" + b"1" * 70000: "too big mbulk count string",
    b"*1\r\n$" + b"1" * 70000: "too big bulk count string",
}


def test_a_pipeline_cut_at_every_byte(server, client):
    observer = server.connect()
    for cut in range(1, len(MIXED)):
        client.write(MIXED[:cut])
        observer("PING")  # After this reply, the server has read the first part alone.
        client.write(MIXED[cut:])
        assert [client.read() for _ in MIXED_REPLIES] == MIXED_REPLIES


@pytest.mark.parametrize("which", ["listpackd", "redis"])
def test_a_malformed_request_closes_only_its_connection(start, start_redis, which):
    server = start() if which == "listpackd" else start_redis()
    bystander = server.connect()
    for request, reason in MALFORMED.items():
        client = server.connect()
        client.write(b"PING\r\n" + request)
        assert client.read() == "PONG"
        assert client.read() == "ERR Protocol error: " + reason
        if which == "listpackd":
            assert client.read_to_end() == b""
    assert bystander("PING") == "PONG"


def test_memory_follows_the_bytes_received(start):
    server = start(program=RELEASE)
    for _ in range(20):
        server.connect().write(b"*2000000000\r\n$536870912\r\nsome")
    client = server.connect()
    wait_for(lambda: client.info("total_net_input_bytes") > 20 * 29)
    assert client.info("used_memory") < 2 << 20
    assert server.resident_bytes() < 16 << 20


def test_a_64_mib_element_comes_back_and_its_memory_too(start):
    server = start(program=RELEASE)
    client, element = server.connect(), bytes(range(256)) * (1 << 18)
    assert client("RPUSH", "k", "a", element, "b") == 3
    assert client("LRANGE k 0 -1") == [b"a", element, b"b"]
    assert client("LREM", "k", 0, element) == 1
    wait_for(lambda: server.resident_bytes() < 16 << 20)


def test_a_client_that_half_closes_gets_every_reply(client):
    client("RPUSH", "k", *["x" * 1000] * 100)
    client.write(b"LRANGE k 0 -1\r\n" * 200 + b"PING\r\nECHO unfinish")
    client.socket.shutdown(socket.SHUT_WR)
    assert all(len(client.read()) == 100 for _ in range(200))
    assert client.read_to_end() == b"+PONG\r\n"


def test_nothing_runs_after_quit(server, client):
    client.write(b"QUIT\r\nRPUSH k a\r\n")
    assert client.read_to_end() == b"+OK\r\n"
    assert server.connect()("EXISTS k") == 0


@pytest.mark.parametrize("opening", [b"POST / HTTP/1.1", b"host: localhost"])
def test_a_web_page_cannot_send_commands(server, client, opening):
    client.write(opening + b"\r\n\r\nRPUSH k a\r\n")
    assert client.read_to_end() == b""
    assert server.connect()("EXISTS k") == 0


def test_a_clients_bytes_cannot_break_an_error_line(client):
    assert client("no\r\n+OK", "a\nb") == Error(
        "ERR unknown command 'no  +OK', with args beginning with: 'a b' "
    )
    assert client("PING") == "PONG"


def test_hello(client):
    client.send("HELLO 3 SETNAME me")
    kind, fields = client.read(tagged=True)
    assert kind == "%"
    assert [value for _, value in fields[:6]] == [
        b"server",
        b"redis",
        b"version",
        b"7.2.0",
        b"proto",
        3,
    ]
    assert client("CLIENT GETNAME") == b"me"
    client.write(b"LPOP k\r\nRESET\r\nLPOP k\r\nQUIT\r\n")
    assert client.read_to_end() == b"_\r\n+RESET\r\n$-1\r\n+OK\r\n"
