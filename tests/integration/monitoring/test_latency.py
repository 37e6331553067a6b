"""Finding out afterwards why the server was slow."""
import os
import re
import time
from pathlib import Path

import pytest

from support.harness import make_all_cold, wait_for

BUSY_SCRIPT = """
local function now() local time = redis.call('TIME') return time[1] * 1e3 + time[2] / 1e3 end
local stop = now() + ARGV[1]
while now() < stop do end
"""


def events(client):
    return {name.decode(): figures for name, *figures in client("LATENCY LATEST")}


def pairs(reply):
    return dict(zip(reply[::2], reply[1::2]))


def test_slow_commands_are_recorded_from_the_threshold_on(client):
    client("EVAL", BUSY_SCRIPT, 0, 30)
    assert events(client) == {}
    client("CONFIG SET latency-monitor-threshold 20"), client("EVAL", BUSY_SCRIPT, 0, 30)
    second, latest, longest = events(client)["command"]
    assert abs(second - time.time()) < 60
    assert latest == longest >= 30
    assert client("LATENCY HISTORY command") == [[second, latest]]
    assert client("LATENCY HISTORY nothing") == []
    assert client("LATENCY RESET fork nothing") == 0
    assert client("LATENCY RESET command") == 1
    assert "command" not in events(client)


def test_histograms_count_every_call(client):
    client.pipeline([["RPUSH", "q", 1]] * 1000 + [["CONFIG", "GET", "port"]])
    client("EVAL", BUSY_SCRIPT, 0, 40)
    found = {
        name: pairs(one)
        for name, one in pairs(client("LATENCY HISTOGRAM RPUSH config eval x")).items()
    }
    assert {name: one[b"calls"] for name, one in found.items()} == {
        b"rpush": 1000,
        b"config|get": 1,
        b"eval": 1,
    }
    assert found[b"rpush"][b"histogram_usec"][-1] == 1000
    limit, _ = found[b"eval"][b"histogram_usec"]
    took = int(re.search(r"usec=(\d+)", client.info("cmdstat_eval"))[1])
    assert limit / 2.1 < took <= limit

    assert client("CONFIG", "SET", "latency-tracking-info-percentiles", "0 99.5 100") == "OK"
    shown = dict(
        part.split("=") for part in client.info("latency_percentiles_usec_eval").split(",")
    )
    assert list(shown) == ["p0", "p99.5", "p100"]
    assert took <= float(shown["p0"]) == float(shown["p100"]) <= took * 1.07
    for wrong in ["101", "-1", "nan", "x", "1 " * 17]:
        assert "from 0 to 100" in client(
            "CONFIG", "SET", "latency-tracking-info-percentiles", wrong
        )
    client("CONFIG SET latency-tracking no"), client("CONFIG RESETSTAT"), client("PING")
    assert client("LATENCY HISTOGRAM") == []


def test_an_fsync_that_holds_up_replies_is_recorded(start_faulty, faults):
    server = start_faulty(
        "--appendonly yes", "--appendfsync always", "--latency-monitor-threshold 50"
    )
    client = server.connect()
    client("LATENCY RESET"), (faults / "hold").touch()
    client.send("RPUSH q job")
    wait_for((faults / "held").exists)
    time.sleep(0.06)
    (faults / "hold").unlink()
    assert client.read() == 1
    assert events(client)["aof-fsync-always"][2] >= 60


@pytest.mark.parametrize(
    "command, event", [("BGREWRITEAOF", "aof-rewrite"), ("BGSAVE", "rdb-rename")]
)
def test_the_fsyncs_that_end_a_save_are_recorded_and_logged(start_faulty, faults, command, event):
    server = start_faulty("--appendonly yes", "--latency-monitor-threshold 2000")
    client = server.connect()
    (faults / "slow").touch()
    client(command)
    # Stop the server until its child has ended, so that only the server's own fsyncs are held.
    child = Path(f"/proc/{server.process.pid}/task/{server.process.pid}/children").read_text()
    with server.frozen():
        (faults / "slow").unlink()
        wait_for(lambda: "State:\tZ" in Path(f"/proc/{child.strip()}/status").read_text())
        (faults / "hold").touch()
    wait_for((faults / "held").exists)
    time.sleep(2.01)
    (faults / "hold").unlink()
    assert events(client)[event][2] >= 2000
    assert "has held up all clients" in server.log


def test_a_rescue_snapshot_is_recorded(start, start_faulty, faults):
    primary, client = start(), start_faulty("--latency-monitor-threshold 50").connect()
    client("RPUSH q job")
    (faults / "hold").touch()
    client("REPLICAOF", "127.0.0.1", primary.port)
    wait_for((faults / "held").exists)
    time.sleep(0.06)
    (faults / "hold").unlink()
    assert events(client)["rdb-rescue"][2] >= 60


def test_an_fsync_that_falls_behind_is_counted_and_logged(start_faulty, faults):
    server = start_faulty("--appendonly yes", "--latency-monitor-threshold 1500")
    client = server.connect()
    (faults / "hold").touch()
    client("RPUSH q job")
    wait_for(lambda: client.info("aof_delayed_fsync") == 1)
    assert "has taken over 2 seconds" in server.log
    (faults / "hold").unlink()
    wait_for(lambda: "aof-fsync-background" in events(client))


def test_slow_spill_reads_are_recorded(start_faulty, faults):
    client = start_faulty("--latency-monitor-threshold 50").connect()
    make_all_cold(client)
    client("SET", "k", os.urandom(200_000))
    (faults / "crawl").touch()
    client("GET k")
    assert events(client)["spill-read"][2] >= 150


def test_the_peak_includes_memory_that_was_freed_at_once(client):
    client.pipeline([["MULTI"], ["SETRANGE", "k", 1 << 20, "x"], ["SET", "k", 1], ["EXEC"]])
    assert client.info("used_memory_peak") > 1 << 20


def test_memory_stats_agree_with_the_data(client):
    before = pairs(client("MEMORY STATS"))
    client("SET", "k", os.urandom(1 << 20)), client("SELECT 3"), client("SET other 1")
    after = pairs(client("MEMORY STATS"))
    assert after[b"keys.count"] == 2
    assert 1 << 20 <= after[b"dataset.bytes"] - before[b"dataset.bytes"] < 2 << 20
    assert after[b"dataset.bytes"] + after[b"overhead.total"] == after[b"total.allocated"]
    assert 0 < float(client.info("used_memory_peak_perc").rstrip("%")) <= 100
    assert client.info("total_system_memory") == os.sysconf("SC_PHYS_PAGES") * os.sysconf(
        "SC_PAGESIZE"
    )
