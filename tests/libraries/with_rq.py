"""RQ, with a forking worker and its scheduler."""

import time
from datetime import timedelta

import redis
from rq import Queue, Retry, Worker, get_current_job
from rq.command import send_shutdown_command, send_stop_job_command
from rq.job import Job
from rq.results import Result

from scenario import RUN, URL, WorkerProcess, check, equal, run, step, until

client = redis.Redis.from_url(URL)
high, low, idle = (Queue(f"{RUN}-{name}", connection=client) for name in ("high", "low", "idle"))


def add(a, b):
    return a + b


def note(word):
    client.rpush(f"{RUN}:order", word)
    return time.time()


def fail(times):
    if client.incr(f"{RUN}:tries:{get_current_job().id}") <= times:
        raise ValueError("on purpose")
    return "recovered"


def linger():
    job = get_current_job()
    job.meta["progress"] = 50
    job.save_meta()
    time.sleep(30)


def worker():
    Worker([high, low], name=RUN, connection=client).work(with_scheduler=True)


def reaches(job, status):
    until(f"{job.func_name} to be {status}", lambda: job.get_status() == status)
    return Job.fetch(job.id, connection=client)


def scenario():
    # The worker is this file too, so it finds the functions in __main__.
    step("enqueue and cancel")
    last = low.enqueue("__main__.note", "low")
    cancelled = high.enqueue("__main__.note", "cancelled")
    high.enqueue("__main__.note", "high")
    high.enqueue("__main__.note", "front", at_front=True)
    cancelled.cancel()
    equal((high.count, low.count, high.canceled_job_registry.count), (2, 1, 1))

    step("start a worker")
    process = WorkerProcess()
    reaches(last, "finished")
    equal([each.name for each in Worker.all(queue=high)], [RUN])

    step("priority")
    equal(client.lrange(f"{RUN}:order", 0, -1), [b"front", b"high", b"low"])

    step("result")
    job = reaches(high.enqueue("__main__.add", 2, 3), "finished")
    equal((job.return_value(), job.latest_result().type), (5, Result.Type.SUCCESSFUL))
    equal(Result.count(job), 1)
    check(client.ttl(Result.get_key(job.id)) > 0, "the result does not expire")

    step("dependency")
    parent = high.create_job("__main__.add", (1, 1))
    parent.save()
    child = high.enqueue("__main__.add", 2, 2, depends_on=parent)
    equal(child.get_status(), "deferred")
    high.enqueue_job(parent)
    equal(reaches(child, "finished").return_value(), 4)

    step("delayed job")
    began = time.time()
    job = high.enqueue_in(timedelta(seconds=2), "__main__.note", "later")
    equal(job.get_status(refresh=False), "scheduled")
    check(reaches(job, "finished").return_value() - began > 0.9, "it ran early")

    step("retry")
    job = reaches(high.enqueue("__main__.fail", 2, retry=Retry(max=2)), "finished")
    equal((job.return_value(), job.retries_left), ("recovered", 0))

    step("failure and requeue")
    job = high.enqueue("__main__.fail", 1)
    until("the failure", lambda: job.id in high.failed_job_registry and job.latest_result())
    check("ValueError: on purpose" in job.latest_result().exc_string, "no traceback is kept")
    high.failed_job_registry.requeue(job.id)
    history = [each.type for each in reaches(job, "finished").results()]
    equal(history, [Result.Type.SUCCESSFUL, Result.Type.FAILED])

    step("progress, and stopping a running job")
    job = high.enqueue("__main__.linger")
    until("progress", lambda: job.get_meta().get("progress") == 50)
    send_stop_job_command(client, job.id)
    reaches(job, "stopped")

    step("empty a queue")
    jobs = [idle.enqueue("__main__.add", n, n) for n in range(3)]
    equal(idle.empty(), 3)
    equal((idle.count, Job.exists(jobs[0].id, client)), (0, False))

    step("counts")
    until("the stopped job to be filed", lambda: high.failed_job_registry.count == 1)
    equal((high.finished_job_registry.count, low.finished_job_registry.count), (8, 1))
    equal((high.scheduled_job_registry.count, high.started_job_registry.count), (0, 0))

    step("shut down by command")
    process.ends_with(0, lambda: send_shutdown_command(client, RUN))
    equal(Worker.count(queue=high), 0)


run(scenario, worker)
