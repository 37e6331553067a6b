"""The soak test: uses every feature while servers die, disks fail and primaries are switched.

Each such event is called an upset. traffic.py defines confirmed and settled jobs. No confirmed job
may be lost, no settled job may come back, and no job may appear that was never pushed. A planned
switch must also keep the jobs that were acknowledged but not confirmed. The primary and the replica
must end with the same data, and memory use must stay flat.

The last third of the run has no restarts, so that a leak has time to show. Job libraries lose the
jobs that they hold when a server dies, so their workers run between upsets, on jobs that have
waited through one. For more than half of the upsets, every value goes cold as soon as it is
written. The traffic uses TLS, as a user with limited permissions."""
import argparse
import contextlib
import itertools
import signal
import statistics
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Callable, List

from drivers import LIBRARIES, drive
from harness import RELEASE, SANITIZED, Client, Server, catch_up, contents, wait_for
from pair import GONE, MAXMEMORY, Pair, ask
from traffic import Refused, Traffic

BUILDS = {"release": RELEASE, "sanitize": SANITIZED}
LIBRARY_JOBS = 200
MOST_RESIDENT = MAXMEMORY + (40 << 20)  # Up to 16 MiB may be for a lagging replica.
RESTARTS = ["lose primary", "kill replica", "kill primary", "stop replica", "stop primary"]
FAULTS = ["switch primary", "failover primary", "cut primary"] + [
    f"{fault} {role}"
    for fault in ("write", "pread", "sync", "pwrite", "rename")
    for role in ("primary", "replica")
]
EAGERNESS = ["SPILL", "SPILL", "USUAL", "COMPRESS", "USUAL"]
EXCUSES = (
    "OOM",
    "MISCONF",
    "IOERR",
    "READONLY",
    "UNBLOCKED",
    "LOADING",
    "ERR WAIT",
    "EXECABORT",
    "NOGROUP",
)


def keep_doing(step: Callable[[Client], object], pair: Pair, stop: threading.Event) -> None:
    while not stop.wait(0.05):
        try:
            with contextlib.closing(pair.primary().visit()) as client:
                client.pipeline([["AUTH", "worker", "work"], ["SELECT", 1]])
                while not stop.wait(0.01) and client.socket.fileno() >= 0:
                    step(client)
        except GONE:
            continue
        except Refused as error:
            assert str(error).startswith(EXCUSES), error


def memory_of(server: Server, is_sanitized: bool) -> int:
    """Return resident memory, or used_memory under ASan, whose own memory would dominate."""
    if not is_sanitized:
        assert server.peak_bytes() < MOST_RESIDENT, server.peak_bytes()
        return server.resident_bytes()
    with contextlib.closing(server.visit()) as client:
        return int(client.info("used_memory"))


def run_upsets(pair: Pair, seconds: float, is_sanitized: bool, tally: "Counter[str]") -> List[int]:
    """Run the upsets. Returns the memory use of the larger server after each one."""
    restarts, faults, samples = itertools.cycle(RESTARTS), itertools.cycle(FAULTS), []
    start = time.monotonic()
    for number, library in enumerate(itertools.cycle(LIBRARIES)):
        share = (time.monotonic() - start) / seconds
        if share > 1 and number >= len(LIBRARIES):
            break
        primary = pair.heal()
        for server in pair.servers:
            assert ask(server, "DEBUG", "COLD", EAGERNESS[number % len(EAGERNESS)]) == "OK"
        drive(library, primary, LIBRARY_JOBS, "enqueue")
        with contextlib.closing(primary.visit()) as client:
            catch_up(client, pair.other(primary).connect())
        upset = next(restarts if number % 2 == 0 and (share < 2 / 3 or number < 4) else faults)
        what, role = upset.split()
        pair.upset(what, primary if role == "primary" else pair.other(primary))
        primary = pair.heal()
        done = drive(library, primary, LIBRARY_JOBS, "work")
        assert sorted(done) == list(range(LIBRARY_JOBS)), (library, upset)
        assert primary.connect()("FLUSHDB") == "OK"
        tally.update({upset: 1, f"{library} jobs": len(done)})
        samples.append(max(memory_of(server, is_sanitized) for server in pair.servers))
    return samples


