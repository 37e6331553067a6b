"""The AOF: crashes, rewrites, and a failing disk."""
import os
import random
import re
import select
import signal
import threading
from pathlib import Path

import pytest

from support.harness import RELEASE, block, contents, encode, fill, increment, wait_for

LOGGED = ["--appendonly", "yes"]
ALWAYS = [*LOGGED, "--appendfsync", "always"]


def has_reply(client):
    return bool(select.select([client.socket], [], [], 0)[0])


@pytest.mark.parametrize("policy", ["always", "everysec"])
def test_kill_at_random_moments_loses_nothing_acknowledged(start, policy):
    def produce(name, client):
        try:
            while True:
                first = acknowledged[name]
                client.pipeline(
                    [["MULTI"], ["RPUSH", name, first], ["RPUSH", name, first + 1], ["EXEC"]]
                )
                acknowledged[name] += 2
        except (EOFError, OSError, ValueError):
            pass

    server = start(*LOGGED, "--appendfsync", policy, "--auto-aof-rewrite-min-size", "20kb")
    chance, acknowledged, client = random.Random(1), dict.fromkeys("abc", 0), server.connect()
    for _ in range(15):
        threads = [
            threading.Thread(target=produce, args=(name, server.connect())) for name in "abc"
        ]
        for thread in threads:
            thread.start()
        for command in (chance.choice(["BGSAVE", "BGREWRITEAOF", "BGREWRITEAOF"]), "PING"):
            goal = acknowledged["a"] + chance.randrange(80)
            wait_for(lambda: acknowledged["a"] >= goal)
            client(command)
        server.process.kill()
        for thread in threads:
            thread.join()
        client = server.crash_and_restart()
        for name, count in acknowledged.items():
            stored = list(map(int, client("LRANGE", name, 0, -1)))
            assert stored in (list(range(count)), list(range(count + 2)))
            acknowledged[name] = len(stored)


def test_the_aof_records_effects(start):
    server = start(*LOGGED)
    client, waiter = server.connect(), server.connect()
    waiter.send("BLPOP q 0")
    wait_for(lambda: client.info("blocked_clients") == 1)
    client.pipeline(
        [
            ["RPUSH", "q", "a"],
            ["SADD", "s", "m"],
            ["SPOP", "s"],
            ["LPOP", "none"],
            ["SET", "k", 1, "PX", 1],
        ]
    )
    wait_for(lambda: client("DBSIZE") == 0)
    log = increment(server).read_bytes()
    log = re.sub(rb"#[WU].*\r\n", b"", log)
    assert encode("LPOP", "q") + encode("SADD", "s", "m") + encode("SREM", "s", "m") in log
    assert b"PXAT" in log
    assert b"none" not in log
    assert log.endswith(encode("DEL", "k"))


def test_a_key_that_expires_while_the_server_is_down_stays_gone(start):
    server = start(*LOGGED)
    server.connect().pipeline(
        [["MULTI"], ["RPUSH", "q", 1], ["PEXPIRE", "q", 1], ["RPUSH", "q", 2], ["EXEC"]]
    )
    assert server.crash_and_restart()("EXISTS q") == 0


def test_turning_the_aof_on_keeps_the_data(start):
    first = start("--save", "3600 1")
    first.connect()("RPUSH q a")
    first.stop()
    server = start(*ALWAYS, directory=first.directory)
    client = server.connect()
    assert (
        client.pipeline(
            [
                ["CONFIG", "SET", "appendonly", "no"],
                ["RPUSH", "q", "b"],
                ["CONFIG", "SET", "appendonly", "yes"],
                ["RPUSH", "q", "c"],
            ]
        )[3]
        == 3
    )
    assert server.crash_and_restart()("LRANGE q 0 -1") == [b"a", b"b", b"c"]
    assert len(list((server.directory / "appendonlydir").iterdir())) == 3


def test_the_aof_is_rewritten_as_it_grows(start):
    client = start(*LOGGED, "--auto-aof-rewrite-min-size", "10kb").connect()
    client.pipeline([["INCR", "n"]] * 1000)
    wait_for(lambda: client.info("aof_rewrites") and client.info("aof_current_size") < 10240)


def fsyncs_of_aof(faults):
    lines = [line.split() for line in (faults / "synced").read_text().splitlines()]
    return [(int(size), where) for name, size, where in lines if name.endswith("incr.aof")]


def test_always_fsyncs_before_the_reply_and_everysec_off_the_loop(start_faulty, faults):
    server = start_faulty(*ALWAYS)
    client = server.connect()
    for _ in range(5):
        client.pipeline([["RPUSH", "q", "a"]] * 3)
        assert fsyncs_of_aof(faults)[-1] == (increment(server).stat().st_size, "loop")
    client("CONFIG SET appendfsync everysec")
    before = len(fsyncs_of_aof(faults))
    client("RPUSH q b")
    assert wait_for(lambda: fsyncs_of_aof(faults)[before:]) == [
        (increment(server).stat().st_size, "thread")
    ]


