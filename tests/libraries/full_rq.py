"""RQ on a full server, with a forking worker. Every fifth job fails once.

usage: PORT produce|work
"""
import os
import sys

import redis
from rq import Queue, Retry, Worker, get_current_job

from flood import flood

client = redis.Redis(port=int(sys.argv[1]), host="127.0.0.1")
queue = Queue(connection=client)


def mail(number, _padding):
    if number % 5 == 0 and get_current_job().retries_left:
        raise ValueError("on purpose")
    os.write(1, f"ran {number}\n".encode())
    return number


def enqueue(number, padding):
    """Only some jobs keep a result. RQ keeps the job with it, so no room would come free."""
    result_ttl = 500 if number % 3 == 0 else 0
    queue.enqueue("__main__.mail", number, padding, retry=Retry(max=1), result_ttl=result_ttl)


if sys.argv[2] == "produce":
    flood(enqueue)
else:
    Worker([queue], connection=client).work(logging_level="ERROR")
