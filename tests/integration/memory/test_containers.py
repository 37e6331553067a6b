"""A server fits the memory of its container. In a mount namespace of its own it sees a container's
files. Nothing enforces the limit in them, so the tests look at the peak of resident memory."""
import itertools
import random
import select
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.cold import MB, TEXTS, fill_queues
from support.harness import RELEASE, Error, catch_up, encode, follow, has_mount_namespaces, wait_for

LIMIT = 64 * MB
SAVING = ["--save", "3600 1"]
NO_ROOM = "ERR not enough memory is free for this command; read or write large data in pages"
NOT_RUN = "ERR not run, since an earlier command in the transaction lacked room"
CGROUPS = {
    "v1": ("4:memory:/a/b", "memory/a", "memory.limit_in_bytes"),
    "v2": ("0::/a/b", "a", "memory.max"),
    "high": ("0::/a/b", "a", "memory.high"),
}


@pytest.fixture
def contain(prepare, tmp_path):
    """Provide a function that starts a server in a container, with the limit in a file."""
    if not has_mount_namespaces():
        pytest.skip("mount namespaces are not allowed here")
    (tmp_path / "limit").write_text(str(LIMIT))

    def make(*flags, cgroup="v2", prepare=prepare):
        line, folder, name = CGROUPS[cgroup]
        setup = f"""mount -t tmpfs none /sys/fs/cgroup; cd /sys/fs/cgroup; mkdir -p {folder}/b
            ln -s {tmp_path}/limit {folder}/{name}; echo max >{folder}/b/{name}; echo {line} >own
            mount --bind own /proc/$$/cgroup; cd "$OLDPWD"; exec "$@" """
        prefix = ["unshare", "-rm", "sh", "-ec", setup, "sh"]
        return prepare(*flags, prefix=prefix, program=RELEASE).start()

    return make


def job(number, size=4000):
    return random.Random(number).randbytes(size)


def run_all(client, commands):
    """Run commands in batches until one fails. Return how many have succeeded, and that error."""
    commands, done = iter(commands), 0
    while batch := list(itertools.islice(commands, 100)):
        for reply in client.pipeline(batch):
            if isinstance(reply, Error):
                return done, reply
            done += 1
    return done, None


def fill_a_set(client):
    members = ([f"{i}:{j}" for j in range(100)] for i in itertools.count())
    return run_all(client, (["SADD", "set", *some] for some in members))


@pytest.mark.parametrize("maxmemory", ["auto", "1gb", 0])
def test_loading_a_long_list_keeps_within_the_container(contain, maxmemory):
    server = contain(*SAVING, "--appendonly no", "--maxmemory", maxmemory)
    copies = LIMIT // sum(map(len, TEXTS[:1000])) + 1
    assert run_all(server.connect(), [["RPUSH", "q", *TEXTS[:1000]]] * copies) == (copies, None)
    assert server.connect()("SAVE") == "OK"
    assert server.crash_and_restart()("LLEN q") == copies * 1000
    assert server.peak_bytes() < LIMIT * 0.6


def test_loading_many_short_lists_spills_none_that_fit(contain):
    server = contain(*SAVING, "--appendonly no")
    assert fill_queues(server.connect(), 1000, 150) > server.connect().info("memory_target")
    assert server.connect()("SAVE") == "OK"
    assert server.crash_and_restart().info("list_spilled_blocks") == 0


@pytest.mark.parametrize("cgroup", CGROUPS)
def test_the_limits_follow_the_container(contain, tmp_path, cgroup):
    client = contain(*SAVING, cgroup=cgroup).connect()
    names = "available_memory", "memory_target", "maxmemory"
    assert [round(client.info(name) / MB) for name in names] == [64, 21, 39]
    (tmp_path / "limit").write_text(str(200 * MB))
    wait_for(lambda: [round(client.info(name) / MB) for name in names] == [200, 75, 141])
    assert client("CONFIG SET maxmemory 40%") == "OK"
    assert client.info("maxmemory") == client.info("memory_target") == 80 * MB