@pytest.mark.parametrize(
    "policy, fault", [("always", "write"), ("always", "sync"), ("everysec", "write")]
)
def test_a_write_that_is_not_stored_gets_no_reply_until_it_is(start_faulty, faults, policy, fault):
    server = start_faulty(*LOGGED, "--appendfsync", policy)
    writer, other = server.connect(), server.connect()
    writer("RPUSH q a")
    (faults / fault).touch()
    writer.send("RPUSH q b")
    wait_for(lambda: other.info("aof_last_write_status") == "err")
    assert other("RPUSH q c").startswith("MISCONF")
    assert other("LINDEX q 0") == (b"a" if policy == "everysec" else other("RPUSH q c"))
    assert other("PING") == "PONG"
    assert other("SHUTDOWN").startswith("ERR Errors trying to SHUTDOWN")
    assert not has_reply(writer)
    # After a failed fsync the kernel may drop the pages, so they must be written again.
    if fault == "sync":
        increment(server).write_bytes(increment(server).read_bytes()[:-9] + bytes(9))
    (faults / fault).unlink()
    assert writer.read() == 2
    assert other("RPUSH q d") == 3
    assert server.crash_and_restart()("LRANGE q 0 -1") == [b"a", b"b", b"d"]


def test_a_failed_background_fsync_has_the_data_written_again(start_faulty, faults):
    server = start_faulty(*LOGGED)
    client = server.connect()
    (faults / "sync").touch()
    assert client("RPUSH q a") == 1
    wait_for(lambda: client.info("aof_last_write_status") == "err")
    assert client("RPUSH q b").startswith("MISCONF")
    distrusted = server.directory / "appendonlydir/appendonly.aof.1.incr.aof"
    (faults / "sync").unlink()
    wait_for(lambda: client("RPUSH q c") == 2)
    assert not distrusted.exists()
    assert server.crash_and_restart()("LRANGE q 0 -1") == [b"a", b"c"]


@pytest.mark.parametrize("fault", ["write", "sync", "rename"])
def test_a_failed_snapshot_keeps_the_old_one_and_recovers(start_faulty, faults, fault):
    server = start_faulty("--save", "3600 1", "--appendonly", "no")
    client = server.connect()
    client.pipeline([["RPUSH", "q", "a"], ["SAVE"], ["RPUSH", "q", "b"]])
    old = (server.directory / "dump.rdb").read_bytes()
    (faults / fault).touch()
    client("BGSAVE")
    wait_for(lambda: client.info("rdb_last_bgsave_status") == "err")
    assert client("LPOP q").startswith("MISCONF")
    assert client("LLEN q") == 2
    assert client("SHUTDOWN").startswith("ERR Errors trying to SHUTDOWN")
    assert (server.directory / "dump.rdb").read_bytes() == old
    (faults / fault).unlink()
    wait_for(lambda: client("RPUSH q c") == 3)
    assert server.crash_and_restart()("LLEN q") == 2


@pytest.mark.parametrize("fault", ["sync", "rename"])
@pytest.mark.parametrize("when", ["at its start", "at its end"])
def test_a_failed_rewrite_leaves_an_aof_that_loads(start_faulty, faults, fault, when):
    server = start_faulty(*ALWAYS)
    client = server.connect()
    client("RPUSH q a")
    (faults / (fault if when == "at its start" else "slow")).touch()
    client("BGREWRITEAOF")
    (faults / fault).touch()
    (faults / "slow").unlink(missing_ok=True)
    wait_for(lambda: client.info("aof_last_bgrewrite_status") == "err")
    (faults / fault).unlink()
    assert client("RPUSH q b") == 2
    assert server.crash_and_restart()("LRANGE q 0 -1") == [b"a", b"b"]


def test_a_failed_rewrite_with_the_aof_off_refuses_no_writes(start_faulty, faults):
    server = start_faulty("--appendonly", "no", "--save", "")
    client = server.connect()
    (faults / "rename").touch()
    client("BGREWRITEAOF")
    wait_for(lambda: client.info("aof_last_bgrewrite_status") == "err")
    assert client("RPUSH q a") == 1
    assert "Cannot rewrite the AOF" in server.log and "so writes are refused" not in server.log


def test_a_child_holds_nothing_and_dies_with_its_parent(start_faulty, faults):
    server = start_faulty(*LOGGED, "--save", "3600 1")
    (faults / "slow").touch()
    server.connect().pipeline([["RPUSH", "q", "a"], ["BGSAVE"]])
    pid = server.process.pid
    child = Path("/proc", Path(f"/proc/{pid}/task/{pid}/children").read_text().strip())
    wait_for(lambda: len(list((child / "fd").iterdir())) == 4)
    assert server.crash_and_restart()("LLEN q") == 1

    def is_dead():
        try:
            return "(zombie)" in (child / "status").read_text()
        except OSError:
            return True

    wait_for(is_dead)


