"""A worker that loses no job, whenever it is killed. usage: worker.py NAME [PORT]"""
import sys

import redis

server = redis.Redis(port=int(sys.argv[2]) if len(sys.argv) > 2 else 6379, decode_responses=True)
busy = f"busy:{sys.argv[1]}"

# What an earlier worker of this name left unfinished goes back to the front of the queue.
while server.lmove(busy, "jobs", "LEFT", "RIGHT") is not None:
    pass

while True:
    job = str(server.blmove("jobs", busy, 0, "RIGHT", "LEFT"))
    sys.stdout.write(f"{job}\n")  # The work. After a crash it may be done twice.
    sys.stdout.flush()
    server.lrem(busy, 1, job)
