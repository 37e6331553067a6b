"""Measure listpackd beside Redis and print Markdown tables. docs/benchmarks.md has the method."""
import argparse
import os
from pathlib import Path
from typing import Callable, Dict

import backlog
import beside
import cache
import chart
import cold
import durable
import jobs
import leases
import libraries
import limits
import memory
import outage
import replica
import scale
import secure
import speed
import stored
import streams
import sync
import view
from load import CLIENT_CORE, PEERS, PROGRAMS, REDIS, version_of


def main() -> None:
    def speed_with_chart() -> None:
        ratios = speed.speed(options.rounds, options.only)
        if ratios:
            (options.charts / "speed.svg").write_text(chart.speed(ratios))

    def waiting_with_chart() -> None:
        sizes = libraries.waiting(options.only)
        (options.charts / "waiting.svg").write_text(chart.waiting(sizes, version_of(REDIS)))

    tables: Dict[str, Callable[[], None]] = {
        "speed": speed_with_chart,
        "memory": memory.memory,
        "stalls": lambda: memory.stalls(options.rounds),
        "queue": lambda: speed.queue(options.rounds),
        "feed": lambda: speed.feed(options.rounds),
        "durable": lambda: durable.durable(options.rounds),
        "defaults": lambda: durable.defaults(options.rounds),
        "jobs": lambda: jobs.jobs(options.rounds),
        "streams": lambda: streams.streams(options.rounds),
        "replica": lambda: replica.replica(options.rounds),
        "sync": lambda: sync.sync(options.rounds),
        "leases": lambda: leases.leases(options.rounds),
        "delayed": leases.delayed,
        "secure": lambda: secure.secure(options.rounds),
        "backlog": lambda: backlog.backlog(options.rounds),
        "outage": outage.outage,
        "layouts": lambda: cold.layouts(options.rounds, options.only),
        "spilled": lambda: cold.spilled(options.only),
        "stored": lambda: stored.stored(options.rounds, options.only),
        "arrivals": lambda: cold.arrivals(options.rounds, options.only),
        "libraries": lambda: libraries.libraries(options.rounds, options.only),
        "waiting": waiting_with_chart,
        "stock": lambda: speed.stock(options.rounds),
        "unkind": lambda: limits.unkind(options.rounds),
        "scale": scale.scale,
        "view": view.view,
        "cache": cache.cache,
        "beside": lambda: beside.beside(options.rounds),
    }
    usual = ["speed", "memory", "stalls", "queue", "feed", "durable", "defaults", "jobs", "streams"]
    parser = argparse.ArgumentParser(prog="./dev bench", description=__doc__)
    parser.add_argument(
        "tables",
        nargs="*",
        metavar="TABLE",
        default=usual,
        help=f"{', '.join(tables)}, or all; by default the first {len(usual)}",
    )
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument(
        "--only", default="", help="the rows with this text, in tables that allow it"
    )
    parser.add_argument("--redis", default=PROGRAMS[REDIS], help="a Redis other than Debian's")
    parser.add_argument(
        "--other",
        action="append",
        default=[],
        metavar="NAME=PROGRAM",
        help="another server for speed, memory, libraries, waiting and beside; may be repeated",
    )
    parser.add_argument(
        "--charts",
        type=Path,
        default=Path("build"),
        help="the folder for speed.svg and waiting.svg (default: %(default)s)",
    )
    options = parser.parse_args()
    if unknown := set(options.tables) - {*tables, "all"}:
        parser.error(f"no such table: {', '.join(unknown)}")
    if any("=" not in other for other in options.other):
        parser.error("--other takes NAME=PROGRAM")
    if "beside" in options.tables and not options.other:
        parser.error("the table 'beside' needs --other")
    if not options.other:
        del tables["beside"]

    others = dict(other.split("=", 1) for other in options.other)
    PROGRAMS.update({REDIS: options.redis, **others})
    PEERS.extend(others)
    os.sched_setaffinity(0, {CLIENT_CORE})
    for name in tables if "all" in options.tables else options.tables:
        tables[name]()


if __name__ == "__main__":
    main()
