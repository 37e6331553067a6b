"""The alert rules, evaluated by promtool on the metrics of real servers."""
import itertools
import json
import os
import re
import time

import pytest

from support.cold import data_bytes
from support.harness import ROOT, catch_up, fill_disk, follow, is_listened_on, make_all_cold
from support.harness import wait_for
from support.metrics import promtool, scrape

RULES = ROOT / "server/packaging/alerts.yml"
# The machine's disk is shared with other tests, so its free space, and the automatic spill space
# that follows from it, do not stay as they are.
UNSTEADY = ("listpackd_disk_left_bytes", "listpackd_spill_left_bytes")


@pytest.fixture
def expect_of_series(tmp_path):
    """Provide a function that feeds promtool an hour of metrics, a sample a minute in its notation,
    and checks that exactly the named alerts fire."""

    def check(values, *names):
        series = [{"series": name, "values": text} for name, text in values.items()]
        fired = 'group by (alertname) (max_over_time(ALERTS{alertstate="firing"}[61m]))'
        expected = [{"labels": f'{{alertname="Listpackd{name}"}}', "value": 1} for name in names]
        question = {"expr": fired, "eval_time": "60m", "exp_samples": expected}
        test = {"interval": "1m", "input_series": series, "promql_expr_test": [question]}
        path = tmp_path / "test.json"
        path.write_text(json.dumps({"rule_files": [str(RULES)], "tests": [test]}))
        promtool("test", "rules", path)

    return check


@pytest.fixture
def expect_alerts(expect_of_series):
    """Check the alerts for ten minutes of the metrics `before`, and then those `after`."""

    def check(before, after, *names):
        def part(metrics, name, minutes):
            return f"{metrics[name]:f}+0x{minutes}" if name in metrics else f"_x{minutes + 1}"

        values = {key: f"{part(before, key, 10)} {part(after, key, 50)}" for key in before | after}
        expect_of_series(values, *names)

    return check


@pytest.fixture
def expect_of_trend(expect_of_series):
    """Check the alerts for an hour in which the metrics change as from `first` to `second` in each
    minute. Those in `steady` do not change."""

    def check(first, second, *names, steady=UNSTEADY):
        steps = {key: 0 if key in steady else second[key] - first.get(key, 0) for key in second}
        expect_of_series({key: f"{second[key]:f}{steps[key]:+f}x60" for key in second}, *names)

    return check


def fill_up(client):
    wait_for(lambda: str(client("RPUSH", "q", os.urandom(20_000))).startswith("OOM"), pause=0)


def test_the_rules_are_valid_and_have_metrics_and_remedies(start, expect_alerts):
    promtool("check", "rules", RULES)
    first, second = start("--appendonly", "yes"), start()
    primary, replica = first.connect(), second.connect()
    primary("SADD queues mail"), follow(replica, first.port), catch_up(primary, replica)
    wait_for(lambda: "state=online" in primary.info("slave0"))
    healthy = scrape(first)
    expect_alerts(healthy, healthy)
    primary("LPUSH", "queue:mail", *['{"enqueued_at": 1}'] * 1000)
    rules = RULES.read_text()
    served = {name.partition("{")[0] for name in scrape(second) | scrape(first)}
    assert set(re.findall(r"listpackd_\w+", rules)) <= served

    sections = (ROOT / "docs/incidents.md").read_text().split("\n## ")
    by_anchor = {text.partition("\n")[0].lower().replace(" ", "-"): text for text in sections}
    remedies = re.findall(r"alert: (\w+).*?remedy: docs/incidents.md#(\S+)", rules, re.S)
    assert len(remedies) == rules.count("alert:")
    assert [name for name, anchor in remedies if f"`{name}`" not in by_anchor[anchor]] == []


def test_a_queue_that_is_old_or_has_no_workers(start, expect_alerts):
    first, second = start(), start()
    client, replica = first.connect(), second.connect()
    client("SADD queues mail"), follow(replica, first.port)
    idle = scrape(first)
    client("LPUSH", "queue:mail", json.dumps({"enqueued_at": time.time()}))
    expect_alerts(idle, scrape(first), "QueueWithoutWorkers")
    client("SADD processes one"), client("HSET", "one", "info", '{"queues": ["mail"]}')
    expect_alerts(idle, scrape(first))
    client("RPUSH", "queue:mail", json.dumps({"enqueued_at": time.time() - 1000}))
    expect_alerts(idle, scrape(first), "QueueOld")
    catch_up(client, replica)
    expect_alerts(scrape(second), scrape(second))


