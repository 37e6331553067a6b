"""Mixed commands, expiry and disconnects for minutes: memory must stay flat, sanitizers silent."""
import argparse
import random
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import List

from commands import BY_CHANCE, EVERY_TYPE, OURS, TRANSACTIONS, Commands
from harness import RELEASE, SANITIZED, Client, Server, encode


def one_round(server: Server, commands: Commands, chance: random.Random) -> None:
    client = Client(("127.0.0.1", server.port))
    client.pipeline([*commands.take(300), ["discard"], ["select", 2]])
    for _ in range(10):
        key = f"queue:{chance.randrange(2000)}"
        jobs = [b"%0*d" % (chance.choice([8, 36, 300]), i) for i in range(chance.choice([1, 400]))]
        client.pipeline(
            [
                ["RPUSH", key, *jobs],
                ["LREM", key, 1, chance.choice(jobs)],
                ["LPOP", key, 50],
                ["PEXPIRE", key, chance.randrange(3000), "NX"],
            ]
        )
    client.write(
        chance.choice(
            [
                b"BLPOP none 0\r\n",
                b"WATCH a\r\nMULTI\r\nPING\r\n",
                b"*3\r\n$9\r\nha",
                b"MONITOR\r\n",
                b"*x\r\n",
                encode("KEYS", "*") * 50,
            ]
        )
    )
    client.close()


def soak(program: Path, seconds: float) -> bool:
    commands = Commands(1, EVERY_TYPE, TRANSACTIONS, OURS, BY_CHANCE)
    chance = random.Random(1)
    samples: List[int] = []
    with tempfile.TemporaryDirectory() as folder:
        server = Server(program, Path(folder) / "data", "--appendonly", "yes").start()
        try:
            observer, end = server.connect(), time.monotonic() + seconds
            while time.monotonic() < end:
                one_round(server, commands, chance)
                if len(samples) % 100 == 0:  # The random commands' own keys would grow for ever.
                    observer.pipeline([["SELECT", 1], ["FLUSHDB"], ["SELECT", 0], ["FLUSHDB"]])
                # Under ASan, resident memory is mostly the sanitizer's own.
                samples.append(
                    server.resident_bytes() if program == RELEASE else observer.info("used_memory")
                )
            total = observer.info("total_commands_processed")
        finally:
            status = server.stop()
        if status != 0:
            print(server.log[-4000:])
    size = len(samples) // 4
    quarters = [statistics.mean(samples[i * size : (i + 1) * size]) / 2**20 for i in range(4)]
    print(
        f"{program.parent.name}: {total:,} commands; MiB by quarter:",
        ", ".join(f"{quarter:.1f}" for quarter in quarters),
    )
    return status == 0 and quarters[3] < quarters[1] * 1.25 + 2


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="./dev soak", description=__doc__)
    parser.add_argument("--seconds", type=float, default=180, help="for each of the two builds")
    duration = parser.parse_args().seconds
    sys.exit(not all([soak(program, duration) for program in (RELEASE, SANITIZED)]))
