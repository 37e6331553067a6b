"""Leaves Celery jobs of several priorities, and prints Kombu's count. See test_queue_view.py."""
import json
import os
import sys

from celery import Celery

app = Celery("seen", broker=f"redis://127.0.0.1:{os.environ['PORT']}")
for priority in (0, 0, 0, 3, 6, 9, 9):
    app.send_task("job", queue="mail", priority=priority)
for _ in range(2):
    app.send_task("job", queue="idle")
with app.connection() as connection:
    figures = {
        name: {
            "waiting": connection.default_channel.queue_declare(name, passive=True).message_count
        }
        for name in ("mail", "idle")
    }
print(json.dumps(figures), flush=True)
sys.stdin.read()
