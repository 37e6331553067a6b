"""listpackd as a replica, mostly of a fake primary that the test controls."""
import os
import re
import select
import socket

import pytest

from support.harness import PATIENCE, Client, Error, block, catch_up, contents, encode, fill, follow
from support.harness import wait_for

NAME, MARK = b"a1" * 20, b"0123456789" * 4
GETACK = encode("REPLCONF", "GETACK", "*")


class Primary(Client):
    def __init__(self):
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.listener.settimeout(PATIENCE)
        self.port = self.listener.getsockname()[1]

    def accept(self):
        """Complete the handshake, and return the commands that the replica sent."""
        self.socket = self.listener.accept()[0]
        self.socket.settimeout(PATIENCE)
        self.input = self.socket.makefile("rb")
        said = [self.read()]
        while said[-1][0] != b"PSYNC":
            self.write(b"-ERR what?\r\n" if said[-1][0] == b"REPLCONF" else b"+OK\r\n")
            said.append(self.read())
        return [b" ".join(words).decode() for words in said]

    def give(self, copy, offset=100):
        self.write(b"\n+FULLRESYNC %b %d\r\n\n$%d\r\n%b" % (NAME, offset, len(copy), copy))

    def await_ack(self, offset):
        while True:
            while self.input.peek(1)[:1] == b"\n":
                self.input.read(1)
            acked = int(self.read()[2])
            assert acked <= offset
            if acked == offset:
                return


@pytest.fixture
def primary():
    primary = Primary()
    yield primary
    primary.listener.close()


@pytest.fixture
def copy(start):
    server = start()
    server.connect().pipeline([["RPUSH", "q", "a", "b"], ["SAVE"]])
    return (server.directory / "dump.rdb").read_bytes()


def attach(client, primary, copy):
    client("REPLICAOF", "127.0.0.1", primary.port)
    primary.accept()
    primary.give(copy)
    primary.await_ack(100)


def test_the_handshake(start, primary, copy):
    flags = "--masterauth secret --masteruser me --slave-announce-ip far --replica-announce-port 7"
    server = start("--replicaof", "localhost", primary.port, *flags.split())
    handshake = [re.sub("token [0-9a-f]{16}", "token T", line) for line in primary.accept()]
    assert handshake == [
        "PING",
        "AUTH me secret",
        "REPLCONF listening-port 7",
        "REPLCONF ip-address far",
        "REPLCONF capa eof capa psync2 capa listpackd-format-4",
        "REPLCONF token T sentinels 0 priority 100",
        "REPLCONF stream  written-in  last-write 0 waiting-from 0 heir no",
        "PSYNC ? -1",
    ]
    whole = b"+FULLRESYNC %b 100\r\n$EOF:%b\r\n%b%b\n" % (NAME, MARK, copy, MARK)
    primary.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    for byte in whole:
        primary.write(bytes([byte]))
    primary.await_ack(100)
    push = encode("rpush", "q", "c")
    primary.write(push + GETACK)
    primary.await_ack(100 + len(push))
    assert server.connect()("LRANGE q 0 -1") == [b"a", b"b", b"c"]
    assert server.connect()("ROLE")[3:] == [b"connected", 100 + len(push) + 37]


def test_half_a_transaction_is_asked_for_again(client, primary, copy):
    attach(client, primary, copy)
    select = encode("SELECT", 2)
    primary.write(select + encode("MULTI") + encode("SET", "a", 1) + b"*1\r\n$4\r\nEX")
    primary.close()
    assert primary.accept()[-1] == f"PSYNC {NAME.decode()} {101 + len(select)}"
    primary.write(b"+CONTINUE " + b"b" * 40 + b"\r\n" + encode("SET", "b", 2))
    wait_for(lambda: (2, b"b") in contents(client))
    assert len(contents(client)) == 2
    assert client.info("master_replid2") == NAME.decode()


