"""Celery on a full server, with a pool of processes that store results. usage: PORT produce|work"""
import os
import sys

from celery import Celery

from flood import flood

url = f"redis://127.0.0.1:{sys.argv[1]}"
app = Celery("full", broker=url, backend=url)
app.conf.task_acks_late = True
if timeout := os.environ.get("VISIBILITY_TIMEOUT"):
    app.conf.broker_transport_options = {"visibility_timeout": float(timeout)}


@app.task(name="mail")
def mail(number, _padding):
    os.write(1, f"ran {number}\n".encode())
    return number


if sys.argv[2] == "produce":
    flood(mail.delay)
else:
    app.worker_main(["worker", "--concurrency=2", "-l", "ERROR"])