@pytest.mark.parametrize(
    "flags, maxmemory, spills",
    [
        (SAVING, 39, True),
        (["--appendonly yes"], 39, True),
        ([], 39, False),
        (["--spill-max 1gb"], 39, True),
        ([*SAVING, "--spill-max 0"], 39, False),
        ([*SAVING, "--maxmemory 30mb"], 30, False),
        ([*SAVING, "--maxmemory 0"], 0, False),
    ],
    ids=str,
)
def test_a_written_setting_keeps_its_meaning(contain, flags, maxmemory, spills):
    client = contain(*flags).connect()
    assert round(client.info("maxmemory") / MB) == maxmemory
    _, error = run_all(client, (["RPUSH", "q", job(i)] for i in range(12_000)))
    assert (client.info("list_spilled_bytes") > 0) == (client.info("spill_max") > 0) == spills
    assert error is None if spills or not maxmemory else error.startswith("OOM")


def test_a_backlog_outlasts_an_outage_a_save_a_sync_and_a_kill(contain):
    server, replica, count = contain(*SAVING), contain(*SAVING), 40_000
    client = server.connect()
    assert run_all(client, (["RPUSH", "q", job(i)] for i in range(count))) == (count, None)
    follow(replica.connect(), server.port)
    assert client("SAVE") == "OK"
    assert max(server.peak_bytes(), replica.peak_bytes()) < LIMIT
    replica.kill()
    client = server.crash_and_restart()
    for first in range(0, count, 500):
        assert client("LPOP q 500") == [job(i) for i in range(first, first + 500)]
    assert server.peak_bytes() < LIMIT


def test_writes_are_refused_only_near_the_real_limit(contain):
    server = contain(*SAVING)
    client = server.connect()
    assert "Cannot spill: what is left has to stay in memory" in fill_a_set(client)[1]
    assert LIMIT * 0.6 < server.peak_bytes() < LIMIT * 0.8
    for line in (
        "SMEMBERS set",
        "SUNION set",
        "SPOP set 10000000",
        "DUMP set",
        "SORT_RO set ALPHA",
    ):
        assert client(line) == NO_ROOM, line
    count = client("SCARD set")
    assert server.peak_bytes() < LIMIT
    assert server.crash_and_restart()("SCARD set") == count
    assert server.peak_bytes() < LIMIT


def test_writes_wait_while_a_save_has_used_up_the_memory(contain, prepare_faulty, faults):
    server = contain(*SAVING, "--appendonly no", prepare=prepare_faulty)
    client, writer = server.connect(), server.connect()
    batches = fill_a_set(client)[0]
    (faults / "slow").touch()
    client("BGSAVE")
    sent = 0
    while not client.info("blocked_clients"):
        if sent:
            assert writer.read() > 0
        writer.send("SREM", "set", *(f"{i}:{sent}" for i in range(batches)))
        sent += 1
        wait_for(lambda: client.info("blocked_clients") or is_readable(writer))
    assert "Writes wait for the background save" in server.log
    assert client.pipeline([["PING"], ["PUBLISH", "__sentinel__:hello", "x"]]) == ["PONG", 0]
    (faults / "slow").unlink()
    assert writer.read() == batches


def is_readable(client):
    return bool(select.select([client.socket], [], [], 0)[0])


TOO_LARGE = {
    "RPUSH big": [
        "LRANGE big 0 -1",
        "DUMP big",
        "SORT big ALPHA",
        "SORT big BY nosort STORE copy",
        "LPOP big 100000",
        "RPOP big 100000",
        "LMPOP 1 big RIGHT COUNT 100000",
        "LMOVEM big copy LEFT RIGHT COUNT 100000 BULK",
    ],
    "XADD big * job": [
        "XRANGE big - +",
        "XREVRANGE big + -",
        "XREAD STREAMS big 0",
        "XINFO STREAM big FULL COUNT 0",
        "XREADGROUP GROUP group worker STREAMS big >",
        "XREADGROUP GROUP group worker NOACK STREAMS big >",
        "DUMP big",
    ],
    "HSET big {}": ["HGETALL big", "HVALS big", "HSCAN big 0 COUNT 100000", "DUMP big"],
    "ZADD big {}": ["ZRANGE big 0 -1", "ZPOPMIN big 100000", "ZMPOP 1 big MAX COUNT 100000"],
}


