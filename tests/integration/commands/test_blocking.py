"""Blocked clients: disconnects, statistics, and listpackd's own blocking commands. tests/compat
covers the rest."""
import random
import socket
import subprocess
import sys
import time

import pytest

from support.harness import ROOT, block, wait_for


def test_a_timeout_is_never_early_and_lets_the_pipeline_go_on(client):
    started = time.monotonic()
    assert client.pipeline([["BLPOP", "q", 0.05], ["BLPOP", "q", 0.0001], ["PING"]]) == [
        None,
        None,
        "PONG",
    ]
    assert time.monotonic() - started >= 0.05


def test_end_of_input_cancels_a_wait_and_all_behind_it(server, client):
    leaver = server.connect()
    leaver.write(b"PING\r\nBLPOP q 0\r\nRPUSH behind a\r\n")
    leaver.socket.shutdown(socket.SHUT_WR)
    assert leaver.read_to_end() == b"+PONG\r\n"
    assert client.pipeline([["RPUSH", "q", "a"], ["LLEN", "q"], ["EXISTS", "behind"]]) == [1, 1, 0]


def test_a_waiter_that_left_in_the_same_turn_takes_nothing(server, client):
    gone, alive = block(server, "BLPOP q 0"), block(server, "BLPOP q 0")
    with server.frozen():
        client.send("RPUSH q a")
        gone.close()
    assert alive.read() == [b"q", b"a"]


def test_a_wait_that_ends_in_an_error_counts_as_failed(server, client):
    mover, popper = block(server, "BLMOVE q text LEFT LEFT 0"), block(server, "BLPOP other 0")
    client("SET text 1"), client("RPUSH q a")
    number = client("CLIENT LIST").splitlines()[-1].split()[0][3:]
    assert client("CLIENT", "UNBLOCK", number, "ERROR") == 1
    assert mover.read().startswith("WRONGTYPE")
    assert popper.read().startswith("UNBLOCKED")
    for name in ("blmove", "blpop"):
        assert client.info(f"cmdstat_{name}").endswith("failed_calls=1")


def test_a_waiter_that_cannot_be_satisfied_keeps_its_place(server, client):
    client("RPUSH q 1")
    greedy = block(server, "BLMOVEM q done LEFT RIGHT 0 EXACTLY 3 BULK")
    modest = block(server, "BLMOVEM q done LEFT RIGHT 0 EXACTLY 2 OBO")
    client("LINSERTAT q -1 2")
    assert modest.read() == [b"1", b"2"]
    late = block(server, "BLPOP q 0")
    client("RPUSHBOUND q 9 REJECT 3 4 5 6")
    assert greedy.read() == [b"3", b"4", b"5"]
    assert late.read() == [b"q", b"6"]


def test_blmmove_keeps_priorities_without_passing_earlier_waiters(server, client):
    both = [["MULTI"], ["RPUSH", "low", "l"], ["RPUSH", "high", "h"], ["EXEC"]]
    worker = block(server, "BLMMOVE busy 2 high low LEFT RIGHT 0")
    client.pipeline(both)
    assert worker.read() == b"h"
    client("DEL low")
    earlier = block(server, "BLPOP high 0")
    worker = block(server, "BLMMOVE busy 2 high low LEFT RIGHT 0")
    client.pipeline(both)
    assert (earlier.read(), worker.read()) == ([b"high", b"h"], b"l")


def test_the_example_queue_loses_no_job_while_workers_are_killed(server, client):
    def worker():
        return subprocess.Popen(
            [sys.executable, "-u", ROOT / "docs/worker.py", str(server.port), "300"], stdout=output
        )

    chance, jobs = random.Random(1), [f"job-{i}" for i in range(6000)]
    with open(server.directory / "done", "ab") as output:
        workers = {name: worker() for name in "abc"}
        try:
            for start in range(0, len(jobs), 500):
                client("LPUSH", "jobs", *jobs[start : start + 500])
                left = chance.randrange(500)
                wait_for(lambda: client("LLEN jobs") <= left)
                name = chance.choice("abc")
                workers[name].kill()
                workers[name].wait()
                workers[name] = worker()
            client("LPUSH jobs failing")
            wait_for(lambda: client("KEYS *") == [b"jobs:dead"])
            assert client("LRANGE jobs:dead 0 -1") == [b"failing"]
        finally:
            for process in workers.values():
                process.kill()
                process.wait()
    done = (server.directory / "done").read_text()
    assert all(f"{job}\n" in done for job in jobs)


@pytest.mark.parametrize(
    "waits, pushes, replies",
    [
        (["BLMOVEM b to LEFT RIGHT 0 EXACTLY 3 BULK", "a b c"], "c1 b1", [None, b"b1"]),
        (["BLPOP a 0", "a c"], "c1 a1 a2", [[b"a", b"a1"], b"a2"]),
        (["BLPOP a 0", "a c", "BLPOP c 0"], "c1 a1", [[b"a", b"a1"], b"c1", None]),
        (["a b", "b c", "c d"], "d1 c1 b1 a1", [b"a1", b"b1", b"c1"]),
        (["a b", "b a"], "b1 a1", [b"a1", b"b1"]),
        (["BLMOVE b a LEFT LEFT 0", "a b c"], "c1 b1 b2", [b"b1", b"b1"]),
        (["a c", "BLPOP a 0"], "c1 a1", [b"a1", None]),
    ],
)
def test_sources_keep_their_order_whoever_else_waits(server, client, waits, pushes, replies):
    """In `waits`, bare keys stand for a BLMMOVE from those keys. Each job in `pushes` goes to the
    key named by its first letter."""
    waiters = [
        block(
            server,
            f"BLMMOVE to {len(line.split())} {line} LEFT RIGHT 0" if line.islower() else line,
        )
        for line in waits
    ]
    client.pipeline([["MULTI"], *(["RPUSH", job[0], job] for job in pushes.split()), ["EXEC"]])
    assert client.info("blocked_clients") == replies.count(None)
    assert [reply and waiter.read() for waiter, reply in zip(waiters, replies)] == replies
