"""The soak test: uses every feature through kills, partitions, disk faults and planned switches.

Each such event is called an upset, and the next one waits until the replica is in sync again.
traffic.py defines acknowledged, settled and in-flight jobs. No acknowledged job may be lost unless
it was in flight, no settled job may come back, and no job may appear that was never pushed. The
primary and the replica must end with the same data, and memory use must stay flat.

No rescue file may appear, except after a primary has been killed. Those files are counted.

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

from network import enter_namespace, visit
from pair import GONE, MAXMEMORY, Pair, ask
from support.drivers import LIBRARIES, drive
from support.harness import RELEASE, SANITIZED, Client, Server, catch_up, contents, wait_for
from traffic import Refused, Traffic

BUILDS = {"release": RELEASE, "sanitize": SANITIZED}
# The libraries wait for each reply, and so for a busy replica, many times for each job.
LIBRARY_JOBS, LIBRARY_JOBS_SANITIZED = 100, 20
MOST_RESIDENT = MAXMEMORY + (48 << 20)  # Up to 16 MiB may be kept for a replica that is away.
# The shortest run has the first two upsets of each list.
RESTARTS = [
    "lose primary",
    "kill replica",
    "wipe primary",
    "kill primary",
    "wipe replica",
    "stop primary",
    "stop replica",
]
FAULTS = [
    "isolate primary",
    "pause primary",
    "unlink replica",
    "hide primary",
    "failover primary",
    "switch primary",
    "isolate replica",
    "cut primary",
] + [
    f"{fault} {role}"
    for fault in ("write", "pread", "sync", "pwrite", "rename")
    for role in ("primary", "replica")
]
HARMLESS_TO_POPS = ("stop", "pause", "failover", "switch", "cut")
# A kill can come between a write to the AOF and the bookmark that says it was not acknowledged.
MAY_RESCUE = ("lose primary", "kill primary")
EAGERNESS = ["SPILL", "SPILL", "USUAL", "COMPRESS", "USUAL"]
EXCUSES = (
    "OOM",
    "MISCONF",
    "IOERR",
    "READONLY",
    "UNBLOCKED",
    "LOADING",
    "EXECABORT",
    "NOGROUP",
)


def keep_doing(step: Callable[[Client], object], pair: Pair, stop: threading.Event) -> None:
    while not stop.wait(0.05):
        try:
            with contextlib.closing(visit(pair.primary())) as client:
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


def take_rescue_files(pair: Pair) -> List[str]:
    """Return the names of the servers' rescue files, and move those out of their folders."""
    files = [file for server in pair.servers for file in server.directory.glob("rescued-*")]
    return [file.rename(f"{file.parent}-{file.name}").name for file in files]


def run_upsets(
    pair: Pair, traffic: Traffic, seconds: float, is_sanitized: bool, tally: "Counter[str]"
) -> List[int]:
    """Run the upsets. Returns the memory use of the larger server after each one."""
    restarts, faults, samples = itertools.cycle(RESTARTS), itertools.cycle(FAULTS), []
    jobs = LIBRARY_JOBS_SANITIZED if is_sanitized else LIBRARY_JOBS
    start = time.monotonic()
    for number, library in enumerate(itertools.cycle(LIBRARIES)):
        share = (time.monotonic() - start) / seconds
        if share > 1 and number >= len(LIBRARIES):
            break
        primary = pair.heal()
        for server in pair.servers:
            assert ask(server, "DEBUG", "COLD", EAGERNESS[number % len(EAGERNESS)]) == "OK"
        drive(library, primary, jobs, "enqueue")
        upset = next(restarts if number % 2 == 0 and (share < 2 / 3 or number < 4) else faults)
        what, role = upset.split()
        print(f"{time.monotonic() - start:4.0f} s: {upset}", flush=True)
        traffic.primary_may_fail = role == "primary" and what not in HARMLESS_TO_POPS
        pair.upset(what, primary if role == "primary" else pair.other(primary))
        primary = pair.heal()
        traffic.primary_may_fail = False
        rescued = take_rescue_files(pair)
        assert not rescued or upset in MAY_RESCUE, (upset, rescued)
        tally.update(f"rescue file ({upset})" for _ in rescued)
        done = drive(library, primary, jobs, "work")
        assert sorted(done) == list(range(jobs)), (library, upset)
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
        traffic.take_pops,
        traffic.take_unheard,
        traffic.take_layouts,
    ]
    for step in steps:
        while step(client) > 0:
            continue
    for name, ledger in traffic.ledgers.items():
        missing = ledger.acknowledged - ledger.done
        lost = missing - ledger.in_flight
        print(
            f"{name}: {ledger.offered:,} offered, {len(ledger.acknowledged):,} acknowledged, "
            f"{len(ledger.done):,} done, {ledger.times_done - len(ledger.done):,} again, "
            f"{len(ledger.settled):,} settled, {len(ledger.risen)} again after that, "
            f"{len(lost)} lost, {len(ledger.strangers)} from nowhere"
        )
        if name in ("pops", "unheard"):
            print(
                f"  in flight in a plain pop: {len(ledger.in_flight)}, {len(missing - lost)} lost"
            )
        assert ledger.acknowledged and (ledger.settled or name == "pops")
        assert not ledger.risen, sorted(ledger.risen)[:20]
        assert not lost, sorted(lost)[:20]
        assert not ledger.strangers, ledger.strangers[:3]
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
        traffic.pass_pops,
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
            samples = run_upsets(pair, traffic, seconds, build == "sanitize", tally)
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
    enter_namespace()
    for build in [options.build] if options.build else BUILDS:
        with tempfile.TemporaryDirectory() as temporary:
            folder = (options.keep or Path(temporary)) / build
            folder.mkdir(parents=True)
            soak(build, options.seconds, folder)


if __name__ == "__main__":
    main()
