"""Simulated power cuts: record a run of the server once, and cut it at many points.

After each cut the real server must start by itself, and hold exactly what some prefix of the
commands gives. Under `appendfsync always` that prefix has every acknowledged command. Otherwise it
has those that were acknowledged before the last completed fsync of the AOF began.

A seed fixes the commands and the random choices, but not the timing of the server's threads. So
the directory of each failed cut is kept.
"""
import argparse
import bisect
import collections
import concurrent.futures
import copy
import itertools
import random
import re
import shutil
import sys
import tempfile
import time
from pathlib import Path
from typing import Counter, Dict, Iterator, List, NamedTuple, Optional, Tuple

import workloads
from disk import Tree, read_tree, write_tree
from history import History, find_prefix
from recording import Event, Kind, read_events
from support.harness import RELEASE
from workloads import Run

# Each round records one of these, and then a recovery from one of its cuts.
ROUNDS = [
    (workloads.backlog, "everysec"),
    (workloads.backlog, "always"),
    (workloads.replica, "everysec"),
    (workloads.replica, "always"),
    (workloads.backlog, "no"),
]
MOST_CUTS_IN_ROUND = 300


class Moment(NamedTuple):
    """The time just after an event."""

    label: str  # The kind of event and its file, without numbers.
    least: int  # How many steps must survive a cut.
    most: int  # How many can.


def moments(run: Run, events: List[Event]) -> Iterator[Moment]:
    disk = copy.deepcopy(run.disk)
    reply_ends = sorted(run.steps_by_reply_bytes)
    sent = acknowledged = fsynced = run.steps_at_start
    replied = 0
    acknowledged_at_fsync: Dict[int, int] = {}  # By thread.
    acknowledged_at_creation: Dict[int, int] = {}  # By inode.
    for now, event in enumerate(events):
        disk.apply(now, event)
        name = disk.nodes[event.inode].name if event.inode in disk.nodes else ""
        if event.kind == Kind.CREATE:
            acknowledged_at_creation[event.inode] = acknowledged
        if event.kind <= Kind.RENAME:
            name = event.data.decode().replace("\0", " to ")
        elif event.kind == Kind.SENT:
            sent = event.first
        elif event.kind == Kind.SEEN:
            acknowledged = event.first
        elif event.kind == Kind.REPLY and event.first == run.port:
            replied += event.second
            whole = reply_ends[bisect.bisect_right(reply_ends, replied) - 1]
            acknowledged = run.steps_by_reply_bytes[whole]
        elif event.kind == Kind.FSYNC_BEGIN:
            acknowledged_at_fsync[event.first] = acknowledged
        elif event.kind == Kind.FSYNC_END and name.endswith(".incr.aof"):
            # An fsync promises nothing until a step has been acknowledged from that file.
            if acknowledged_at_fsync[event.first] > acknowledged_at_creation.get(event.inode, 0):
                fsynced = max(fsynced, acknowledged_at_fsync[event.first])
        label = f"{event.kind.name} {re.sub(r'[0-9]+', 'N', name)}".strip()
        yield Moment(label, acknowledged if run.policy == "always" else fsynced, sent)
    assert replied == reply_ends[-1], "the recorder has missed replies"
    assert disk.after_cut(None) == read_tree(run.directory), "the recorder has missed a call"
    assert fsynced > run.steps_at_start, "no fsync of the AOF was recognized"


