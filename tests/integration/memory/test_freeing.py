"""Deferred work keeps up, and memory use follows the data."""
import pytest

from support.cold import MB, data_bytes
from support.harness import RELEASE, block, encode, fill, wait_for

LOGGED = ["--appendonly", "yes", "--auto-aof-rewrite-percentage", 0]


@pytest.fixture
def server(start):
    return start(*LOGGED, program=RELEASE)


@pytest.mark.parametrize(
    "churn",
    [
        ["COPY list a", "UNLINK a"],
        ["COPY set a", "SET a small"],
        ["COPY list a", "RENAME a b"],
        ["COPY set a DB 1", "SELECT 1", "FLUSHDB ASYNC", "SELECT 0"],
        ["COPY list a", "PEXPIREAT a 1"],
        ["SETRANGE a 34000000 x", "DEL a"],
    ],
    ids=" ".join,
)
def test_freeing_keeps_up_in_a_transaction_and_in_its_replay(server, client, churn):
    fill(client, "RPUSH", "list", 50_000, b"%0100d")
    fill(client, "SADD", "set", 40_000, b"%0100d")
    client.pipeline([["MULTI"], *[line.split() for line in churn] * 40, ["EXEC"]])
    assert server.peak_bytes() < 100 * MB
    assert server.crash_and_restart()("LLEN list") == 50_000
    assert server.peak_bytes() < 100 * MB


def test_expiry_keeps_up_with_transactions_in_many_databases(start):
    server = start("--databases", 300, program=RELEASE)
    client = server.connect()
    for turn in range(300):
        keys = b"".join(encode("SET", f"{turn}:{i}", "v", "PXAT", 1) for i in range(3000))
        client.write(
            b"CLIENT REPLY OFF\r\nSELECT %d\r\nMULTI\r\n%bEXEC\r\n" % (turn % 7 * 40, keys)
        )
    assert client("CLIENT REPLY ON") == "OK"
    assert client.info("expired_keys") > 800_000
    assert server.peak_bytes() < 24 * MB


@pytest.mark.parametrize("size, kept", [(100, 50), (9000, 8), (40 * MB, 0)])
def test_freed_memory_goes_back_round_after_round(start, size, kept):
    """Every `kept`th key outlives the others, and holds on to the pages around it."""
    server = start(program=RELEASE)
    client, empty = server.connect(), server.resident_bytes()
    count = 80 * MB // (size + 40) + 1
    for _ in range(2):
        for at in range(0, count, 5000):
            client.pipeline([["SETRANGE", i, size, "x"] for i in range(at, min(at + 5000, count))])
        client("UNLINK", *(i for i in range(count) if not kept or i % kept))
        if size > 4096:
            wait_for(lambda: server.resident_bytes() < empty + 32 * MB)
        client("FLUSHALL ASYNC")
        wait_for(lambda: server.resident_bytes() < empty + 6 * MB)


def test_data_is_whole_after_pages_have_gone_back_around_it(start):
    server = start("--compression", "no", program=RELEASE)  # So that there is memory to halve.
    client = server.connect()
    values = {key: b"%d." % key * (key % 9000) for key in range(0, 40_000, 13)}
    client.pipeline([["SET", *pair] for pair in values.items()])
    full = server.resident_bytes()
    client("DEL", *(key for key in values if key % 5))
    wait_for(lambda: client("RPUSH", "meanwhile", "x" * 500) and server.resident_bytes() < full / 2)
    assert all(client("GET", key) == value for key, value in values.items() if key % 5 == 0)
    assert set(client("LRANGE meanwhile 0 -1")) == {b"x" * 500}


@pytest.mark.parametrize(
    "options", ["BY h:*->f ALPHA", "BY s:* ALPHA GET # DESC", "BY nosort DESC", "BY n:*->f ALPHA"]
)
def test_sort_needs_no_more_memory_than_its_data(server, client, options):
    client.pipeline(
        [["HSET", "h:x", "f", "w" * MB], ["SET", "s:x", "w" * MB], ["HSET", "n:x", "f", 7]]
    )
    for _ in range(2000 if "nosort" in options else 1):
        client("RPUSH", "list", *"x" * 1000)
    before = server.peak_bytes()
    assert client(f"SORT list {options} LIMIT 1 2") == [b"x", b"x"]
    assert server.peak_bytes() < before + 8 * MB


def test_no_read_makes_a_write_fail(start):
    server = start(
        "--slowlog-log-slower-than", 0, "--slowlog-max-len", 10**6, "--latency-tracking no"
    )
    client = server.connect()
    client("CONFIG SET compression no")  # Compression would free memory.
    fill(client, "RPUSH", "list", 100_000, b"%050d")
    client("CONFIG", "SET", "maxmemory", data_bytes(client) + 20_000)
    names = [f"{i:0100}" for i in range(1000)]
    client("LPOS list missing")
    server.connect()("WATCH", *names)
    server.connect()("CLIENT", "SETNAME", "x" * 100_000)
    server.connect().pipeline([["MULTI"]] + [["GET", name] for name in names])
    block(server, f"BLPOP {' '.join(names)} 0")
    for _ in range(100):
        server.connect()("PING")
    assert client("RPUSH q v") == 1
    assert client.pipeline([["SET", "k", "v" * 20_000], ["RPUSH", "q", "v"]])[1].startswith("OOM")

    for other in server.clients[1:]:
        other.close()
    client.pipeline([["CONFIG", "SET", "slowlog-max-len", 0], ["FLUSHALL"]])
    # The table of watched names keeps its first 16 KiB.
    wait_for(
        lambda: client.info("mem_not_counted_for_evict") - client.info("mem_clients_normal")
        < 22_000
    )
