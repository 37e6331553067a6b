"""Celery load for the benchmark and the soak test. Each job prints its user.

usage: PORT COUNT enqueue|work
"""
import os
import signal
import sys

from celery import Celery

url, left = f"redis://127.0.0.1:{sys.argv[1]}", int(sys.argv[2])
app = Celery("load", broker=url, backend=url)


@app.task(name="mail")
def mail(user, domain):
    global left
    os.write(1, f"{user}\n".encode())
    if (left := left - 1) == 0:
        os.kill(os.getpid(), signal.SIGTERM)
    return user + domain


if sys.argv[3] == "enqueue":
    for number in range(left):
        mail.delay(f"user{number}", "@example.org")
else:
    app.worker_main(["worker", "--pool=solo", "--without-mingle", "-l", "ERROR"])
