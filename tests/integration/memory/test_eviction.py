"""A cache beside the queue: maxmemory with an eviction policy."""
import os
import random

import pytest

from support.cold import MB, data_bytes
from support.harness import RELEASE, catch_up, contents, follow, wait_for

POLICIES = [
    f"{which}-{how}"
    for which in ("allkeys", "volatile")
    for how in ("lru", "lfu", "random", "lrm", *["ttl"] * (which == "volatile"))
]


@pytest.fixture
def start_cache(start):
    return lambda *flags, **options: start(
        "--maxmemory 4mb", "--maxmemory-policy allkeys-lru", *flags, **options
    )


def cache(client, numbers, *options, size=4000, prefix="page"):
    for at in range(0, len(numbers), 100):
        batch = [
            ["SET", f"{prefix}:{n}", os.urandom(size), *options] for n in numbers[at : at + 100]
        ]
        assert set(client.pipeline(batch)) == {"OK"}


def cached(client, prefix="page"):
    return sorted(int(key.partition(b":")[2]) for key in client("KEYS", f"{prefix}:*"))


def add_a_queue(client):
    job = os.urandom(300)
    for n in range(100):
        client.pipeline(
            [["HSET", f"job:{n}", "data", job], ["HSET", "jobs", n, job], ["RPUSH", "queue", job]]
            + [["SADD", "set", job + b"%d" % n], ["ZADD", "due", n, job + b"%d" % n]]
            + [["XADD", "stream", "*", "a", job], ["SET", f"lock:{n}", "t" * 59], ["INCR", "count"]]
        )
    client.pipeline([["EXPIRE", key, 3600] for key in client("KEYS *")])


@pytest.mark.parametrize(
    "flags", [[], ["--compression no"], ["--spill-max 2mb", "--appendonly yes"]]
)
def test_the_oldest_strings_go_and_the_queue_stays(start_cache, flags):
    client = start_cache(*flags).connect()
    add_a_queue(client)
    queue = contents(client)
    cache(client, range(5000))
    kept = cached(client)
    assert 600 < len(kept) < 2000 and kept[-500:] == [*range(4500, 5000)] and kept[0] > 1500
    assert client.info("evicted_keys") == 5000 - len(kept) and data_bytes(client) < 4 * MB
    assert {key: value for key, value in contents(client).items() if b"page" not in key[1]} == queue


def test_every_policy_and_the_log(start, start_cache):
    assert "has no effect without a maxmemory" in start("--maxmemory-policy allkeys-lru").log
    server = start_cache("--maxmemory-policy volatile-lru", "--maxmemory 1mb")
    assert "that have an expiry time are evicted" in server.log
    client = server.connect()
    for policy in POLICIES:
        client("FLUSHALL"), client("CONFIG", "SET", "maxmemory-policy", policy)
        cache(client, range(20), prefix="lasting")
        cache(client, range(500), "EX", 3600)
        assert len(cached(client, "lasting")) == (20 if "volatile" in policy else 0), policy


def test_under_a_volatile_policy_the_expiry_time_of_now_decides(start_cache):
    client = start_cache("--maxmemory-policy volatile-lru").connect()
    cache(client, range(200), prefix="late"), cache(client, range(200), "EX", 3600, prefix="saved")
    cache(client, range(200), "EX", 3600)
    client.pipeline([["EXPIRE", f"late:{n}", 3600] for n in range(200)])
    client.pipeline([["PERSIST", f"saved:{n}"] for n in range(200)])
    cache(client, range(200, 4000), "EX", 3600)
    assert (len(cached(client, "late")), len(cached(client, "saved"))) == (0, 200)


def test_jobs_displace_the_cache_but_not_a_string_in_use(start_cache):
    client = start_cache().connect()
    config = os.urandom(500)
    client("SET", "config", config), cache(client, range(800))

    def is_full():
        assert client("GET config") == config
        return str(client("RPUSH", "q", os.urandom(20_000))).startswith("OOM")

    wait_for(is_full, pause=0)
    assert len(cached(client)) < 40 and client("LLEN q") > 180
    assert client.pipeline([["SET", "lock", "t" * 64, "NX"]] * 3) == ["OK", None, None]
    wait_for(lambda: is_full() and cached(client) == [])


