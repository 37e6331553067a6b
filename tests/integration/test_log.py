"""The append-only log: crashes, torn tails, and a disk that fails."""
import random
import select
import threading
from pathlib import Path

import pytest

from harness import RELEASE, ROOT, contents, encode, wait_for

LOGGED = ["--appendonly", "yes"]
ALWAYS = [*LOGGED, "--appendfsync", "always"]


def increment(server):
    return max(
        (server.directory / "appendonlydir").glob("*.incr.aof"),
        key=lambda path: int(path.name.split(".")[2]),
    )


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


def test_a_log_cut_at_every_byte_loads_a_clean_prefix(start):
    server = start(*LOGGED, program=RELEASE)
    client, states = server.connect(), {0: {}}
    for unit in (
        [["RPUSH", "q", "a", b"\r\n*1\r\n$4\r\nPING\r\n"]],
        [["MULTI"], ["LPOP", "q"], ["SELECT", 1], ["SET", "k", "\0"], ["EXEC"]],
        [["RPUSHBOUND", "q", 1, "EVICT", "c"]],
    ):
        client.pipeline(unit)
        states[increment(server).stat().st_size] = contents(client)
    server.kill()
    path = increment(server)
    whole = path.read_bytes()
    for cut in range(len(whole) + 1):
        path.write_bytes(whole[:cut] + bytes(100 * (cut % 7 == 0)))
        assert (
            contents(server.start().connect()) == states[max(end for end in states if end <= cut)]
        )
        assert ("torn tail" in server.log) == (path.stat().st_size < cut or cut % 7 == 0)
        server.connect()("RPUSH after x")
        assert server.crash_and_restart()("LLEN after") == 1
        server.kill()


def test_damage_in_the_middle_stops_the_start(start, prepare):
    server = start(*LOGGED)
    server.connect().pipeline([["RPUSH", "q", f"job-{i:096}"] for i in range(5)])
    server.stop()
    path = increment(server)
    whole = path.read_bytes()
    for old, new in ((b"*3", b"x3"), (b"RPUSH", b"RPISH"), (b"$100", b"$999"), (b"$100", b"$101")):
        path.write_bytes(whole.replace(old, new, 1))
        assert "at offset 23" in server.fail_to_start()
        assert path.stat().st_size == len(whole)
    path.write_bytes(whole[:-1])
    assert (
        "aof-load-truncated"
        in prepare(
            *LOGGED, "--aof-load-truncated", "no", directory=server.directory
        ).fail_to_start()
    )
    path.unlink()
    assert path.name in server.fail_to_start()
    path.with_name("appendonly.aof.manifest").unlink()
    assert "manifest is missing" in server.fail_to_start()


def test_the_log_says_what_happened(start):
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
    assert encode("LPOP", "q") + encode("SADD", "s", "m") + encode("SREM", "s", "m") in log
    assert b"PXAT" in log and b"none" not in log and log.endswith(encode("DEL", "k"))


def test_a_key_that_expires_while_the_server_is_down_stays_gone(start):
    server = start(*LOGGED)
    server.connect().pipeline(
        [["MULTI"], ["RPUSH", "q", 1], ["PEXPIRE", "q", 1], ["RPUSH", "q", 2], ["EXEC"]]
    )
    assert server.crash_and_restart()("EXISTS q") == 0


def test_turning_the_log_on_keeps_the_data(start):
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


def test_the_log_is_rewritten_as_it_grows(start):
    client = start(*LOGGED, "--auto-aof-rewrite-min-size", "10kb").connect()
    client.pipeline([["INCR", "n"]] * 1000)
    wait_for(lambda: client.info("aof_rewrites") and client.info("aof_current_size") < 10240)


@pytest.fixture
def faults(tmp_path):
    (tmp_path / "faults").mkdir()
    return tmp_path / "faults"


@pytest.fixture
def start_faulty(start, faults):
    return lambda *flags: start(
        *flags,
        env={
            "LD_PRELOAD": str(ROOT / "build/sanitize/tests/libfaults.so"),
            "FAULTS": str(faults),
            "ASAN_OPTIONS": "verify_asan_link_order=0",
        },
    )


def syncs_of_log(faults):
    lines = [line.split() for line in (faults / "synced").read_text().splitlines()]
    return [(int(size), where) for name, size, where in lines if name.endswith("incr.aof")]


def test_always_syncs_before_the_reply_and_everysec_off_the_loop(start_faulty, faults):
    server = start_faulty(*ALWAYS)
    client = server.connect()
    for _ in range(5):
        client.pipeline([["RPUSH", "q", "a"]] * 3)
        assert syncs_of_log(faults)[-1] == (increment(server).stat().st_size, "loop")
    client("CONFIG SET appendfsync everysec")
    before = len(syncs_of_log(faults))
    client("RPUSH q b")
    assert wait_for(lambda: syncs_of_log(faults)[before:]) == [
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
    assert other("LINDEX q 0") == b"a"
    assert other("SHUTDOWN").startswith("ERR Errors trying to SHUTDOWN")
    assert not has_reply(writer)
    if fault == "sync":  # The kernel may have dropped those pages, so they must be written again.
        increment(server).write_bytes(increment(server).read_bytes()[:-9] + bytes(9))
    (faults / fault).unlink()
    assert writer.read() == 2
    assert other("RPUSH q d") == 3
    assert server.crash_and_restart()("LRANGE q 0 -1") == [b"a", b"b", b"d"]


def test_a_failed_background_sync_has_the_data_written_again(start_faulty, faults):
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
    server = start_faulty("--save", "3600 1")
    client = server.connect()
    client.pipeline([["RPUSH", "q", "a"], ["SAVE"], ["RPUSH", "q", "b"]])
    old = (server.directory / "dump.rdb").read_bytes()
    (faults / fault).touch()
    client("BGSAVE")
    wait_for(lambda: client.info("rdb_last_bgsave_status") == "err")
    assert client("LPOP q").startswith("MISCONF") and client("LLEN q") == 2
    assert client("SHUTDOWN").startswith("ERR Errors trying to SHUTDOWN")
    assert (server.directory / "dump.rdb").read_bytes() == old
    (faults / fault).unlink()
    wait_for(lambda: client("RPUSH q c") == 3)
    assert server.crash_and_restart()("LLEN q") == 2


@pytest.mark.parametrize("fault", ["sync", "rename"])
@pytest.mark.parametrize("when", ["at its start", "at its end"])
def test_a_failed_rewrite_leaves_a_log_that_loads(start_faulty, faults, fault, when):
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
