"""RQ load for the benchmark and the soak test. Each job prints its user.

usage: PORT COUNT enqueue|work
"""
import sys

import redis
from rq import Queue, SimpleWorker

client, count = redis.Redis(port=int(sys.argv[1]), host="127.0.0.1"), int(sys.argv[2])
queue = Queue(connection=client)
if sys.argv[3] == "enqueue":
    for number in range(count):
        queue.enqueue("builtins.print", f"user{number}", "@example.org")
else:
    SimpleWorker([queue], connection=client).work(burst=True, logging_level="ERROR")
    assert queue.finished_job_registry.count == count