def spoil(copy, how):
    pair = b"\x00\x01k\x01v"
    return {
        "checksum": copy[:-1] + bytes([copy[-1] ^ 1]),
        "ends": copy[:-12],
        "after its end": copy + b"x",
        "twice": b"REDIS0010" + pair + pair + b"\xff" + bytes(8),
        "functions": b"REDIS0010" + pair + b"\xf5\x01x\xff" + bytes(8),
        "databases": b"REDIS0010\xfa\x0erepl-stream-db\x0299\xff" + bytes(8),
    }[how]


@pytest.mark.parametrize(
    "how", ["checksum", "ends", "after its end", "twice", "functions", "databases"]
)
@pytest.mark.parametrize("keys", [0, 1])
def test_a_bad_full_sync_leaves_the_data_as_it_was(client, primary, copy, how, keys):
    fill(client, "RPUSH", "old", 5000 * keys)
    libraries = int(how in ("checksum", "functions"))
    if libraries:
        client("FUNCTION", "LOAD", "#!lua name=l\nredis.register_function('f', function() end)")
    data = contents(client)
    client("REPLICAOF", "127.0.0.1", primary.port)
    primary.accept()
    primary.give(spoil(copy, how))
    assert how in wait_for(lambda: client.info("master_link_error"))
    assert contents(client) == data
    assert client.info("number_of_functions") == libraries
    assert client.info("master_link_status") == "down"


@pytest.mark.parametrize(
    "answer",
    [
        b"+CONTINUE\r\n",
        b"-NOMASTERLINK not now\r\n",
        b"+FULLRESYNC short 1\r\n",
        b"+FULLRESYNC %b 9223372036854775807\r\n" % NAME,
        b"+FULLRESYNC %b 1\r\n$-1\r\n" % NAME,
        b"-\x1b[2J\rforged\r\n",
        b"x" * 5000,
    ],
    ids=range(7),
)
def test_a_bad_answer_is_met_with_another_try(client, primary, answer):
    client("REPLICAOF", "127.0.0.1", primary.port)
    primary.accept()
    primary.write(answer)
    assert primary.read_to_end() == b""
    assert client.info("master_link_error").isprintable()
    assert primary.accept()[-1] == "PSYNC ? -1"


def test_a_full_sync_that_is_cut_or_a_kill_during_one_loses_nothing(start, primary, copy):
    server = start("--appendonly", "yes")
    client = server.connect()
    client("SET old 1"), client("REPLICAOF", "127.0.0.1", primary.port)
    half = b"+FULLRESYNC %b 1\r\n$%d\r\n%b" % (NAME, 2**62, copy)

    def time_out():
        client("CONFIG SET repl-timeout 1")
        primary.read_to_end()
        client("CONFIG SET repl-timeout 60")

    for end in (primary.close, time_out, server.kill):
        primary.accept()
        primary.write(half)
        wait_for(lambda: client.info("master_sync_read_bytes") == len(copy))
        assert client("KEYS *") == [b"old"]
        end()
    assert server.start().connect()("KEYS *") == [b"old"]
    assert [path.name for path in server.directory.iterdir()] == ["appendonlydir"]


def test_clients_get_loading_and_a_shutdown_then_saves_nothing(start, primary):
    server = start("--appendonly", "yes", "--save", "3600 1")
    client, watcher = server.connect(), server.connect()
    client("SET old 1"), client("SAVE"), watcher("WATCH old")
    many = b"REDIS0010%b\xff%b" % (
        b"".join(b"\x00\x07%07d\x00" % i for i in range(10**6)),
        bytes(8),
    )
    client("REPLICAOF", "127.0.0.1", primary.port)
    primary.accept()
    primary.give(many)
    wait_for(lambda: (client.info("db0") or "keys=1,")[:7] != "keys=1,")
    replies = client.pipeline([["GET", "old"], ["PING"], ["SAVE"], ["REPLICAOF", "NO", "ONE"]])
    assert all(reply.startswith("LOADING") for reply in replies)
    assert server.connect().info("loading") == 1
    client.send("SHUTDOWN")
    assert server.process.wait(PATIENCE) == 0
    assert server.start().connect()("KEYS *") == [b"old"]


