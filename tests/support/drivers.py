"""Runs real job libraries, which enqueue or process some jobs and then exit."""
import os
import re
import subprocess
import sys
from typing import List

from support.harness import NODE_PATH, ROOT, Server

RUNNERS = {".py": sys.executable, ".rb": "ruby", ".js": "node"}
LIBRARIES = {
    "Sidekiq": "load_sidekiq.rb",
    "RQ": "load_rq.py",
    "Celery": "load_celery.py",
    "BullMQ": "load_bullmq.js",
}


def drive(library: str, server: Server, count: int, step: str, *options: str) -> List[int]:
    """Run one step of a library's driver. Returns the numbers of the jobs that ran, from 0."""
    driver = ROOT / "tests/libraries" / LIBRARIES[library]
    result = subprocess.run(
        [RUNNERS[driver.suffix], driver, str(server.plain_port), str(count), step, *options],
        capture_output=True,
        text=True,
        cwd=server.directory,
        env={**os.environ, "NODE_PATH": NODE_PATH},
        timeout=120 + count / 20,
    )
    assert result.returncode == 0, result.stdout[-2000:] + result.stderr[-2000:]
    return [int(number) for number in re.findall(r"^user(\d+)", result.stdout, re.MULTILINE)]
