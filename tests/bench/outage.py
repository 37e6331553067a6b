"""A backlog that is many times larger than maxmemory."""
import itertools
import multiprocessing
import random
import time
from multiprocessing.sharedctypes import Synchronized
from typing import Callable, Iterator, List

from load import OURS, cost_of, heading, row, running, send_all, taking_priority
from support import payloads
from support.harness import Client, Server, encode, wait_for

FLAGS = ["--maxmemory", "32mb", "--spill-max", "2gb", "--appendonly", "yes"]
BATCH = 128
SHAPES = {"small": (payloads.small_jobs, 5_600_000), "large": (payloads.large_jobs, 1_120_000)}


@taking_priority()
def ping_for_ever(port: int, longest: "Synchronized[float]") -> None:
    client = Client(("127.0.0.1", port))
    while True:
        before = time.monotonic()
        client("PING")
        longest.value = max(longest.value, time.monotonic() - before)
        time.sleep(0.002)


def measure_phase(server: Server, count: int, work: Callable[[], object]) -> List[str]:
    longest: "Synchronized[float]" = multiprocessing.Value("d", 0)  # type: ignore[assignment]
    pinger = multiprocessing.Process(target=ping_for_ever, args=(server.port, longest))
    pinger.start()
    before = time.monotonic()
    cost = cost_of(server, count, work)
    pinger.kill()
    rate = count / (time.monotonic() - before)
    return [f"{rate / 1000:,.0f}k", f"{cost.nanoseconds:,.0f}", f"{longest.value * 1000:.1f}"]


def drain(client: Client, jobs: List[bytes]) -> None:
    for start in range(0, len(jobs), BATCH):
        some = jobs[start : start + BATCH]
        client.write(encode("LPOP", "q") * len(some))
        expected = b"".join(b"$%d\r\n%b\r\n" % (len(job), job) for job in some)
        assert client.input.read(len(expected)) == expected


def measure(source: Callable[[int], Iterator[bytes]], count: int) -> List[str]:
    jobs = list(itertools.islice(source(1), count))
    figures = [f"{count:,}", f"{sum(map(len, jobs)) / 2**30:.2f}"]
    with running(OURS, *FLAGS) as server:
        client = server.connect()
        pushes = (["RPUSH", "q", job] for job in jobs)
        figures += measure_phase(server, count, lambda: send_all(client, pushes, BATCH))
        figures.append(f"{client.info('list_spilled_bytes') / 2**20:,.0f}")
        wait_for(lambda: client.info("aof_rewrite_in_progress") == 0)
        chance = random.Random(1)
        removals = [["LREM", "q", 1, jobs.pop(chance.randrange(len(jobs)))] for _ in range(40)]
        removing = cost_of(server, len(removals), lambda: send_all(client, removals, 1))
        peak, before = server.peak_bytes(), time.monotonic()
        client = server.crash_and_restart()
        figures += [f"{removing.nanoseconds / 1e6:.2f}", f"{time.monotonic() - before:.1f}"]
        figures += measure_phase(server, count, lambda: drain(client, jobs))
        assert client("LLEN q") == 0
        return [*figures, f"{max(peak, server.peak_bytes()) / 2**20:.1f}"]


def outage() -> None:
    labels = [
        *("jobs", "GiB"),
        *("filling: jobs/s", "filling: ns per job", "filling: longest PING, ms"),
        *("spilled, MiB", "a cancellation, ms", "starting after a kill, s"),
        *("draining: jobs/s", "draining: ns per job", "draining: longest PING, ms"),
        "most resident, MiB",
    ]
    columns = [measure(*shape) for shape in SHAPES.values()]
    heading("An outage", "listpackd alone", *SHAPES)
    for cells in zip(labels, *columns):
        row(*cells)