@pytest.mark.parametrize(
    "lines, words",
    [
        (["GEOADD g 1 2 a"], 'lacks, "GEOADD"'),
        (["FLUSHALL NOW"], "syntax error"),
        (["SHUTDOWN NOSAVE"], "lacks"),
        (["CONFIG SET masterauth x"], "lacks"),
        (["MULTI", "LPOP q", "GEOADD g 1 2 m", "EXEC"], "lacks"),
        (["MULTI", "INCR q", "EXEC"], "fails here"),
    ],
)
def test_it_stops_at_a_command_that_it_cannot_replay(server, client, primary, copy, lines, words):
    attach(client, primary, copy)
    primary.write(b"".join(encode(*line.split()) for line in [*lines, "LPOP q"]))
    primary.read_to_end()
    assert words in client.info("master_link_error")
    assert words in server.log
    assert client("LLEN q") == 2
    assert client.info("slave_repl_offset") == 100
    assert client.info("slave_priority") == 0
    assert client("ROLE")[3] == b"connect"
    client("REPLICAOF", "127.0.0.1", primary.port)
    assert primary.accept()[-1] == "PSYNC ? -1"
    assert client.info("slave_priority") == 0
    primary.give(copy)
    wait_for(lambda: client.info("slave_priority") == 100)


def test_what_newer_primaries_send(client, primary, copy):
    attach(client, primary, copy)
    lines = ["UNLINK q", "HSETEX h KEEPTTL FIELDS 1 f 1.5", "SPUBLISH c m", "ping", "SET end 1"]
    primary.write(b"\n".join(encode(*line.split()) for line in lines))
    wait_for(lambda: client("EXISTS end") == 1)
    assert client("HGET h f") == b"1.5"
    assert client("DBSIZE") == 2


def test_it_hides_overdue_keys_and_leaves_them_to_its_primary(client, primary, copy):
    attach(client, primary, copy)
    primary.write(encode("PEXPIREAT", "q", 5) + encode("RPUSH", "q", "c"))
    wait_for(lambda: client("EXISTS q") == 0)
    assert client("KEYS *") == []
    assert client("RANDOMKEY") == b"q"
    assert client("DBSIZE") == 1
    primary.write(encode("PERSIST", "q") + encode("SET", "k", "v", "PXAT", 5))
    wait_for(lambda: client("LLEN q") == 3 and client("DBSIZE") == 2)
    client("REPLICAOF NO ONE")
    wait_for(lambda: client("DBSIZE") == 1)


def test_it_takes_writes_past_maxmemory_and_pauses_for_its_aof(start, start_faulty, faults):
    first = start()
    second = start_faulty("--maxmemory", "100kb", "--appendonly", "yes", "--appendfsync", "always")
    primary, replica = first.connect(), second.connect()
    follow(replica, first.port)
    fill(primary, "SADD", "s", 20_000)
    assert primary("WAIT 1 0") == 1
    (faults / "write").touch()
    primary("RPUSH q a")
    wait_for(lambda: replica.info("aof_last_write_status") == "err")
    offset = replica.info("slave_repl_offset")
    primary("RPUSH q b")
    assert primary("WAIT 1 1500") == 0
    assert replica.info("slave_repl_offset") == offset
    (faults / "write").unlink()
    assert primary("WAIT 1 0") == 1
    assert primary.info("sync_full") == 1
    assert contents(second.crash_and_restart()) == contents(primary)


