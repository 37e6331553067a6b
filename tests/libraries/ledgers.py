"""Runs the producer or the worker of a library's full_* driver."""
import os
import re
import signal
import subprocess

from support.drivers import RUNNERS
from support.harness import NODE_PATH, ROOT, wait_for


class Process:
    """One side of a library's driver, and the ledger that it prints."""

    def __init__(self, library, folder, port, side, **variables):
        (driver,) = (ROOT / "tests/libraries").glob(f"full_{library.lower()}.*")
        self.log = folder / f"{library}-{side}.log"
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                [RUNNERS[driver.suffix], driver, str(port), side],
                stdout=log,
                stderr=log,
                cwd=folder,
                env={**os.environ, "NODE_PATH": NODE_PATH, **variables},
                start_new_session=True,
            )

    def jobs(self, fate):
        return [int(job) for job in re.findall(rf"^{fate} (\d+)\n", self.log.read_text(), re.M)]

    def wait_for(self, condition):
        wait_for(lambda: self.process.poll() is not None or condition(), patience=60, pause=0.05)
        assert self.process.poll() is None, self.log.read_text()[-3000:]

    def close(self):
        if self.process.returncode is None:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
