"""`listpackd --queues --listen`, and the dashboard on a real Prometheus."""
import json
import re
import socket
import subprocess
import urllib.error
import urllib.parse

import pytest

from support.harness import LISTPACKD, PATIENCE, ROOT, follow, is_listened_on, reserved_port, tool
from support.harness import wait_for
from support.metrics import exporter, fetch, promtool, read_metrics, read_when_searched, scrape

PAGE = (ROOT / "docs/monitoring.md").read_text()


def waiting(name, library="list", db=0):
    return f'listpackd_queue_waiting_jobs{{library="{library}",queue="{name}",db="{db}"}}'


def add_bullmq_queue(client):
    client("HSET bull:mail:meta version 1"), client("SET bull:mail:id 7")
    client("HSET bull:mail:7 timestamp 1000"), client("LPUSH bull:mail:wait 7")


@pytest.mark.parametrize("program", ["listpackd", "redis"])
def test_the_metrics_are_the_figures_of_the_table(start, start_redis, program):
    server = (start if program == "listpackd" else start_redis)("--maxmemory", "64mb")
    client = server.connect()
    add_bullmq_queue(client)
    client("SELECT 2"), client("RPUSH plain a b")
    command = [LISTPACKD, "--queues", f"redis://127.0.0.1:{server.port}", "--json"]
    rows, metrics = json.loads(subprocess.check_output(command)), scrape(server)
    assert len(rows) == metrics["listpackd_queues_found"] == 2
    for row in rows:
        labels = '{{library="{library}",queue="{name}",db="{database}"}}'.format(**row)
        for field in ("waiting", "delayed", "active", "failed"):
            assert metrics.get(f"listpackd_queue_{field}_jobs{labels}") == row[field]
        for field in ("bytes", "workers"):
            assert metrics.get(f"listpackd_queue_{field}{labels}") == row[field]
        age = metrics.get(f"listpackd_queue_oldest_age_seconds{labels}")
        assert age == (row["oldest_age_ms"] and pytest.approx(row["oldest_age_ms"] / 1000))
    assert metrics['listpackd_queue_added_jobs_total{library="bullmq",queue="mail",db="0"}'] == 7
    assert (
        metrics["listpackd_memory_used_bytes"] + metrics["listpackd_memory_left_bytes"] == 2**26
    )
    assert ("listpackd_spill_used_bytes" in metrics) == (program == "listpackd")


def test_any_name_is_one_valid_series_and_the_manual_names_each_metric(start):
    server, replica = start("--appendonly", "yes"), start()
    client = server.connect()
    follow(replica.connect(), server.port), add_bullmq_queue(client)
    for name in [b"", b'a"} 1\nb\\', b"\x1b\0", b"\xff", "é".encode(), b"x" * 300, b"x" * 301]:
        client("RPUSH", name, "job")
    with exporter(server) as port:
        metrics = read_when_searched(port)
        promtool("check", "metrics", text=fetch(f"http://127.0.0.1:{port}/metrics"))
    names = ["", r"a\"} 1\\x0ab\\", r"\\x1b\\x00", r"\"\\xff\"", "é", "x" * 199 + "~"]
    assert {series for series in metrics if "_waiting_" in series} == {
        waiting("mail", "bullmq"),
        *map(waiting, names),
    }
    of_replica = scrape(replica)
    assert not any("queue_workers" in series for series in of_replica)
    for series in {**metrics, **of_replica}:
        assert f"`{series.partition('{')[0].removeprefix('listpackd_')}`" in PAGE


def test_the_series_are_capped_and_plain_lists_give_way(server, client):
    client.pipeline([("RPUSH", f"feed:{n}", *range(1 + (n >= 501))) for n in range(2500)])
    client("SADD queues idle")
    metrics = scrape(server)
    shown = {series for series in metrics if "_waiting_" in series}
    assert shown == {waiting("idle", "sidekiq"), *(waiting(f"feed:{n}") for n in range(501, 2500))}
    assert metrics["listpackd_queues_found"] == 2501


