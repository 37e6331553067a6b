"""Leaves RQ jobs in every state, and prints what RQ's API says of them. See test_queue_view.py."""
import json
import os
import sys
import time
from datetime import timedelta, timezone

from redis import Redis
from rq import Queue, SimpleWorker, Worker

redis = Redis("127.0.0.1", int(os.environ["PORT"]))
mail, idle = Queue("mail", connection=redis), Queue("idle", connection=redis)
for _ in range(3):
    mail.enqueue("math.sqrt", -1)
mail.enqueue("math.sqrt", 1)
hanging = [mail.enqueue("time.sleep", 170) for _ in range(8)]
mail.enqueue("math.sqrt", 1, depends_on=hanging[-1])
for _ in range(4):
    mail.enqueue_in(timedelta(hours=1), "math.sqrt", 1)
for _ in range(2):
    idle.enqueue("math.sqrt", 1)

if os.fork() == 0:
    os.dup2(2, 1)
    SimpleWorker([mail], connection=redis).work()
    os._exit(0)
while hanging[0].id not in mail.started_job_registry:
    time.sleep(0.02)
figures = {
    queue.name: {
        "waiting": queue.count,
        "delayed": queue.scheduled_job_registry.count + queue.deferred_job_registry.count,
        "active": queue.started_job_registry.count,
        "failed": queue.failed_job_registry.count,
        "workers": len(Worker.all(queue=queue)),
        "oldest": min(job.enqueued_at for job in queue.jobs)
        .replace(tzinfo=timezone.utc)
        .timestamp()
        * 1000,
    }
    for queue in Queue.all(redis)
}
print(json.dumps(figures), flush=True)
sys.stdin.read()
