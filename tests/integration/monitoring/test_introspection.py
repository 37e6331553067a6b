"""INFO, SLOWLOG, MONITOR and CLIENT show what has happened."""
import re


def test_info_counts_what_happened(client):
    client("RPUSH k a")
    client("CONFIG RESETSTAT")
    client.pipeline([["LLEN", "k"]] * 50 + [["LLEN", "none"], ["LLEN"], ["GET", "k"]])
    text = client("INFO stats commandstats keyspace").decode()
    for line in [
        "total_commands_processed:53",
        "keyspace_hits:51",
        "keyspace_misses:1",
        "total_error_replies:2",
        "db0:keys=1,expires=0,avg_ttl=0",
    ]:
        assert line + "\r\n" in text
    assert re.search(r"cmdstat_llen:calls=51,usec=[1-9].*,rejected_calls=1,failed_calls=0", text)
    assert re.search(r"cmdstat_get:calls=1,.*,failed_calls=1", text)
    assert "# Server" not in text
    assert b"# Commandstats" not in client("INFO")
    assert abs(int(client("TIME")[0]) - client.info("server_time_usec") / 1e6) < 30


def test_slowlog_and_monitor(server, client):
    monitor = server.connect()
    assert monitor("MONITOR") == "OK"
    client.pipeline(
        [
            ["CLIENT", "SETNAME", "me"],
            ["SELECT", 2],
            ["CONFIG", "SET", "slowlog-log-slower-than", 0, "slowlog-max-len", 2],
        ]
    )
    client("RPUSH", b"k\n\xff", "x" * 130, *range(40))
    _, _, _, words, _, name = client("SLOWLOG GET 1")[0]
    assert (words[2], words[-1], name) == (
        b"x" * 128 + b"... (2 more bytes)",
        b"... (12 more arguments)",
        b"me",
    )
    assert client("SLOWLOG LEN") == 2
    lines = [monitor.read() for _ in range(3)]
    assert re.match(r'\d+\.\d{6} \[2 127\.0\.0\.1:\d+\] "RPUSH" "k\\n\\xff" "x', lines[2])


def test_client_commands(server, client):
    other = server.connect()
    number = other("CLIENT ID")
    assert other("CLIENT SETINFO LIB-NAME mine") == "OK"
    assert b"lib-name=mine" in client("CLIENT", "LIST", "ID", number)
    assert client("CLIENT", "KILL", "ID", number) == 1
    assert other.read_to_end() == b""
    client.write(
        b"CLIENT REPLY SKIP\nECHO 1\nECHO 2\nCLIENT REPLY OFF\nECHO 3\nCLIENT REPLY ON\n"
        b"CLIENT KILL SKIPME no\nECHO 4\n"
    )
    assert client.read_to_end() == b"$1\r\n2\r\n+OK\r\n:1\r\n"
