"""Real workers empty a server that their library's producer keeps full."""
import contextlib
import os
import re
import signal
import subprocess

import pytest

from drivers import LIBRARIES
from harness import RELEASE, ROOT, TOOLS, wait_for


class Process:
    """One side of a library's driver, and the ledger that it prints."""

    def __init__(self, library, server, side):
        (driver,) = (ROOT / "tests/libraries").glob(f"full_{library.lower()}.*")
        self.log = server.directory / f"{side}.log"
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                [LIBRARIES[library][0], driver, str(server.plain_port), side],
                stdout=log,
                stderr=log,
                cwd=server.directory,
                env={**os.environ, "NODE_PATH": str(TOOLS / "node/node_modules")},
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


@pytest.mark.parametrize("library", LIBRARIES)
def test_workers_empty_a_server_that_their_producer_keeps_full(start, library):
    server = start("--maxmemory", "1mb", program=RELEASE)
    with contextlib.closing(Process(library, server, "produce")) as producer:
        producer.wait_for(lambda: len(producer.jobs("refused")) > 20)
        backlog = len(producer.jobs("accepted"))
        with contextlib.closing(Process(library, server, "work")) as worker:
            worker.wait_for(lambda: len(worker.jobs("ran")) >= backlog)
            producer.wait_for(lambda: len(producer.jobs("accepted")) > backlog)
            producer.close()
            accepted, refused = set(producer.jobs("accepted")), set(producer.jobs("refused"))
            worker.wait_for(lambda: accepted <= set(worker.jobs("ran")))
    ran = worker.jobs("ran")
    print(f"{library}: {backlog} waiting, {len(accepted)} accepted, {len(refused)} refused")
    assert len(ran) == len(set(ran))
    assert not refused & set(ran)
    errors = [line for line in worker.log.read_text().splitlines() if "maxmemory" in line]
    # BullMQ looks for stalled jobs with a script, before it has taken any job.
    assert len(errors) <= (library == "BullMQ"), errors
