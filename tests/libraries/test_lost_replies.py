"""The libraries that take jobs with a plain pop lose none to a stall, a vanished connection or a
full disk."""
import contextlib
import select
import socket
import subprocess
import threading
import time

import pytest

from ledgers import Process
from support.harness import RELEASE, Error, deafen, fill_disk, reset_on_close, wait_for

QUEUES = {"Sidekiq": "queue:default", "Celery": "celery", "RQ": "rq:queue:default"}


@pytest.fixture
def launch(tmp_path):
    with contextlib.ExitStack() as exits:
        yield lambda library, port, side, **variables: exits.enter_context(
            contextlib.closing(Process(library, tmp_path, port, side, **variables))
        )


def produce(launch, library, server, count):
    """Enqueue at least `count` jobs, and return their numbers."""
    producer = launch(library, server.port, "produce")
    producer.wait_for(lambda: len(producer.jobs("accepted")) >= count)
    producer.close()
    return set(producer.jobs("accepted"))


def finish(worker, accepted):
    worker.wait_for(lambda: accepted <= set(worker.jobs("ran")))


@pytest.mark.slow
def test_a_stall_loses_no_job(start, launch):
    server = start("--appendonly", "yes", program=RELEASE)
    accepted = {library: produce(launch, library, server, 300) for library in ["RQ", "Celery"]}
    accepted["Sidekiq"] = produce(launch, "Sidekiq", server, 1500)
    workers = {library: launch(library, server.port, "work") for library in QUEUES}
    client = server.connect()
    workers["Sidekiq"].wait_for(
        lambda: workers["Sidekiq"].jobs("ran") and not client("ZCARD schedule")
    )
    with server.frozen():
        time.sleep(16)
    for library, worker in workers.items():
        finish(worker, accepted[library])
    assert client.info("undelivered_jobs_returned") > 0


class Relay:
    """Passes connections on to a server, so that a test can make their machine vanish."""

    def __init__(self, port):
        self.listener, self.lock = socket.create_server(("127.0.0.1", 0)), threading.Lock()
        self.port, self.other_end, self.to_server = self.listener.getsockname()[1], {}, []
        self.is_closing = False
        self.thread = threading.Thread(target=self.run, args=[port])
        self.thread.start()

    def run(self, port):
        while not self.is_closing:
            with self.lock:
                for ready in select.select([self.listener, *self.other_end], [], [], 0)[0]:
                    if ready is self.listener:
                        near, far = ready.accept()[0], socket.create_connection(("127.0.0.1", port))
                        self.other_end.update({near: far, far: near})
                        self.to_server.append(far)
                    elif ready in self.other_end and not self.pass_on(ready):
                        self.drop(ready)
            time.sleep(0.0005)

    def pass_on(self, source):
        with contextlib.suppress(ConnectionError):
            data = source.recv(1 << 16)
            self.other_end[source].sendall(data)
            return data

    def drop(self, end):
        for each in (end, self.other_end[end]):
            del self.other_end[each]
            each.close()

    @contextlib.contextmanager
    def vanished(self):
        with self.lock:
            ends = [end for end in self.to_server if end in self.other_end]
            for end in ends:
                deafen(end)
            yield
            for end in ends:
                reset_on_close(end)
                self.drop(end)

    def close(self):
        self.is_closing = True
        self.thread.join()
        for each in (self.listener, *self.other_end):
            each.close()


@pytest.mark.parametrize("library, queue", QUEUES.items())
def test_a_vanished_connection_loses_no_job(start, launch, library, queue):
    server = start(program=RELEASE)
    client, accepted = server.connect(), produce(launch, library, server, 40)
    client("RENAME", queue, "aside")
    client("LMOVE", "aside", queue, "LEFT", "RIGHT")
    with contextlib.closing(Relay(server.port)) as relay:
        worker = launch(library, relay.port, "work")
        worker.wait_for(lambda: not client("EXISTS", queue, "schedule"))
        worker.wait_for(lambda: library == "RQ" or worker.jobs("ran"))
        for _ in range(10):  # The worker's pop may time out just as its connection vanishes.
            worker.wait_for(lambda: client.info("blocked_clients") > 0)
            with relay.vanished():
                client("LMOVE", "aside", queue, "LEFT", "RIGHT")
                is_taken = not client("EXISTS", queue)
            if is_taken:
                break
        wait_for(lambda: client.info("undelivered_jobs_returned") > 0)
        client("LMOVEM", "aside", queue, "LEFT", "RIGHT", "COUNT", 100_000, "BULK")
        finish(worker, accepted)


@pytest.mark.parametrize("library", QUEUES)
def test_a_full_disk_loses_no_job(start_on_small_disk, launch, library):
    server = start_on_small_disk(64, program=RELEASE)
    client, accepted = server.connect(), produce(launch, library, server, 150)
    worker = launch(library, server.port, "work")
    worker.wait_for(lambda: len(worker.jobs("ran")) > 25 and not client("ZCARD schedule"))
    filler = fill_disk(server)
    while not isinstance(client("RPUSH", "ballast", bytes(2000)), Error):
        continue
    wait_for(lambda: "MISCONF" in worker.log.read_text() or accepted <= set(worker.jobs("ran")))
    if library != "Sidekiq":
        with contextlib.suppress(subprocess.TimeoutExpired):
            worker.process.wait(3)
    filler.unlink()
    wait_for(lambda: client.info("aof_last_write_status") == "ok")
    # Celery's worker has exited with jobs that it had fetched ahead. The next one restores them.
    finish(launch(library, server.port, "work", VISIBILITY_TIMEOUT="0.001"), accepted)