def arrive_together(server, *requests):
    """Make the server read these (client, line) requests in one event loop iteration."""
    server.process.send_signal(signal.SIGSTOP)
    os.waitpid(server.process.pid, os.WUNTRACED)
    for client, line in requests:
        client.write(line.encode() + b"\r\n")
    server.process.send_signal(signal.SIGCONT)


@pytest.mark.parametrize(
    "policy, line, reply",
    [
        ("always", "LLEN q", 2),
        ("always", "KEYS q", [b"q"]),
        ("always", "GET q", "WRONGTYPE Operation against a key holding the wrong kind of value"),
        ("always", "EXEC", None),
        ("everysec", "RPUSHBOUND q 2 REJECT c", -1),
    ],
)
def test_a_reply_that_shows_a_write_waits_for_it(start_faulty, faults, policy, line, reply):
    server = start_faulty(*LOGGED, "--appendfsync", policy)
    operator, writer, reader = server.connect(), server.connect(), server.connect()
    writer("RPUSH q a")
    reader.pipeline([["WATCH", "q"], ["MULTI"]] if line == "EXEC" else [["PING"]])
    operator("PING")  # Otherwise epoll would report the most recent client, `reader`, first.
    (faults / "write").touch()
    arrive_together(server, (writer, "RPUSH q b"), (reader, line))
    wait_for(lambda: operator.info("aof_last_write_status") == "err")
    assert not has_reply(reader)
    (faults / "write").unlink()
    assert reader.read() == reply


def test_monitors_and_timeouts_wait_for_the_aof_too(start_faulty, faults):
    server = start_faulty(*ALWAYS)
    operator, monitor = server.connect(), server.connect()
    waiter = block(server, "BLMOVEM q to LEFT LEFT 0 EXACTLY 2 BULK")
    number = int(re.search(rb"id=(\d+).* flags=b", operator("CLIENT LIST"))[1])
    monitor("MONITOR")
    (faults / "write").touch()
    server.connect().send("RPUSH q a")
    wait_for(lambda: "Cannot write" in server.log)
    assert operator("CLIENT", "UNBLOCK", number) == 1
    assert operator("SLOWLOG GET").startswith("MISCONF")
    assert not has_reply(monitor)
    assert not has_reply(waiter)
    (faults / "write").unlink()
    assert waiter.read() is None
    assert '"RPUSH"' in monitor.read()


def test_what_came_before_always_is_fsynced_before_it_is_shown(start_faulty, faults):
    server = start_faulty(*LOGGED, "--appendfsync", "no")
    client = server.connect()
    client("RPUSH q a")
    assert client.pipeline([["CONFIG", "SET", "appendfsync", "always"], ["LLEN", "q"]])[1] == 1
    assert fsyncs_of_aof(faults)[-1] == (increment(server).stat().st_size, "loop")
    client.pipeline([["CONFIG", "SET", "appendfsync", "no"], ["RPUSH", "q", "b"]])
    server.kill()
    assert start_faulty(*ALWAYS, directory=server.directory).connect()("LLEN q") == 2
    assert fsyncs_of_aof(faults)[-1] == (increment(server).stat().st_size, "loop")


def test_an_automatic_rewrite_fsyncs_a_large_aof_off_the_loop(start_faulty, faults):
    server = start_faulty(*LOGGED, "--appendfsync", "no", "--auto-aof-rewrite-min-size", "1mb")
    client = server.connect()
    client("SET", "k", "x" * 2_000_000)
    wait_for(lambda: client.info("aof_rewrites") == 1)
    assert [where for size, where in fsyncs_of_aof(faults) if size > 0] == ["thread"]


@pytest.mark.parametrize(
    "then", ["BGREWRITEAOF", "CONFIG SET appendonly no\r\nCONFIG SET appendonly yes", "PING"]
)
@pytest.mark.parametrize("wait", ["BLPOP a b 0", "BLMMOVE to 2 b a LEFT LEFT 0"])
def test_awaited_keys_that_expire_leave_no_unit_open(start, wait, then):
    server = start(*ALWAYS)
    client = server.connect()
    fill(client, "RPUSH", "slow", 30_000)
    block(server, wait)
    lines = (
        "MULTI\nRPUSH a 1\nPEXPIRE a 1\nRPUSH b 1\nPEXPIRE b 1\n"
        + "SORT slow ALPHA LIMIT 0 0\n" * 5
        + f"EXEC\n{then}\nSET after 1\nQUIT\n"
    )
    client.write(lines.encode())
    assert client.read_to_end().endswith(b"+OK\r\n+OK\r\n")
    data = contents(server.connect())
    assert set(data) == {(0, b"slow"), (0, b"after")}
    assert contents(server.crash_and_restart()) == data


