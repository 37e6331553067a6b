"""`listpackd --queues --watch`, in a pipe and on an emulated terminal."""
import contextlib
import os
import pty
import re
import select
import subprocess
import termios
import time

import pyte
import pytest

from support.harness import LISTPACKD, PATIENCE, reserved_port


@contextlib.contextmanager
def watching(port, output):
    command = [LISTPACKD, "--queues", f"redis://127.0.0.1:{port}", "--watch"]
    with subprocess.Popen(command, stdout=output, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()
    assert process.returncode == 0


def read_frame(process):
    """Return the lines of the next frame that has searched for queues."""
    lines = []
    while not (lines and lines[-1].startswith("Disk")):
        lines.append(process.stdout.readline())
        assert lines[-1]
    return read_frame(process) if "searching" in "".join(lines) else lines


def cells(frame, name, *titles):
    """Return the cells under right-aligned titles, in the row that has a name."""
    header = next(line for line in frame if titles[0] in line)
    row = next(line for line in frame if name in line.split()).rstrip().ljust(len(header))
    return [row[: header.index(title) + len(title)].rpartition("  ")[2].strip() for title in titles]


def seconds(text):
    return sum(
        int(n) * {"s": 1, "m": 60, "h": 3600}[unit] for n, unit in re.findall(r"(\d+)(\w)", text)
    )


def test_rates_plots_and_forecasts(start):
    server = start("--maxmemory 50mb")
    client, job = server.connect(), os.urandom(20)
    client("LPUSH", "plain", *[job] * 10_000), client("LPUSH short a")
    client("HSET bull:b:meta version 1"), client("SET bull:b:id 0")
    client("XGROUP CREATE s g 0 MKSTREAM"), client("XADD s * a b")
    client("XREADGROUP GROUP g c STREAMS s >")
    with watching(server.port, subprocess.PIPE) as process:
        frame, begun = read_frame(process), time.monotonic()
        assert cells(frame, "plain", "WAITING", "EMPTY IN") == ["10000", ""]
        for step in range(5):
            client.pipeline(
                [["MULTI"], ["LPUSH", "plain", *[job] * 200], ["RPOP", "plain", 600]]
                + [["INCRBY", "bull:b:id", 300], ["LPUSH", "bull:b:wait", *range(200)]]
                + [["ZADD", "bull:b:delayed", 1, f"{step}-{n}"] for n in range(100)]
                + [["RPOP", "bull:b:wait", 50], *[["XADD", "s", "*", "a", "b"]] * 100]
                + [["XREADGROUP", "GROUP", "g", "c", "COUNT", 25, "STREAMS", "s", ">"]]
                + [["SET", step, os.urandom(1 << 20)], ["EXEC"]]
            )
            frame = read_frame(process)
        taken = time.monotonic() - begun
    # The ratios do not depend on how long a step has taken.
    for name, ratio in [("plain", 3), ("b", 1 / 6), ("s/g", 1 / 4)]:
        arriving, leaving = map(float, cells(frame, name, "IN/S", "OUT/S"))
        assert leaving / arriving == pytest.approx(ratio, rel=0.3), frame
    assert 300 / taken < float(cells(frame, "plain", "IN/S")[0]) < 400
    assert cells(frame, "short", "IN/S", "OUT/S", "EMPTY IN") == ["", "", ""]
    falling, rising = (cells(frame, name, "DEPTH")[0] for name in ("plain", "b"))
    assert list(falling) == sorted(falling, reverse=True) and falling[0] + falling[-1] == "█▁"
    assert list(rising) == sorted(rising) and rising[0] + rising[-1] == "▁█"
    assert 15 <= seconds(cells(frame, "plain", "EMPTY IN")[0]) <= 10 * taken
    assert cells(frame, "b", "EMPTY IN") == [""]
    assert 30 <= seconds(cells(frame, "Memory", "FULL IN")[0]) <= 20 * taken


def test_a_count_that_has_started_again_gives_no_rate(server, client):
    client("LPUSH", "busy", *range(5000))
    with watching(server.port, subprocess.PIPE) as process:
        read_frame(process)
        assert cells(read_frame(process), "busy", "IN/S", "OUT/S") == ["0", "0"]
        client.pipeline(
            [["MULTI"], ["RPOP", "busy", 5000], ["LPUSH", "busy", *range(5001)], ["EXEC"]]
        )
        while cells(frame := read_frame(process), "busy", "WAITING") != ["5001"]:
            pass
    assert cells(frame, "busy", "IN/S", "OUT/S") == ["", ""]


def test_it_fits_the_terminal_and_outlasts_the_server(start):
    server = start("--appendonly yes")
    client = server.connect()
    client.pipeline([["RPUSH", f"q{n}", "job"] for n in range(40)])
    client("RPUSH", "\x1b[2J\r\n\x1b]0;title\a", 1, 2), client("RPUSH", "long" * 50, 1, 2, 3)
    ours, theirs = pty.openpty()
    screen = pyte.HistoryScreen(80, 24)
    stream = pyte.ByteStream(screen)

    def wait_to_see(pattern):
        deadline = time.monotonic() + PATIENCE
        while not re.search(pattern, "\n".join(line.rstrip() for line in screen.display), re.S):
            assert select.select([ours], [], [], max(deadline - time.monotonic(), 0))[
                0
            ], screen.display
            stream.feed(os.read(ours, 65536))

    termios.tcsetwinsize(theirs, (24, 80))
    with watching(server.port, theirs):
        wait_to_see(r"NAME.*EMPTY IN\n(\w+ +)?longlong\w+~ +3 .*\\x1b\[2J.*\nand 28 more\n\n.*Disk")
        assert not screen.history.top and screen.title == ""
        termios.tcsetwinsize(theirs, (14, 40))
        wait_to_see(r"\A(?:[^\n]{0,40}\n){7}and 38 more\n(?:[^\n]{0,40}\n){5}\n*\Z")
        termios.tcsetwinsize(theirs, (24, 80))
        server.kill()
        wait_to_see("cannot connect")
        server.start()
        wait_to_see(r"\d\n\n[^\n]*NAME.*and 28 more")
    os.close(ours), os.close(theirs)


def test_a_server_that_cannot_be_reached_at_first():
    with reserved_port() as port:
        command = [LISTPACKD, "--queues", f"redis://127.0.0.1:{port}", "--watch"]
        result = subprocess.run(command, capture_output=True, timeout=PATIENCE)
    assert (result.returncode, result.stdout) == (2, b"") and b"cannot connect" in result.stderr
