"""What `--queues --listen` costs a server with 1,000 queues and 5M job keys."""
import multiprocessing
import statistics
import time
from multiprocessing.connection import Connection
from typing import List, Tuple

from load import OURS, PROGRAMS, REDIS, heading, row, running, settle, taking_priority
from support.harness import Client, Server, wait_for
from support.metrics import exporter, read_metrics

QUEUES, JOBS = 1000, 5000
# Half of the queues are BullMQ's, and half RQ's.
FILL = """
local queue, is_rq = 'q' .. ARGV[1], ARGV[1] % 2 == 1
redis.call(is_rq and 'SADD' or 'HSET', unpack(is_rq and {'rq:queues', 'rq:queue:' .. queue}
    or {'bull:' .. queue .. ':meta', 'version', 1}))
for job = 1, tonumber(ARGV[2]) do
    local id = is_rq and queue .. '-' .. job or job
    redis.call('HSET', (is_rq and 'rq:job:' or 'bull:' .. queue .. ':') .. id, 'timestamp', 1e12,
        'enqueued_at', '2026-01-01T00:00:00Z', 'data', '{"user":' .. job .. '}')
    redis.call('LPUSH', is_rq and 'rq:queue:' .. queue or 'bull:' .. queue .. ':wait', id)
end"""


def ping_until_asked(client: Client, asker: Connection) -> None:
    waits = []
    with taking_priority():
        while not asker.poll(0.001):
            begun = time.perf_counter()
            client("PING")
            waits.append(time.perf_counter() - begun)
    asker.send(sorted(waits))


def time_scrapes(server: Server) -> Tuple[float, float]:
    """Return the seconds until all queues have been found, and those of a later scrape."""
    with exporter(server, program=PROGRAMS[OURS]) as port:
        begun, scrapes = time.perf_counter(), []
        wait_for(lambda: read_metrics(port).get("listpackd_queues_found") == QUEUES, 600, 3)
        searched = time.perf_counter() - begun
        for _ in range(5):
            time.sleep(1.5)
            begun = time.perf_counter()
            read_metrics(port)
            scrapes.append(time.perf_counter() - begun)
    return searched, statistics.median(scrapes)


def measure(name: str) -> List[float]:
    with running(name) as server:
        client, (ours, theirs) = server.connect(), multiprocessing.Pipe()
        for queue in range(QUEUES):
            assert client("EVAL", FILL, 0, queue, JOBS) is None
        settle(server)
        multiprocessing.Process(target=ping_until_asked, args=(client, theirs), daemon=True).start()
        times = time_scrapes(server)
        ours.send("stop")
        waits = ours.recv()
    return [*times, waits[-len(waits) // 1000], waits[-1]]


def view() -> None:
    columns = "the search, s", "a scrape, s", "PING's p99.9, ms", "longest PING, ms"
    heading("Seeing the queues", "server", *columns)
    for name in (REDIS, OURS):
        search, scrape, *waits = measure(name)
        row(name, f"{search:.0f}", f"{scrape:.2f}", *(f"{1000 * wait:.1f}" for wait in waits))