def settle_accounts(pair: Pair, traffic: Traffic) -> None:
    primary = pair.heal()
    client, replica = primary.connect(), pair.other(primary).connect()
    blocks, values = client.info("list_spilled_blocks"), client.info("spilled_values")
    print(f"in the end {blocks:,} blocks and {values:,} values are spilled")
    for server in pair.servers:
        assert len(list(server.directory.glob("appendonlydir/*.spill"))) == 1
    wait_for(lambda: traffic.brief_keys_have_expired(client))
    catch_up(client, replica)
    ours, theirs = contents(client), contents(replica)
    different = [key for key in {*ours, *theirs} if ours.get(key) != theirs.get(key)]
    assert not different, [(key, ours.get(key), theirs.get(key)) for key in different[:3]]
    client("SELECT 1")
    steps: List[Callable[[Client], int]] = [
        traffic.work,
        traffic.read_stream,
        traffic.drain,
        traffic.take_large,
        traffic.take_hashes,
        traffic.take_leases,
        traffic.take_unheard,
    ]
    for step in steps:
        while step(client) > 0:
            continue
    for name, ledger in traffic.ledgers.items():
        lost = ledger.confirmed - ledger.done
        print(
            f"{name}: {ledger.offered:,} offered, {len(ledger.confirmed):,} confirmed, "
            f"{len(ledger.done):,} done, {ledger.times_done - len(ledger.done):,} again, "
            f"{len(ledger.settled):,} settled, {len(ledger.risen)} again after that, "
            f"{len(lost)} lost, {len(ledger.strangers)} from nowhere"
        )
        assert ledger.settled, sorted(ledger.risen)[:20]
        assert not ledger.risen, sorted(ledger.risen)[:20]
        assert ledger.confirmed, sorted(lost)[:20]
        assert not lost, sorted(lost)[:20]
        assert not ledger.strangers, sorted(lost)[:20]
    print(f"layouts: {traffic.layout_jobs_checked:,} jobs read back as they were stored")
    assert traffic.layout_jobs_checked > 0
    print(f"{traffic.jobs_returned:,} jobs came back from workers that vanished")
    assert traffic.jobs_returned > 0
    assert traffic.messages > 0


def soak(build: str, seconds: float, folder: Path) -> None:
    print(f"{build}, for {seconds:.0f} s", flush=True)
    traffic, stop, tally = Traffic(), threading.Event(), Counter[str]()
    steps = [
        traffic.produce,
        traffic.work,
        traffic.read_stream,
        traffic.pass_large,
        traffic.pass_hashes,
        traffic.pass_leases,
        traffic.pass_unheard,
        traffic.pass_layouts,
        traffic.swing,
        traffic.listen,
        traffic.make_noise,
    ]
    with contextlib.ExitStack() as exits, ThreadPoolExecutor(len(steps)) as pool:
        pair = Pair(BUILDS[build], folder, exits)
        threads = [pool.submit(keep_doing, step, pair, stop) for step in steps]
        try:
            samples = run_upsets(pair, seconds, build == "sanitize", tally)
        finally:
            stop.set()
        for thread in threads:
            thread.result()
        print(", ".join(f"{count} {name}" for name, count in sorted(tally.items())))
        settle_accounts(pair, traffic)
        for server in pair.servers:
            pair.end(server, signal.SIGTERM)
    size = len(samples) / 4
    quarters = [
        statistics.mean(samples[int(i * size) : int((i + 1) * size)]) / 2**20 for i in range(4)
    ]
    print("MiB by quarter:", ", ".join(f"{quarter:.1f}" for quarter in quarters))
    assert size < 4 or quarters[3] < max(quarters[:2]) * 1.25  # A short run is still filling.


def main() -> None:
    parser = argparse.ArgumentParser(prog="./dev soak", description=__doc__)
    parser.add_argument("--seconds", type=float, default=1200, help="for each build")
    parser.add_argument("--build", choices=BUILDS, help="only this one")
    parser.add_argument("--keep", type=Path, help="a folder in which the servers' files stay")
    options = parser.parse_args()
    for build in [options.build] if options.build else BUILDS:
        with tempfile.TemporaryDirectory() as temporary:
            folder = (options.keep or Path(temporary)) / build
            folder.mkdir(parents=True)
            soak(build, options.seconds, folder)


if __name__ == "__main__":
    main()
