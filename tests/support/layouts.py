"""How job libraries store a backlog of jobs in the keyspace.

Each layout takes a seed, and yields for every job a triple: the commands that store it, a command
that reads it back, and the commands that take it away. Sizes and randomness follow what BullMQ 6.7,
RQ 1.13, Sidekiq 6.4 and Celery 5.2 write.
"""
import base64
import itertools
import json
import pickle
import random
import zlib
from collections.abc import Callable, Iterator

from support.payloads import TASKS, arguments, new_id, small_jobs

Command = list[object]
Job = tuple[list[Command], Command, list[Command]]
START_MS = 1_797_885_903_250


def compact(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))


def order(rng: random.Random) -> dict[str, object]:
    number, email = arguments(rng)
    return {
        "orderId": number,
        "email": email,
        "locale": rng.choice(["en", "de", "fr"]),
        "template": "orders/receipt-v2",
        "requestId": new_id(rng),
    }


def iso(n: int, rng: random.Random) -> str:
    return f"2026-12-24T17:{n // 60_000 % 60:02}:{n // 1000 % 60:02}.{rng.randrange(10**6):06}"


def bullmq(seed: int) -> Iterator[Job]:
    """A hash for each job, and a list of sequential ids."""
    rng = random.Random(seed)
    options = compact(
        {"removeOnComplete": 1000, "backoff": {"delay": 1000, "type": "exponential"}, "attempts": 5}
    )
    for n in itertools.count(1):
        key = f"bull:mail:{n}"
        fields = [
            "name",
            rng.choice(TASKS),
            "data",
            compact(order(rng)),
            "opts",
            options,
            "timestamp",
            START_MS + n // 3,
            "delay",
            0,
            "priority",
            0,
        ]
        yield (
            [["HSET", key, *fields], ["LPUSH", "bull:mail:wait", n]],
            ["HGETALL", key],
            [["RPOP", "bull:mail:wait"], ["HSET", key, "processedOn", START_MS + n], ["DEL", key]],
        )


def rq(seed: int) -> Iterator[Job]:
    """A hash for each job, part of it already compressed, and a list of random ids."""
    rng = random.Random(seed)
    for n in itertools.count():
        job, task, args = new_id(rng), "shop.tasks." + rng.choice(TASKS), tuple(arguments(rng))
        key, when = f"rq:job:{job}", iso(n, rng) + "Z"
        fields = [
            "created_at",
            when,
            "data",
            zlib.compress(pickle.dumps((task, None, args, {}), 5)),
            "success_callback_name",
            "",
            "failure_callback_name",
            "",
            "started_at",
            "",
            "ended_at",
            "",
            "last_heartbeat",
            "",
            "worker_name",
            "",
            "origin",
            "default",
            "description",
            f"{task}{args}",
            "enqueued_at",
            when,
            "timeout",
            180,
            "status",
            "queued",
        ]
        yield (
            [["HSET", key, *fields], ["RPUSH", "rq:queue:default", job]],
            ["HGETALL", key],
            [["LPOP", "rq:queue:default"], ["HSET", key, "status", "started"], ["DEL", key]],
        )


def retries(seed: int) -> Iterator[Job]:
    """Sidekiq's retry set: whole jobs as the members of one sorted set, due in no order."""
    rng = random.Random(seed)
    for text in small_jobs(seed):
        job = json.loads(text)
        job.update(
            error_message="Failed to open TCP connection to api.example.com:443",
            error_class="Errno::ECONNREFUSED",
            failed_at=job["enqueued_at"] + rng.random(),
            retry_count=rng.randrange(8),
        )
        member = compact(job)
        yield (
            [["ZADD", "retry", job["failed_at"] + rng.randrange(3600), member]],
            ["ZSCORE", "retry", member],
            [["ZREM", "retry", member]],
        )


def results(seed: int) -> Iterator[Job]:
    """Celery's results: a string with an expiry time for each job."""
    rng = random.Random(seed)
    for n in itertools.count():
        task = new_id(rng)
        key = f"celery-task-meta-{task}"
        value = json.dumps(
            {
                "status": "SUCCESS",
                "result": arguments(rng)[1],
                "traceback": None,
                "children": [],
                "date_done": iso(n, rng),
                "task_id": task,
            }
        )
        yield [["SETEX", key, 86_400, value]], ["GET", key], [["DEL", key]]


def one_hash(seed: int) -> Iterator[Job]:
    """All jobs as the values of one hash, and a list of their ids."""
    rng = random.Random(seed)
    for n in itertools.count():
        job = new_id(rng)
        value = compact(
            {
                "queue_name": "default",
                "actor_name": rng.choice(TASKS),
                "args": [],
                "kwargs": order(rng),
                "options": {"redis_message_id": job},
                "message_id": new_id(rng),
                "message_timestamp": START_MS + n // 3,
            }
        )
        yield (
            [["HSET", "default.msgs", job, value], ["RPUSH", "default", job]],
            ["HGET", "default.msgs", job],
            [["LPOP", "default"], ["HDEL", "default.msgs", job]],
        )


def stream(seed: int) -> Iterator[Job]:
    """One stream, with a serialized message in each entry."""
    rng = random.Random(seed)
    for n in itertools.count():
        entry = f"{START_MS + n // 3}-{n % 3}"
        headers = {
            "type": "App\\Message\\" + rng.choice(TASKS),
            "Content-Type": "application/json",
            "trace": base64.b64encode(rng.randbytes(12)).decode(),
        }
        message = compact({"body": compact(order(rng)), "headers": headers})
        yield (
            [["XADD", "messages", entry, "message", message]],
            ["XRANGE", "messages", entry, entry],
            [["XDEL", "messages", entry]],
        )


LAYOUTS: dict[str, Callable[[int], Iterator[Job]]] = {
    layout.__name__: layout for layout in (bullmq, rq, retries, results, one_hash, stream)
}