def test_a_plain_list_is_old_unless_it_is_a_capped_feed(
    server, client, expect_alerts, expect_of_trend
):
    def an_hour_later():
        return {key: value + 3600 * ("_age_" in key) for key, value in scrape(server).items()}

    client("LPUSH", "feed", *range(10_000))
    before = an_hour_later()
    expect_alerts(before, before, "QueueOld")
    client("LPUSH feed a"), client("LTRIM feed 0 9999")
    expect_of_trend(before, an_hour_later(), steady=[key for key in before if "_bytes" in key])
    client("LPUSH feed a")
    expect_alerts(before, an_hour_later(), "QueueOld")


def test_a_queue_that_grows(server, client, expect_alerts, expect_of_trend):
    client("LPUSH", "q", *range(900))
    first = scrape(server)
    client("LPUSH", "q", *range(200))
    second = scrape(server)
    expect_of_trend(first, second, "QueueGrowing")
    expect_alerts(first, second)
    client("RPOP q 1")
    expect_of_trend(second, scrape(server))


@pytest.mark.parametrize(
    "limits, kilobytes, alerts",
    [
        (["--maxmemory 100mb"], 100, []),
        (["--maxmemory 100mb"], 1000, ["MemoryFullSoon"]),
        (["--maxmemory 4mb", "--spill-max 1gb"], 1000, []),
        (["--maxmemory 4mb", "--spill-max 200mb"], 1000, ["DiskFullSoon"]),
    ],
)
def test_forecasts(start, expect_alerts, expect_of_trend, limits, kilobytes, alerts):
    server = start(*limits)
    client, samples = server.connect(), []
    for size in (6000, kilobytes):
        client.pipeline([["RPUSH", "q", os.urandom(20_000)] for _ in range(size // 20)])
        samples.append(scrape(server))
    noisy = ["listpackd_resident_memory_bytes", "listpackd_disk_left_bytes"]
    queue = [name for name in samples[1] if "_queue_" in name]
    expect_of_trend(*samples, *alerts, steady=noisy + queue)
    expect_alerts(*samples)


def test_a_disk_that_another_program_fills(start_on_small_disk, expect_alerts, expect_of_trend):
    server = start_on_small_disk(200)
    first = scrape(server)
    with open(f"/proc/{server.process.pid}/cwd/other", "wb") as file:
        file.write(bytes(1 << 20))
    expect_of_trend(first, scrape(server), "DiskFullSoon", steady=["listpackd_spill_left_bytes"])
    fill_disk(server)
    expect_alerts(first, scrape(server), "DiskRunningOut")


def test_one_burst_and_a_slight_drift_fire_no_forecast(start, expect_of_series):
    server = start("--maxmemory 20mb")
    before, name = scrape(server), "listpackd_memory_left_bytes"
    server.connect()("SET", "burst", os.urandom(8 << 20))
    values = {key: f"{value:f}+0x60" for key, value in before.items()}
    expect_of_series({**values, name: f"{before[name]:f}+0x10 {scrape(server)[name]:f}-1000x50"})


@pytest.mark.parametrize("spill, alerts", [(0, []), ("4mb", ["SpillSpaceRunningOut"])])
def test_a_full_server(start, expect_alerts, spill, alerts):
    server = start("--maxmemory", "2mb", "--spill-max", spill)
    before = scrape(server)
    fill_up(server.connect())
    full = scrape(server)
    expect_alerts(before, full, *alerts, "MemoryRunningOut", "RefusesJobs")
    expect_alerts(full, full, *alerts, "MemoryRunningOut")


def test_missing_metrics(start, expect_alerts):
    server = start("--user narrow on >secret +info +time")
    server.connect()("RPUSH q job")
    watched = {**scrape(server), "up": 1}
    expect_alerts(watched, scrape(server, "narrow:secret@"), "NotWatched")
    expect_alerts(watched, {"up": 0, 'listpackd_up{instance="other"}': 1}, "NotWatched")
    expect_alerts({}, {"redis_up": 1}, "NotWatched")


def test_a_server_that_is_loading_is_not_down(start_faulty, faults, expect_alerts):
    server = start_faulty()
    server.connect().pipeline([["RPUSH", "q", os.urandom(1 << 20)]] * 50 + [["SAVE"]])
    before = scrape(server)
    server.stop()
    expect_alerts(before, scrape(server), "Down")
    (faults / "crawl").touch()
    server.launch()
    wait_for(lambda: is_listened_on(server.port))
    loading = scrape(server)
    (faults / "crawl").unlink()
    wait_for(lambda: "Ready to accept" in server.log)
    assert loading["listpackd_loading"] == 1
    expect_alerts(before, loading)


def test_a_spilling_server_is_healthy_until_keys_fill_its_memory(start, expect_alerts):
    server = start("--maxmemory", "4mb", "--spill-max", "1gb")
    client, before, names = server.connect(), scrape(server), itertools.count()
    client.pipeline([["RPUSH", "q", os.urandom(20_000)] for _ in range(500)])
    expect_alerts(before, scrape(server))
    while data_bytes(client) < 4_100_000:
        client.pipeline([["SET", next(names), 1] for _ in range(500)])
    expect_alerts(before, scrape(server), "MemoryRunningOut")


def test_a_full_cache_is_healthy_until_jobs_fill_its_memory(start, expect_alerts):
    server = start("--maxmemory 4mb", "--maxmemory-policy allkeys-lru")
    client, before = server.connect(), scrape(server)
    client.pipeline([["SET", number, os.urandom(4000)] for number in range(2000)])
    expect_alerts(before, scrape(server))
    fill_up(client)
    expect_alerts(before, scrape(server), "MemoryRunningOut", "RefusesJobs")


def test_a_failing_disk(start_faulty, faults, expect_alerts):
    server = start_faulty()
    client, before = server.connect(), scrape(server)
    (faults / "write").touch()
    client("BGSAVE")
    wait_for(lambda: client.info("rdb_last_bgsave_status") == "err")
    expect_alerts(before, scrape(server), "DiskFailing")


def test_a_spill_file_that_cannot_be_read(start_faulty, faults, expect_alerts):
    server = start_faulty()
    client = server.connect()
    make_all_cold(client), client("SET", "job", os.urandom(2000))
    before = scrape(server)
    (faults / "pread").touch()
    assert client("GET job").startswith("IOERR")
    expect_alerts(before, scrape(server), "SpillFileFailing")


def test_a_slow_disk(start_faulty, faults, expect_alerts):
    server = start_faulty("--appendonly yes")
    client, before = server.connect(), scrape(server)
    (faults / "hold").touch(), client("SET k v")
    wait_for(lambda: client.info("aof_delayed_fsync") == 1)
    (faults / "hold").unlink()
    expect_alerts(before, scrape(server), "DiskSlow")


def test_a_server_that_nearly_fills_its_container(server, expect_alerts):
    before = scrape(server)
    smaller = {"listpackd_available_memory_bytes": before["listpackd_resident_memory_bytes"] * 1.1}
    expect_alerts(before, before | smaller, "MachineMemoryRunningOut")


def test_a_replica_that_is_behind_and_then_down(start, expect_alerts):
    first, second = start(), start("--replica-serve-stale-data", "no")
    primary, replica = first.connect(), second.connect()
    follow(replica, first.port)
    wait_for(lambda: "state=online" in primary.info("slave0"))
    healthy = scrape(first)
    with second.frozen():
        primary.pipeline([["SET", "k", bytes(1 << 20)]] * 70)
        expect_alerts(healthy, scrape(first), "ReplicaBehind")
    following = scrape(second)
    expect_alerts(healthy, following)  # As the old primary looks after a planned switch.
    first.stop()
    wait_for(lambda: replica.info("master_link_status") == "down")
    expect_alerts(following, scrape(second), "ReplicaDown")
    expect_alerts(healthy, scrape(start()), "ReplicaLost")


def test_a_rescue_file_until_it_is_deleted(start, expect_alerts):
    first, second = start(), start()
    replica, before = second.connect(), scrape(second)
    replica("RPUSH q job"), follow(replica, first.port)
    expect_alerts(before, scrape(second), "DataRescued")
    next(second.directory.glob("rescued-*")).unlink()
    expect_alerts(before, scrape(second))


def test_a_primary_that_has_been_replaced(start, expect_alerts):
    first, second = start("--sync-replication", "yes"), start()
    primary, replica = first.connect(), second.connect()
    before = scrape(first)
    follow(replica, first.port)
    wait_for(lambda: replica.info("in_sync") == 1)
    replica("REPLICAOF NO ONE")
    wait_for(lambda: primary.info("writes_refused") == 1)
    expect_alerts(before, scrape(first), "WritesRefused")
    primary("REPLICAOF NO ONE")
    expect_alerts(before, scrape(first))