def test_failed_rewrites_do_not_fill_the_manifest(start_faulty, faults):
    def rewrite(meanwhile):
        (faults / "slow").touch()
        client.pipeline([["INCR", "n"], ["BGREWRITEAOF"], ["INCR", "n"]])
        meanwhile()
        (faults / "slow").unlink()
        wait_for(lambda: not client.info("aof_rewrite_in_progress"))

    def kill_child():
        pid = server.process.pid
        os.kill(int(Path(f"/proc/{pid}/task/{pid}/children").read_text()), signal.SIGKILL)

    server = start_faulty(*ALWAYS, program=RELEASE)
    client, manifest = server.connect(), server.directory / "appendonlydir/appendonly.aof.manifest"
    client("SELECT 3")
    for _ in range(70):
        rewrite(kill_child)
    rewrite((faults / "rename").touch)
    (faults / "rename").unlink()
    assert manifest.read_text().count("\nfile ") == 64 == len(os.listdir(manifest.parent)) - 1
    assert "was killed" in server.log
    client = server.crash_and_restart()
    assert client.pipeline([["SELECT", 3], ["GET", "n"]])[1] == b"142"
    rewrite(lambda: None)
    assert client("INCR n") == 145
    assert len(os.listdir(manifest.parent)) == 3
    assert contents(server.crash_and_restart()) == {(3, b"n"): (b"145", -1)}


def test_sequence_numbers_stay_within_what_loads(start):
    server = start(*LOGGED)
    server.stop()
    (server.directory / f"appendonlydir/appendonly.aof.{2**62 - 2}.incr.aof").touch()
    client = server.start().connect()
    assert client.pipeline([["INCR", "n"], ["BGREWRITEAOF"]])[1].startswith("ERR")
    assert server.crash_and_restart()("GET n") == b"1"


def test_a_restored_value_is_journaled_no_larger_than_loads(start):
    server = start(*LOGGED, "--appendfsync", "no", program=RELEASE)
    client = server.connect()
    client("SETRANGE", "k", 2**29 - 1, "x")
    payload = client("DUMP k")
    client.pipeline([["DEL", "k"], ["CONFIG", "SET", "rdbcompression", "no"]])
    assert client("RESTORE", "k", 0, payload) == "OK"
    assert increment(server).stat().st_size < 2 * len(payload)
    assert server.crash_and_restart()("STRLEN k") == 2**29


def test_a_very_long_result_is_journaled_in_several_commands(start):
    server = start(*LOGGED, program=RELEASE)
    client = server.connect()
    fill(client, "RPUSH", "q", 1100)
    assert client("SORT", "q", *["GET", "#"] * 1000, "STORE", "long") == 1_100_000
    assert increment(server).read_bytes().count(b"RPUSH\r\n$4\r\nlong") == 2
    assert server.crash_and_restart()("LRANGE long 1048000 -1") == [
        b"%d" % (i // 1000) for i in range(1_048_000, 1_100_000)
    ]


def test_edits_by_index_replay_without_a_search(start):
    server = start(*LOGGED, "--compression", "no")
    client = server.connect()
    fill(client, "RPUSH", "q", 30_000, b"%020d")
    client.pipeline([["LINSERTAT", "q", 20_000, "new"], ["LREMAT", "q", 14_000]])
    marker = re.search(rb"listpackd-marker:\w+", increment(server).read_bytes())[0]
    client.pipeline(  # A client that sends such commands itself gets their normal effect.
        [["RPUSH", "r", marker, "a", "b"], ["LSET", "r", 2, marker], ["LREM", "r", 1, marker]]
    )
    client.pipeline(
        [["RPUSH", "s", marker, "a", marker], ["LINSERTAT", "s", 2, "x"], ["LREM", "s", 1, marker]]
    )
    data = contents(client)
    client = server.crash_and_restart()
    size = client("MEMORY USAGE q")
    assert contents(client) == data
    assert data[0, b"r"][0] == [b"a", marker]
    assert client("LPOS q new") == 19_999
    assert client("MEMORY USAGE q") > size * 1.01  # So this was the first search to build filters.


def test_a_clients_xsetid_never_resets_the_greatest_deleted_id(start):
    server = start(*LOGGED)
    client = server.connect()
    client.pipeline([["XADD", "s", "5-1", "f", "v"], ["XDEL", "s", "5-1"]])
    assert client("XSETID s 9-0 MAXDELETEDID 0-0 ENTRIESADDED 7 MAXDELETEDID 0-0") == "OK"
    before = client("XINFO STREAM s")
    assert before[before.index(b"max-deleted-entry-id") + 1] == b"5-1"
    assert server.crash_and_restart()("XINFO STREAM s") == before
