"""The commands of docs/incidents.md, each run in the incident that it is for."""
import contextlib
import os
import re
import subprocess
import textwrap

import pytest

from support.harness import PATH, PATIENCE, ROOT, Client, follow, increment, reserved_port, wait_for
from support.metrics import scrape

PAGE = (ROOT / "docs/incidents.md").read_text()
SCRIPTS = {
    section.partition("\n")[0]: textwrap.dedent(
        "".join(re.findall(r"```sh\n(.*?) *```", section, re.S))
    )
    for section in PAGE.split("\n## ")[1:]
}


@pytest.fixture
def remedy(request, tmp_path):
    """Provide a function that runs the commands of the section that the test is named after."""

    def run(server, status=0, **variables):
        script = SCRIPTS[request.node.name.removeprefix("test_").replace("_", " ").capitalize()]
        variables.update(URL=f"redis://127.0.0.1:{server.port}", DIR=str(server.directory))
        result = subprocess.run(
            ["sh", "-euc", script],
            env={**os.environ, "PATH": PATH, **variables},
            cwd=tmp_path,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=PATIENCE,
        )
        assert result.returncode == status and "ERR" not in result.stdout.split(), result.stdout
        return result.stdout

    return run


def test_each_section_has_a_test():
    assert {"test_" + title.lower().replace(" ", "_") for title in SCRIPTS} <= set(globals())


def test_jobs_wait_too_long(server, client, remedy):
    client("SADD queues mail"), client("LPUSH", "queue:mail", '{"enqueued_at": 1}')
    assert re.search(r"sidekiq +mail +1 +0 +0 +0 +\d+d\d\dh .* 0\n", remedy(server))


def test_a_queue_keeps_growing(server, client, remedy):
    client("RPUSH jobs a b"), remedy(server)
    assert (client("LLEN jobs"), client("LLEN jobs:aside")) == (0, 2)


def test_a_queue_has_no_workers(server, client, remedy):
    client("AUTH worker wrong")
    output = remedy(server)
    assert "errorstat_WRONGPASS:count=1" in output and "\nworker\n" in output


def test_memory_is_running_out(server, client, remedy):
    client("SET", "hog", os.urandom(1 << 20)), client("SET small 1")
    output = remedy(server)
    assert "hog" in output and "Spill space" in output


def test_the_disk_is_running_out(start, remedy):
    server = start("--maxmemory 2mb", "--spill-max 1mb")
    client = server.connect()

    def is_refused():
        return str(client("RPUSH", "q", os.urandom(20_000))).startswith("OOM")

    wait_for(is_refused, pause=0)
    remedy(server)
    wait_for(lambda: not any(is_refused() for _ in range(200)))


def test_the_disk_fails(start_faulty, faults, remedy):
    server = start_faulty()
    (faults / "write").touch()
    client = server.connect()
    client("BGSAVE")
    wait_for(lambda: client.info("rdb_last_bgsave_status") == "err")
    assert "rdb_last_bgsave_status:err" in remedy(server)


def test_the_server_is_down(start, remedy):
    server = start("--appendonly yes")
    client = server.connect()
    client("RPUSH q first"), client("RPUSH q second"), server.stop()
    remedy(server)
    path = increment(server)
    path.write_bytes(path.read_bytes().replace(b"first", b"worst"))
    assert path.name in remedy(server, status=1)


def test_the_server_is_slow(start, remedy):
    server = start("--slowlog-log-slower-than 0")
    client = server.connect()
    client("LRANGE q 0 -1")
    assert "\nLRANGE\n" in remedy(server)
    assert client("CONFIG GET latency-monitor-threshold")[1] == b"50"


def test_a_replica_is_down_or_behind(start, remedy):
    primary = start("--requirepass secret")
    replica = start("--replicaof", "127.0.0.1", primary.port)
    wait_for(lambda: "master_link_error:" in remedy(replica), pause=0.1)


def test_a_primary_refuses_writes(start, remedy):
    first, second = start("--sync-replication yes"), start()
    primary, replica = first.connect(), second.connect()
    follow(replica, first.port)
    wait_for(lambda: replica.info("in_sync") == 1)
    replica("REPLICAOF NO ONE")
    wait_for(lambda: primary.info("writes_refused") == 1)
    second.kill(), remedy(first)
    assert first.connect()("RPUSH q job") == 1


def test_there_is_a_rescue_file(start, remedy):
    first, second = start(), start()
    replica = second.connect()
    replica("RPUSH lost a b c"), follow(replica, first.port)
    with reserved_port() as port:
        try:
            assert re.search(r"list +lost +3 ", remedy(second, SPARE_PORT=str(port)))
        finally:
            with contextlib.closing(Client(("127.0.0.1", port))) as rescuer:
                rescuer.send("SHUTDOWN")
                rescuer.read_to_end()
    assert replica.info("rescue_files") == 0


def test_metrics_are_missing(start, remedy):
    server = start("--user exporter on >secret +info +time")
    client = server.connect()
    client("SELECT 1"), client("HSET bull:q:meta version 1"), client("LPUSH bull:q:wait 1")
    assert scrape(server, "exporter:secret@")["listpackd_queues_incomplete"] == 1
    remedy(server)
    metrics = scrape(server, "exporter:secret@")
    assert (metrics["listpackd_queues_incomplete"], metrics["listpackd_queues_found"]) == (0, 1)