def test_queues_that_have_gone_give_way_and_a_deep_list_is_found_among_many(server, client):
    client("SADD", "rq:queues", *(f"rq:queue:temporary{n}" for n in range(2000)))
    with exporter(server) as port:
        assert read_when_searched(port)["listpackd_queues_found"] == 2000
        client("DEL rq:queues"), client("SADD rq:queues rq:queue:zoo")
        client.pipeline([["RPUSH", f"feed:{n}", 1] for n in range(12_000)])
        client("RPUSH deep 1 2 3")
        wait_for(lambda: read_metrics(port)["listpackd_queues_found"] > 7000, pause=0.5)
        metrics = read_metrics(port)
    assert (metrics[waiting("deep")], metrics[waiting("zoo", "rq")]) == (3, 0)
    assert metrics["listpackd_queues_found"] < 7010


def test_queues_are_followed_as_they_come_and_go_and_through_a_restart(start):
    server = start("--appendonly", "yes")
    client = server.connect()
    client("RPUSH drained a"), client("RPUSH queue:late a"), client("RPUSH leased a")
    client("QDELAY leased:due 0 job")
    with exporter(server) as port:

        def depths():
            return {key: value for key, value in read_metrics(port).items() if "_waiting_" in key}

        assert read_when_searched(port)[waiting("queue:late")] == 1
        client("DEL drained leased:due"), client("SADD queues late"), client("RPUSH new a b")
        expected = {waiting("drained"): 0, waiting("new"): 2}
        expected.update({waiting("late", "sidekiq"): 1, waiting("leased", "qtake"): 1})
        wait_for(lambda: depths() == expected, pause=0.2)
        client("CLIENT KILL TYPE normal")
        assert depths() == expected
        server.kill()
        wait_for(lambda: read_metrics(port) == {"listpackd_up": 0})
        server.start()
        wait_for(lambda: depths() == expected)


def test_bad_requests_harm_nothing(server):
    with exporter(server) as port:
        with pytest.raises(urllib.error.HTTPError, match="404"):
            fetch(f"http://127.0.0.1:{port}/")
        with socket.create_connection(("127.0.0.1", port)) as silent:
            silent.sendall(b"GET /metr")
            for request in [
                b"\xff\0\r\n\r\n",
                b"GET /" + b"x" * 20_000,
                b"PUT /metrics HTTP/1.0\n\n",
            ]:
                with socket.create_connection(("127.0.0.1", port), PATIENCE) as connection:
                    connection.sendall(request)
                    assert re.match(rb"HTTP/1\.. [45]", connection.recv(100))
            assert read_metrics(port)["listpackd_up"] == 1
        second = subprocess.run([LISTPACKD, "--queues", "--listen", str(port)], capture_output=True)
        assert second.returncode == 2 and b"already in use" in second.stderr


def test_each_query_of_the_dashboard_returns_data(start, tmp_path):
    dashboard = json.loads((ROOT / "server/packaging/dashboard.json").read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    for variable in dashboard["templating"]["list"][1:]:
        series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        queries.append(f"{series} unless on ({label}) vector(1)")  # Those that have the label.
    server = start("--appendonly", "yes")
    add_bullmq_queue(server.connect())
    with exporter(server) as port, reserved_port() as web:
        job = {"job_name": "listpackd", "static_configs": [{"targets": [f"127.0.0.1:{port}"]}]}
        settings = {"global": {"scrape_interval": "500ms"}, "scrape_configs": [job]}
        settings["rule_files"] = [str(ROOT / "server/packaging/alerts.yml")]
        (tmp_path / "prometheus.yml").write_text(json.dumps(settings))
        flags = [f"--config.file={tmp_path}/prometheus.yml", f"--storage.tsdb.path={tmp_path}/tsdb"]
        flags.append(f"--web.listen-address=127.0.0.1:{web}")

        def has_data(query):
            query = re.sub(r"\$(instance|queue)", ".*", query).replace("$__rate_interval", "1m")
            form = urllib.parse.urlencode({"query": query}).encode()
            try:
                return json.loads(fetch(f"http://127.0.0.1:{web}/api/v1/query", form))["data"][
                    "result"
                ]
            except urllib.error.HTTPError as error:
                assert error.code == 503, query  # Prometheus is still starting.

        with subprocess.Popen([tool("prometheus", "prometheus"), *flags]) as prometheus:
            try:
                wait_for(lambda: is_listened_on(web))
                wait_for(lambda: has_data("rate(listpackd_queue_added_jobs_total[1m])"), pause=0.2)
                assert len(queries) > 20
                assert [query for query in queries if not has_data(query)] == []
            finally:
                prometheus.kill()