@pytest.mark.parametrize("name, size", [("n" * 200, 64), ("n", 1000)])
def test_a_cache_makes_no_write_fail_in_the_last_of_the_memory(start_cache, name, size):
    client = start_cache(program=RELEASE).connect()
    while data_bytes(client) < 0.975 * 4 * MB:
        client("RPUSH", "q", os.urandom(20_000))
    script = "return redis.call('set', KEYS[1], ARGV[1])"
    for at in range(0, 4000, 100):
        sets = [["EVAL", script, 1, f"{name}{n}", os.urandom(size)] for n in range(at, at + 100)]
        assert client.pipeline([*sets, ["RPUSH", "r", 1]]) == ["OK"] * 100 + [at // 100 + 1]
        assert data_bytes(client) < 4.2 * MB


def test_uses_outlast_a_new_limit_and_an_earlier_deletion(start_cache):
    client = start_cache().connect()
    cache(client, range(50), prefix="used"), cache(client, range(100))
    client("DEL", *(f"used:{n}" for n in range(50)))
    cache(client, range(50), prefix="used"), cache(client, range(100, 400))
    for step, limit in enumerate(["9mb", "4mb", "2mb", "4mb", "4mb", "3mb"] * 3):
        client("MGET", *(f"used:{n}" for n in range(50)))
        client("CONFIG", "SET", "maxmemory", limit)
        cache(client, range(200 * step + 400, 200 * step + 600))
    assert len(cached(client, "used")) >= 48 and client.info("evicted_keys") > 3000


@pytest.mark.parametrize("make", [os.urandom, lambda size: os.urandom(size // 4).hex() * 2])
def test_a_string_that_is_used_stays(start_cache, make):
    server = start_cache()
    client, scanner = server.connect(), server.connect()
    assert scanner("CLIENT NO-TOUCH on") == scanner("CLIENT NO-EVICT on") == "OK"
    assert b" flags=eT " in scanner("CLIENT INFO")
    names = ["read", "touched", "scripted", "renewed", "scanned", "looked-at"]
    client.pipeline([["SET", name, make(4000)] for name in names])
    for at in range(0, 4000, 200):
        cache(client, range(at, at + 200))
        client("GET read"), scanner("TOUCH touched"), client("EXPIRE renewed 3600")
        client("EVAL", "return redis.call('mget', KEYS[1])", 1, "scripted")
        scanner("GET scanned"), scanner("EVAL", "return redis.call('get', KEYS[1])", 1, "scanned")
        client("EXISTS looked-at"), client("TYPE looked-at"), client("MEMORY USAGE looked-at")
    assert [name for name in names if client("EXISTS", name)] == names[:4]
    assert scanner("RESET") and b" flags=N " in scanner("CLIENT INFO")


def test_a_name_that_is_used_again_starts_anew(start_cache):
    client = start_cache().connect()
    cache(client, range(100), prefix="again"), cache(client, range(600))
    client("DEL", *(f"again:{n}" for n in range(50)))
    cache(client, range(100), prefix="again"), cache(client, range(600, 1200))
    # A few old strings may gain a turn, by sharing their bits of use with another.
    assert len(cached(client, "again")) > 95 and cached(client)[5] > 100


def test_one_order_spans_the_databases(start_cache):
    client = start_cache().connect()
    client("SELECT 1"), cache(client, range(50)), client("SELECT 2"), cache(client, range(300))
    client("FLUSHDB"), client("SWAPDB 1 3"), client("SELECT 0"), cache(client, range(2000))
    client("SELECT 3")
    assert cached(client) == []


def test_a_policy_or_a_lower_limit_takes_hold_of_old_data(start):
    server = start("--appendonly yes")
    client = server.connect()
    cache(client, range(3000)), client("RPUSH q job")
    assert client("CONFIG SET maxmemory-policy allkeys-lfu maxmemory 8mb") == "OK"
    assert client("RPUSH q job") == 2
    wait_for(lambda: data_bytes(client) < 8 * MB)
    assert 1500 < len(cached(client)) < 2100
    client("BGREWRITEAOF")
    wait_for(lambda: client.info("aof_rewrites") and not client.info("aof_rewrite_in_progress"))
    server.stop()
    server.command += ["--maxmemory", "2mb", "--maxmemory-policy", "allkeys-lru"]
    client = server.start().connect()
    assert client("RPUSH q job") == 3
    wait_for(lambda: data_bytes(client) < 2 * MB)
    assert 300 < len(cached(client)) < 520


def test_the_aof_and_replicas_follow_and_evict_nothing_themselves(start_cache, start_redis):
    server = start_cache("--appendonly yes", "--repl-backlog-size 32mb")
    client, replicas = server.connect(), [start_cache("--maxmemory 1mb"), start_redis()]
    replicas = [replica.connect() for replica in replicas]
    for replica in replicas:
        follow(replica, server.port)
    cache(client, range(2000))
    wait_for(lambda: data_bytes(client) <= 4 * MB * 63 // 64)
    expected = cached(client)
    for replica in replicas:
        catch_up(client, replica)
        assert (cached(replica), replica.info("evicted_keys")) == (expected, 0)
    server.kill()
    server.command += ["--maxmemory", "0"]
    assert cached(server.start().connect()) == expected
    replicas[0]("REPLICAOF NO ONE")
    wait_for(lambda: data_bytes(replicas[0]) < MB)
    assert cached(replicas[0])[0] > expected[0] + 500


def test_a_pause_holds_it_and_watch_sees_it(start_cache):
    server = start_cache()
    client, watcher = server.connect(), server.connect()
    cache(client, range(800)), watcher("WATCH page:0")
    client("CLIENT PAUSE 60000 WRITE"), client("CONFIG SET maxmemory 1mb")
    assert [len(cached(client)) for _ in range(20)] == [800] * 20
    client("CLIENT UNPAUSE")
    wait_for(lambda: not client("EXISTS page:0"))
    assert watcher.pipeline([["MULTI"], ["PING"], ["EXEC"]])[2] is None


def test_no_key_vanishes_within_a_script_or_a_transaction(start_cache):
    client = start_cache().connect()
    cache(client, range(1500))
    script = """local before = redis.call('dbsize')
        for n = 1, 300 do redis.call('set', 'new:' .. n, ARGV[n]) end
        return redis.call('dbsize') - before"""
    assert client("EVAL", script, 0, *(os.urandom(4000) for _ in range(300))) == 300
    sets = [["SET", f"more:{n}", os.urandom(4000)] for n in range(100)]
    replies = client.pipeline([["MULTI"], ["DBSIZE"], *sets, ["DBSIZE"], ["EXEC"]])[-1]
    assert replies[-1] - replies[0] == 100


def test_deleted_strings_are_forgotten_below_the_limit(start_cache):
    client = start_cache("--maxmemory 1gb", program=RELEASE).connect()
    before = data_bytes(client)
    cache(client, range(50_000), size=64)
    assert data_bytes(client) > before + 4 * MB
    client("FLUSHALL")
    wait_for(lambda: data_bytes(client) < before + 200_000)


def test_skewed_reads_hit_about_as_often_as_in_an_exact_lru(start_cache):
    client, rng = start_cache("--maxmemory 2mb", program=RELEASE).connect(), random.Random(1)
    reads = rng.choices(range(10_000), [1 / (rank + 1) for rank in range(10_000)], k=40_000)
    batches, misses = [reads[at : at + 100] for at in range(0, len(reads), 100)], 0
    for batch in batches:
        replies = client.pipeline([["GET", f"page:{n}"] for n in batch])
        missed = [n for n, reply in zip(batch, replies) if reply is None]
        cache(client, missed, size=1000)
        misses += len(missed)
    exact, room, exact_misses = {}, client("DBSIZE"), 0
    for n in reads:
        exact_misses += not exact.pop(n, False)
        exact[n] = True
        if len(exact) > room:
            del exact[next(iter(exact))]
    assert misses < 1.05 * exact_misses
