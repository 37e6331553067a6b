"""A worker that loses no job, whenever it is killed. usage: worker.py [PORT [LEASE_MS]]"""
import sys

import redis

PORT = int(sys.argv[1]) if len(sys.argv) > 1 else 6379
LEASE_MS = int(sys.argv[2]) if len(sys.argv) > 2 else 30_000  # Longer than any job takes.
MOST_DELIVERIES = 5


def work(job: bytes) -> None:
    """Run one job. This may be called twice for the same job, for example when a worker dies before
    acknowledging it."""
    if job.startswith(b"fail"):
        raise ValueError(job)
    sys.stdout.write(f"{job.decode()}\n")
    sys.stdout.flush()


server = redis.Redis(port=PORT)
take = f"QTAKE 1 jobs jobs:due RIGHT {LEASE_MS} BLOCK 0 DEAD jobs:dead {MOST_DELIVERIES}".split()

while True:
    for _, receipt, deliveries, job in server.execute_command(*take):
        try:
            work(job)
        except Exception as error:
            print(f"delivery {deliveries} has failed: {error!r}", file=sys.stderr)
            backoff_ms = 100 * 2 ** (deliveries - 1)
            server.execute_command("QDEFER", "jobs:due", receipt, backoff_ms)
        else:
            server.execute_command("QACK", "jobs:due", receipt)