@pytest.mark.parametrize("adding", TOO_LARGE)
@pytest.mark.parametrize("flags", [SAVING, ["--maxmemory 0"]], ids=["spilled", "compressed"])
def test_a_command_on_more_than_the_memory_gets_an_error(contain, adding, flags):
    server = contain(*flags)
    client = server.connect()
    lines = ([*adding.format(i).split(), job(i, 400) + bytes(3400)] for i in range(20_000))
    assert run_all(client, lines) == (20_000, None)
    client("XGROUP CREATE big group 0")
    changes = client.info("rdb_changes_since_last_save")
    for line in TOO_LARGE[adding]:
        assert client(line) == NO_ROOM, line
        assert client.pipeline([["MULTI"], line.split(), ["ECHO", "x"], ["EXEC"]])[-1] == [
            NO_ROOM,
            b"x",
        ]
        assert "not enough memory" in client(
            "EVAL", "return redis.call(unpack(ARGV))", 0, *line.split()
        )
    assert client.info("rdb_changes_since_last_save") == changes
    assert server.peak_bytes() < LIMIT


def test_pending_entries_are_claimed_in_pages(contain):
    server = contain(*SAVING)
    client = server.connect()
    client("XGROUP CREATE s group 0 MKSTREAM")
    run_all(client, (["XADD", "s", f"1-{i}", "job", job(i)] for i in range(1, 20_001)))
    while client("XREADGROUP GROUP group worker COUNT 500 STREAMS s >"):
        pass
    ids = [f"1-{i}" for i in range(1, 20_001)]
    for words in (
        "XREADGROUP GROUP group worker STREAMS s 0".split(),
        "XREADGROUP GROUP group other CLAIM 0 STREAMS s >".split(),
        "XAUTOCLAIM s group other 0 0 COUNT 100000".split(),
        ["XCLAIM", "s", "group", "other", 0, *ids],
        ["XDEL", "s", *ids],
    ):
        assert client(*words) == NO_ROOM, words[:5]
    assert client("XPENDING s group")[3] == [[b"worker", b"20000"]]
    assert client("XLEN s") == 20_000
    assert server.peak_bytes() < LIMIT


def test_a_small_request_cannot_build_more_than_the_memory(contain, start):
    roomy = start().connect()
    roomy("SETRANGE", "zeroes", LIMIT, "x")
    server = contain()
    client = server.connect()
    client.pipeline([["SET", "value", job(0, MB)], ["RPUSH", "names", *["ue"] * 100]])
    for words in (
        ["SETRANGE", "k", LIMIT, "x"],
        ["SETBIT", "k", 8 * LIMIT, 1],
        ["BITFIELD", "k", "SET", "u8", 8 * LIMIT, 1],
        ["RESTORE", "k", 0, roomy("DUMP zeroes")],
        ["SORT", "names", "BY", "nosort", "GET", "val*", "STORE", "k"],
        ["MGET", *["value"] * 100],
        ["COMMAND", "DOCS", *["set"] * 100_000],
    ):
        assert client(*words) == NO_ROOM, words[0]
    assert "memory" in client("EVAL", "local t = {} for i = 1, 1e9 do t[i] = i end", 0)
    assert client("DBSIZE") == 2
    assert server.peak_bytes() < LIMIT


def test_the_reply_of_a_write_is_never_cut_short(contain):
    client = contain().connect()
    large = job(0, 8 * MB)
    client("RPUSH", "q", large)
    fill_a_set(client)
    assert client("LINDEX q 0") == NO_ROOM
    assert client.pipeline([["MULTI"], ["LPOP", "q", 5], ["EXEC"]])[-1] == [[large]]


