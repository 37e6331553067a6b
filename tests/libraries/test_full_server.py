"""Real workers empty a server that their library's producer keeps full."""
import contextlib

import pytest

from ledgers import Process
from support.drivers import LIBRARIES
from support.harness import RELEASE


@pytest.mark.parametrize("library", LIBRARIES)
def test_workers_empty_a_server_that_their_producer_keeps_full(start, tmp_path, library):
    server = start("--maxmemory", "1mb", program=RELEASE)
    with contextlib.closing(Process(library, tmp_path, server.port, "produce")) as producer:
        producer.wait_for(lambda: len(producer.jobs("refused")) > 20)
        backlog = len(producer.jobs("accepted"))
        with contextlib.closing(Process(library, tmp_path, server.port, "work")) as worker:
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
