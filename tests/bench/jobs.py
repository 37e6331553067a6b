"""What job libraries send: scripts and messages."""
import selectors
import threading
from typing import List

from load import Cost, compare, heading, job, redis_benchmark, running, send_all
from support.harness import Client

# Move the jobs that are due to their queue, as a scheduler does.
PROMOTE = """
local due = redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', ARGV[1], 'LIMIT', 0, tonumber(ARGV[2]))
for _, id in ipairs(due) do
    redis.call('ZREM', KEYS[1], id)
    redis.call('LPUSH', KEYS[2], id)
    redis.call('HSET', 'meta:' .. id, 'state', 'waiting', 'promoted', ARGV[1])
end
return #due
"""


def promote(name: str, at_once: int, pipeline: int, jobs: int = 0) -> Cost:
    jobs = jobs or (200_000 if pipeline * at_once > 1 else 30_000)
    with running(name) as server:
        client = server.connect()
        send_all(client, (["ZADD", "due", 1_700_000_000_000 + i, job(i)] for i in range(jobs)))
        send_all(client, (["HSET", b"meta:" + job(i), "state", "delayed"] for i in range(jobs)))
        sha = client("SCRIPT", "LOAD", PROMOTE).decode()
        words = ["EVALSHA", sha, 2, "due", "queue", 1_800_000_000_000, at_once]
        cost = redis_benchmark(server, jobs // at_once, words, pipeline, min(50, jobs // at_once))
        assert client("LLEN queue") == jobs
        return cost


def drain(subscribers: List[Client]) -> None:
    with selectors.DefaultSelector() as selector:
        for subscriber in subscribers:
            selector.register(subscriber.socket, selectors.EVENT_READ, subscriber.socket)
        while selector.get_map():
            for key, _ in selector.select():
                if key.data.recv(1 << 20).endswith(b"!\r\n"):
                    selector.unregister(key.data)


def publish(name: str, count: int, pipeline: int) -> Cost:
    with running(name) as server:
        subscribers = [server.connect() for _ in range(count)]
        for subscriber in subscribers:
            subscriber("SUBSCRIBE events")
        reader = threading.Thread(target=drain, args=[subscribers])
        reader.start()
        requests = (30_000 if count == 1 else 10_000) * (1 if pipeline == 1 else 8)
        cost = redis_benchmark(server, requests, ["PUBLISH", "events", "x" * 64], pipeline)
        assert server.connect()("PUBLISH events !") == count
        reader.join()
        return cost


def jobs(rounds: int) -> None:
    heading("Scripts and messages", "ns per command", "Redis", "listpackd", "ratio")
    for at_once, pipeline in ((1, 1), (1, 16), (10, 1), (10, 16)):
        compare(
            f"a script that promotes {at_once}, P{pipeline}",
            rounds,
            lambda name: promote(name, at_once, pipeline),
        )
    for count, pipeline in ((1, 1), (1, 16), (100, 1), (100, 16)):
        compare(
            f"PUBLISH to {count}, P{pipeline}", rounds, lambda name: publish(name, count, pipeline)
        )