def test_readers_and_watchers_are_notified_of_a_full_sync(start):
    first, second = start(), start()
    primary, replica = first.connect(), second.connect()
    primary("XADD s 1 f v"), primary("CONFIG SET requirepass secret")
    replica("SET old 1"), replica("WATCH old"), replica("REPLICAOF", "127.0.0.1", first.port)
    reader = block(second, "XREAD BLOCK 0 STREAMS s 0")
    monitor = second.connect()
    monitor("MONITOR")
    replica("CONFIG SET slowlog-log-slower-than 0"), replica("CONFIG SET masterauth not-secret")
    wait_for(lambda: "refuses masterauth" in (replica.info("master_link_error") or ""))
    replica("CONFIG SET masterauth secret")
    assert reader.read() == [[b"s", [[b"1-0", [b"f", b"v"]]]]]
    assert replica("MULTI") == "OK"
    assert replica("EXEC") is None
    primary("SET end 1")
    shown = list(iter(lambda: monitor.read().partition("]")[2], ' "SET" "end" "1"'))
    assert "secret" not in f"{shown} {second.log} {replica('SLOWLOG GET -1')}"
    assert replica("CLIENT KILL TYPE master") == 1
    wait_for(lambda: primary.info("sync_partial_ok") == 1)
    catch_up(primary, replica)


@pytest.mark.parametrize(
    "flags",
    [
        "--replica-read-only no",
        "--slave-ignore-maxmemory no",
        "--replica-ignore-disk-write-errors yes",
    ],
)
def test_a_setting_that_a_replica_cannot_honour_gives_only_warnings(start, tmp_path, flags):
    line, config = flags.removeprefix("--"), tmp_path / "listpackd.conf"
    warning = f"{line.replace('slave', 'replica')} has no effect"
    config.write_text(f"{line}\n")
    first, second = start(), start(config=config)
    primary, replica = first.connect(), second.connect()
    assert second.log.count(warning) == 1
    steps = [["MULTI"], ["SLAVEOF", "127.0.0.1", first.port], ["CONFIG", "REWRITE"], ["EXEC"]]
    assert replica.pipeline(steps)[-1] == ["OK", "OK"]
    assert replica("CONFIG SET timeout 0") == "OK"
    assert second.log.count(warning) == 2
    assert replica("SET a 1").startswith("READONLY")
    replica = second.crash_and_restart()
    primary("SET a 2"), catch_up(primary, replica)
    assert second.log.count(warning) == 1
    assert replica("SET a 1").startswith("READONLY")
    assert replica("GET a") == b"2"
    assert primary(f"CONFIG SET {line}") == "OK"
    assert warning in first.log


def test_a_spilled_block_that_it_cannot_read_is_repaired_by_a_full_sync(
    start, start_faulty, faults
):
    first, second = start(), start_faulty("--maxmemory", "400kb", "--spill-max", "1gb")
    primary, replica = first.connect(), second.connect()
    follow(replica, first.port)
    primary.pipeline([["RPUSH", "q", os.urandom(1000)] for _ in range(2000)])
    catch_up(primary, replica)
    (faults / "pread").touch()
    # A chunk between two spilled blocks may stay in memory, so the place cannot be a fixed one.
    spilled = next(at for at in range(1500, 2000) if isinstance(replica("LINDEX", "q", at), Error))
    assert primary("LSET", "q", spilled, "x") == "OK"
    wait_for(lambda: "cannot be loaded" in second.log)
    assert replica.info("slave_priority") == 0
    assert replica("LLEN q") == 2000
    (faults / "pread").unlink()
    catch_up(primary, replica)
    assert replica.info("slave_priority") == 100
    assert contents(replica) == contents(primary)


def test_nothing_is_acknowledged_before_the_aof_has_the_full_sync(start, start_faulty, faults):
    first, second = start(), start_faulty("--appendonly", "yes")
    primary, replica = first.connect(), second.connect()
    (faults / "slow").touch()
    follow(replica, first.port)
    primary("RPUSH q a")
    wait_for(lambda: replica("LLEN q") == 1)
    assert primary("WAIT 1 1200") == 0
    writer = second.connect()
    replica("REPLICAOF NO ONE"), writer.send("RPUSH q b")
    wait_for(lambda: replica("LLEN q") == 2)
    assert not select.select([writer.socket], [], [], 0)[0]
    (faults / "slow").unlink()
    assert writer.read() == 2 == second.crash_and_restart()("LLEN q")