@pytest.mark.parametrize("count", [1, 50_000])
def test_a_request_of_more_than_the_memory_gets_an_error(contain, count):
    server = contain(*SAVING)
    client = server.connect()
    client.write(encode("RPUSH", "q", *[bytes(LIMIT // count)] * count))
    assert client.read().endswith("not enough memory is free for a request of this size")
    assert server.connect()("DBSIZE") == 0
    assert server.peak_bytes() < LIMIT


@pytest.mark.parametrize("command", ["SUBSCRIBE news", "MONITOR"])
def test_readers_that_fall_behind_are_closed_before_memory_runs_out(contain, command):
    server = contain()
    client, readers = server.connect(), [server.connect() for _ in range(10)]
    for reader in readers:
        reader.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        reader(command)
    run_all(client, (["PUBLISH", "news", b"x" * 100_000] for _ in range(1000)))
    assert "there is no memory for its output" in server.log
    assert server.peak_bytes() < LIMIT


def test_a_replica_that_falls_behind_is_closed_before_memory_runs_out(contain, start):
    server, replica = contain(*SAVING), start(program=RELEASE)
    client, follower = server.connect(), replica.connect()
    follow(follower, server.port)
    with replica.frozen():
        assert run_all(client, (["RPUSH", "q", job(i)] for i in range(20_000))) == (20_000, None)
    catch_up(client, follower)
    assert follower("LLEN q") == 20_000
    assert server.peak_bytes() < LIMIT


def test_a_transaction_that_lacks_room_deletes_nothing_that_it_has_not_shown(contain):
    server, count = contain(*SAVING), 2000
    client = server.connect()
    run_all(client, (["RPUSH", "q", job(i, 40_000)] for i in range(count)))
    batch = [["MULTI"], ["LRANGE", "q", 0, -1], ["DEL", "q"], ["LLEN", "q"], ["EXEC"]]
    assert client.pipeline(batch)[-1] == [NO_ROOM, NOT_RUN, count]
    replies = client.pipeline([["MULTI"], *[["LPOP", "q"]] * count, ["EXEC"]])[-1]
    taken = replies.index(NO_ROOM)
    assert replies[:taken] == [job(i, 40_000) for i in range(taken)]
    assert replies.count(NOT_RUN) == count - taken - 1
    assert client("LLEN q") == count - taken
    assert server.peak_bytes() < LIMIT


def test_a_script_that_lacks_room_stores_the_job_that_it_has_taken(contain):
    server, count = contain(*SAVING), 20_000
    client = server.connect()
    run_all(client, (["RPUSH", "q", job(i)] for i in range(count)))
    requeue = "for i = 1, 1e9 do redis.call('RPUSH', 'other', redis.call('LPOP', 'q')) end"
    assert client("EVAL", requeue, 0).startswith(NO_ROOM)
    assert client("LLEN q") + client("LLEN other") == count
    assert client("EVAL", "for i = 1, 1e9 do redis.call('SET', i, i) end", 0).startswith(NO_ROOM)
    assert server.peak_bytes() < LIMIT


def test_a_full_server_hands_out_its_largest_jobs_and_restarts(contain):
    server, size = contain(*SAVING), 5 * MB
    client = server.connect()
    usual_limit = client.info("maxmemory")
    for i in range(7):
        wait_for(lambda: client.info("used_memory") < client.info("memory_target"))
        assert client("LPUSH", "q", job(i, size)) == i + 1
    wait_for(lambda: client.info("maxmemory") < usual_limit)
    assert fill_a_set(client)[1].startswith("OOM")
    assert client("EVAL", "return redis.call('RPOP', 'q')", 0) == job(0, size)
    assert client("QTAKE 1 q leases RIGHT 100000")[0][-1] == job(1, size)
    assert server.peak_bytes() < LIMIT
    client = server.crash_and_restart()
    assert server.peak_bytes() < LIMIT
    assert client("DEL q leases") == 2
    wait_for(lambda: client.info("maxmemory") == usual_limit)


def test_a_crowd_of_workers_takes_turns(contain):
    server, size = contain(*SAVING), 900_000
    client, workers = server.connect(), [server.connect() for _ in range(100)]
    for _ in workers:
        client("RPUSH", "q", job(0, size))
    with server.frozen():
        for worker in workers:
            worker.send("LPOP q")
    with ThreadPoolExecutor(len(workers)) as pool:
        assert all(pool.map(lambda worker: worker.read() == job(0, size), workers))
    assert server.peak_bytes() < LIMIT


def test_a_crowd_that_does_not_read_cannot_fill_the_memory(contain):
    server = contain(*SAVING)
    client, readers = server.connect(), [server.connect() for _ in range(100)]
    client("SET", "value", job(0, 900_000))
    for reader in readers:
        reader.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        reader.write(encode("GET", "value") * 12)
    wait_for(lambda: all(map(is_readable, readers)))
    assert client("RPUSH q job") == 1
    assert server.peak_bytes() < LIMIT


def test_clients_that_do_not_read_are_closed_when_writes_wait_for_them(contain):
    server = contain(*SAVING)
    client, readers = server.connect(), [server.connect() for _ in range(10)]
    usual_limit = client.info("maxmemory")
    for i in range(5):
        wait_for(lambda: client.info("used_memory") < client.info("memory_target"))
        client("RPUSH", "q", job(i, 5 * MB))
    wait_for(lambda: client.info("maxmemory") < usual_limit)
    for reader in readers:
        reader.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        reader.write(encode("LINDEX", "q", 0) * 3)
    wait_for(lambda: "replies that it does not read" in server.log)
    assert client("LPOP q") == job(0, 5 * MB)
