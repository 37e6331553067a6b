"""The alert rules, evaluated by promtool on the real exporter's metrics of real servers."""
import itertools
import json
import os
import re
import subprocess
import urllib.request

import pytest

from harness import ROOT, catch_up, follow, is_listened_on, reserved_port, tool, wait_for

RULES = ROOT / "server/packaging/alerts.yml"


def promtool(*arguments):
    result = subprocess.run([tool("prometheus", "promtool"), *arguments], capture_output=True)
    assert result.returncode == 0, (result.stdout + result.stderr).decode()


def scrape(server, *flags):
    with reserved_port() as port:
        command = [
            tool("prometheus-redis-exporter", "prometheus-redis-exporter"),
            f"-redis.addr=127.0.0.1:{server.port}",
            f"-web.listen-address=127.0.0.1:{port}",
            f"-script={ROOT}/server/packaging/exporter.lua",
            "-include-system-metrics",
            *flags,
        ]
        with subprocess.Popen(command) as exporter:
            try:
                wait_for(lambda: is_listened_on(port))
                opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
                text = opener.open(f"http://127.0.0.1:{port}/metrics", timeout=60).read().decode()
            finally:
                exporter.kill()
    return {name: float(value) for name, value in re.findall(r"^(redis_.*) (\S+)$", text, re.M)}


@pytest.fixture
def expect_alerts(tmp_path):
    """Provide a function that feeds promtool ten minutes of the metrics `before` and ten of
    `after`, and checks that exactly the named alerts fire."""

    def check(before, after, *names):
        first = {name: f"{value:f}+0x10" for name, value in before.items()}
        series = [
            {"series": name, "values": f"{first.get(name, '_x11')} {value:f}+0x10"}
            for name, value in after.items()
        ]
        fired = 'group by (alertname) (max_over_time(ALERTS{alertstate="firing"}[21m]))'
        expected = [{"labels": f'{{alertname="Listpackd{name}"}}', "value": 1} for name in names]
        question = {"expr": fired, "eval_time": "20m", "exp_samples": expected}
        test = {"interval": "1m", "input_series": series, "promql_expr_test": [question]}
        path = tmp_path / "test.json"
        path.write_text(json.dumps({"rule_files": [str(RULES)], "tests": [test]}))
        promtool("test", "rules", path)

    return check


def fill_up(client):
    wait_for(lambda: str(client("RPUSH", "q", os.urandom(20_000))).startswith("OOM"), pause=0)


def test_the_rules_are_valid_and_name_only_metrics_that_there_are(start, expect_alerts):
    promtool("check", "rules", RULES)
    first, second = start("--appendonly", "yes"), start()
    primary, replica = first.connect(), second.connect()
    follow(replica, first.port), primary("NOSUCH"), catch_up(primary, replica)
    metrics = {**scrape(second), **scrape(first)}
    names = set(re.findall(r"redis_\w+", RULES.read_text())) - {"redis_exporter"}
    assert names <= {name.partition("{")[0] for name in metrics}
    expect_alerts(metrics, metrics)


@pytest.mark.parametrize("spill, alerts", [(0, []), ("4mb", ["SpillSpaceRunningOut"])])
def test_a_full_server(start, expect_alerts, spill, alerts):
    server = start("--maxmemory", "2mb", "--spill-max", spill)
    before = scrape(server)
    fill_up(server.connect())
    full = scrape(server)
    expect_alerts(before, full, *alerts, "MemoryRunningOut", "RefusesJobs")
    expect_alerts({"redis_up": 0}, full, *alerts, "MemoryRunningOut", "RefusesJobs", "Down")
    # Errors from before the scraping began, on a server that has been running for long.
    expect_alerts({}, {**full, "redis_uptime_in_seconds": 9000}, *alerts, "MemoryRunningOut")


def test_a_server_that_is_loading_is_not_down(start_faulty, faults, expect_alerts):
    server = start_faulty()
    server.connect().pipeline([["RPUSH", "q", os.urandom(1 << 20)]] * 50 + [["SAVE"]])
    before = scrape(server)
    server.stop()
    expect_alerts(before, scrape(server), "Down")
    (faults / "crawl").touch()
    server.launch()
    wait_for(lambda: is_listened_on(server.port))
    loading = scrape(server, "-connection-timeout=2s")
    (faults / "crawl").unlink()
    wait_for(lambda: "Ready to accept" in server.log)
    expect_alerts(before, loading)


def test_a_spilling_server_is_healthy_until_keys_fill_its_memory(start, expect_alerts):
    server = start("--maxmemory", "4mb", "--spill-max", "1gb")
    client, before, names = server.connect(), scrape(server), itertools.count()
    client.pipeline([["RPUSH", "q", os.urandom(20_000)] for _ in range(500)])
    expect_alerts(before, scrape(server))
    while client.info("used_memory") - client.info("mem_not_counted_for_evict") < 4_100_000:
        client.pipeline([["SET", next(names), 1] for _ in range(500)])
    expect_alerts(before, scrape(server), "MemoryRunningOut")


def test_the_exporters_script_runs_on_redis(start_redis):
    assert scrape(start_redis())["redis_up"] == 1


def test_a_failing_disk(start_faulty, faults, expect_alerts):
    server = start_faulty()
    client, before = server.connect(), scrape(server)
    (faults / "write").touch()
    client("BGSAVE")
    wait_for(lambda: client.info("rdb_last_bgsave_status") == "err")
    expect_alerts(before, scrape(server), "DiskFailing")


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