def choose_cuts(timeline: List[Moment], count: int, chance: random.Random) -> List[int]:
    """Return times, in order. Half are spread evenly over the labels, so that a rare event such as
    a rename is cut as often as a common one."""
    by_label = collections.defaultdict(list)
    for now, moment in enumerate(timeline):
        by_label[moment.label].append(now)
    groups = list(by_label.values())
    chance.shuffle(groups)
    times = [
        chance.choice(group) for group in itertools.islice(itertools.cycle(groups), count // 2)
    ]
    return sorted(times + chance.choices(range(len(timeline)), k=count - len(times)))


class Round:
    def __init__(self, program: Path, seed: int, folder: Path) -> None:
        self.program, self.seed, self.folder = program, seed, folder
        self.chance = random.Random(seed)
        self.tally: Counter[str] = collections.Counter()

    def check(self, run: Run, tree: Tree, moment: Moment) -> Tuple[int, str]:
        """Start a server on `tree`. Return how many steps it has, and its server log."""
        directory = self.folder / "cut"
        write_tree(directory, tree)
        try:
            with workloads.running(self.program, directory, *workloads.FLAGS) as server:
                length = find_prefix(server.connect(), run.history.steps[: moment.most])
                assert length >= moment.least, f"it has {length} steps, and needs {moment.least}"
                return length, server.log
        finally:
            shutil.rmtree(directory)

    def cut(self, run: Run, count: int) -> Optional[Tuple[Tree, int]]:
        """Check `count` cuts. Return the files of a random good one and how many steps they hold,
        preferring one that leaves the start the most to repair."""
        events = read_events(run.recording)
        timeline = list(moments(run, events))
        disk, applied = run.disk, 0
        best, chosen = -1.0, None
        for now in choose_cuts(timeline, count, self.chance):
            for index in range(applied, now + 1):
                disk.apply(index, events[index])
            applied = now + 1
            tree = disk.after_cut(self.chance)
            self.tally["cuts"] += 1
            try:
                length, log = self.check(run, tree, timeline[now])
            except (AssertionError, EOFError, OSError) as error:
                self.report(run, tree, f"event {now} ({timeline[now].label}): {error}")
                continue
            was_torn, snapshot_won = "torn tail" in log, "Not loading" in log
            self.tally["torn tails"] += was_torn
            if (rank := was_torn + snapshot_won + self.chance.random()) > best:
                best, chosen = rank, (tree, length)
        return chosen

    def report(self, run: Run, tree: Tree, problem: str) -> None:
        self.tally["failures"] += 1
        kept = Path(tempfile.mkdtemp(prefix=f"powercut-{self.seed}-"))
        write_tree(kept, tree)
        where = f"seed {self.seed}, {run.directory.name}, appendfsync {run.policy}"
        print(f"FAILED: {where}, {problem}\n  The files are in {kept}", flush=True)

    def play(self, count: int) -> None:
        workload, policy = ROUNDS[self.seed % len(ROUNDS)]
        first = Run(self.program, self.folder / workload.__name__, policy, History(self.chance))
        workload(first)
        if survivor := self.cut(first, count - count // 4):
            tree, length = survivor
            write_tree(self.folder / "recovery", tree)
            history = History(self.chance, first.history.steps[:length])
            second = Run(self.program, self.folder / "recovery", policy, history)
            workloads.recovery(second)
            self.cut(second, count // 4)


def play_round(program: Path, seed: int, count: int) -> Counter[str]:
    with tempfile.TemporaryDirectory(prefix="powercuts-") as folder:
        game = Round(program, seed, Path(folder))
        game.play(count)
        return game.tally


def main() -> int:
    parser = argparse.ArgumentParser(prog="./dev powercuts", description=__doc__)
    parser.add_argument("--cuts", type=int, default=3000, help="how many (default: 3000)")
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    parser.add_argument("--jobs", type=int, default=2, help="rounds at once (default: 2)")
    parser.add_argument("--program", type=Path, default=RELEASE)
    options = parser.parse_args()
    rounds = max(len(ROUNDS), -(-options.cuts // MOST_CUTS_IN_ROUND))
    print(f"seed {options.seed}: {rounds} rounds", flush=True)
    began = time.monotonic()
    tally: Counter[str] = collections.Counter()
    with concurrent.futures.ProcessPoolExecutor(options.jobs) as pool:
        program, count = options.program.resolve(), -(-options.cuts // rounds)
        seeds = range(options.seed, options.seed + rounds)
        for result in [pool.submit(play_round, program, seed, count) for seed in seeds]:
            tally += result.result()
    counts = ", ".join(f"{tally[name]} {name}" for name in ("cuts", "torn tails", "failures"))
    print(f"{counts}, in {time.monotonic() - began:.0f} s")
    return 1 if tally["failures"] else 0


if __name__ == "__main__":
    sys.exit(main())
