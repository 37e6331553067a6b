"""`listpackd --queues`, on listpackd and on Redis.

Each seen_* script fills a server through its library, prints the library's own figures as a line of
JSON, and keeps its workers as they are until it is killed."""
import contextlib
import json
import os
import random
import re
import select
import signal
import subprocess
import time
from pathlib import Path

import pytest

from support.drivers import RUNNERS
from support.harness import LISTPACKD, NODE_PATH, PATIENCE, contents, wait_for

COUNTS = ["waiting", "delayed", "active", "failed", "workers"]


@pytest.fixture(params=["listpackd", "redis"])
def either(request, start, start_redis):
    return (start if request.param == "listpackd" else start_redis)()


def run(url, *arguments, **variables):
    command = [LISTPACKD, "--queues", url, *map(str, arguments)]
    result = subprocess.run(
        command, capture_output=True, timeout=PATIENCE, env={**os.environ, **variables}
    )
    assert re.fullmatch(rb"[ -~\n]*", result.stdout + result.stderr)
    assert b"Sanitizer" not in result.stderr and b"runtime error" not in result.stderr
    return result.returncode, result.stdout.decode(), result.stderr.decode()


def show(server, *arguments):
    status, output, errors = run(f"redis://127.0.0.1:{server.port}", *arguments)
    assert (status, errors) == (0, "")
    return output


def rows(server):
    listed = json.loads(show(server, "--json"))
    by_name = {(row["library"], row["name"]): row for row in listed}
    assert len(by_name) == len(listed)
    return by_name


def counts(row):
    return [row.get(name) for name in COUNTS]


def now_ms():
    return time.time() * 1000


@contextlib.contextmanager
def figures_from(script, server):
    environment = {**os.environ, "NODE_PATH": NODE_PATH, "PORT": str(server.port)}
    with subprocess.Popen(
        [RUNNERS[script.suffix], script],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment,
        start_new_session=True,
    ) as process:
        try:
            assert select.select([process.stdout], [], [], PATIENCE)[0]
            yield json.loads(process.stdout.readline())
        finally:
            os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.parametrize(
    "script", sorted(Path(__file__).parent.glob("seen_*")), ids=lambda path: path.stem
)
def test_the_figures_are_those_of_the_library(either, script):
    library = script.stem.removeprefix("seen_")
    with figures_from(script, either) as expected:
        before, seen, after = now_ms(), rows(either), now_ms()
    assert set(seen) == {(library, name) for name in expected}
    assert expected["mail"]["waiting"] == 7 and 0 not in counts(expected["mail"])
    for name, figures in expected.items():
        row = seen[library, name]
        assert counts(row) == counts(figures), name
        if oldest := figures.get("oldest"):
            assert before - oldest - 2 <= row["oldest_age_ms"] <= after - oldest + 2
        else:
            assert row["oldest_age_ms"] is None


def test_the_age_is_that_of_the_oldest_job(either):
    client, then = either.connect(), int(now_ms()) - 3_600_000
    client("SADD queues seconds milliseconds")
    client("SADD rq:queues rq:queue:q")
    client("HSET bull:q:meta paused 1")
    for job in range(20):
        ms = then + job * 120_000
        client("LPUSH", "queue:seconds", json.dumps({"enqueued_at": ms / 1000}))
        client("LPUSH", "queue:milliseconds", json.dumps({"enqueued_at": ms}))
        client("RPUSH", "rq:queue:q", job)
        client(
            "HSET",
            f"rq:job:{job}",
            "enqueued_at",
            time.strftime("%FT%T.999Z", time.gmtime(ms // 1000 - 1)),
        )
        client("LPUSH", "bull:q:paused", job)
        client("HSET", f"bull:q:{job}", "timestamp", ms)
        client("XADD", "events", f"{ms}-0", "job", job)
    client("XGROUP CREATE events group 0")
    ages = [row["oldest_age_ms"] for row in rows(either).values()]
    assert len(ages) == 5
    assert all(3_600_000 <= age <= now_ms() - then + 1002 for age in ages), ages


def test_delays_retries_jobs_that_jump_the_line_and_quiet_processes(either):
    client, now = either.connect(), int(now_ms())
    hour_ago, day_ago = now - 3_600_000, now - 86_400_000
    queues = {
        "delayed": [["timestamp", day_ago, "opts", json.dumps({"delay": hour_ago - day_ago})]],
        "retried": [["timestamp", day_ago, "processedOn", hour_ago]],
        "lifo": [["timestamp", hour_ago], *[["timestamp", now]] * 9],
    }
    for name, jobs in queues.items():
        client("HSET", f"bull:{name}:meta", "version", 1)
        for number, fields in enumerate(jobs):
            client("HSET", f"bull:{name}:{number}", *fields)
            client("RPUSH", f"bull:{name}:wait", number)
    client("SADD queues mail"), client("SADD processes true false")
    for quiet in ("true", "false"):
        client("HSET", quiet, "info", '{"queues": ["mail"]}', "quiet", quiet)
    seen = rows(either)
    for name in queues:
        assert 3_600_000 <= seen["bullmq", name]["oldest_age_ms"] <= now_ms() - hour_ago + 2, name
    assert seen["sidekiq", "mail"]["workers"] == 1


def test_the_bytes_include_the_keys_of_jobs(either):
    client, rng = either.connect(), random.Random(1)
    client("HSET bull:q:meta version 1")
    keys = [f"bull:q:{job}" for job in range(100, 300)]
    client.pipeline([("HSET", key, "data", rng.randbytes(5000)) for key in keys])
    client("LPUSH", "bull:q:wait", *range(100, 200))
    client.pipeline([("ZADD", "bull:q:completed", job, job) for job in range(200, 300)])
    used = sum(client.pipeline([("MEMORY", "USAGE", key) for key in keys]))
    assert rows(either)["bullmq", "q"]["bytes"] == pytest.approx(used, rel=0.1)


def test_streams_and_lists_in_every_database_with_nothing_written(either):
    client = either.connect()
    client("RPUSH plain a b")
    client("SELECT 3")
    client("RPUSH other a b c d e f")
    for job in range(1, 6):
        client("XADD", "events", job, "job", job)
    client("XADD ungrouped 1 job 1")
    client("XGROUP CREATE events billing 0")
    client("XREADGROUP GROUP billing one COUNT 2 STREAMS events >")
    before = contents(client)
    listed = json.loads(show(either, "--json"))
    assert contents(client) == before
    assert [
        (row["database"], row["name"], *counts(row), row["oldest_age_ms"]) for row in listed
    ] == [
        (3, "other", 6, None, None, None, None, None),
        (3, "events/billing", 3, None, 2, None, None, None),
        (0, "plain", 2, None, None, None, None, None),
    ]
    table = show(either).splitlines()
    assert (
        table[0].split()
        == "DB LIBRARY NAME WAITING DELAYED ACTIVE FAILED OLDEST BYTES WORKERS".split()
    )
    assert table[2].split()[:5] == ["3", "stream", "events/billing", "3", "2"]
    assert table[2][: table[0].index("ACTIVE") + len("ACTIVE")].endswith(" 2")


def test_qtake(server, client):
    client("LPUSH mail a b c d e f")
    client("RPUSH mail:dead x")
    for delay in (0, 3600000, 3600000, 3600000):
        client("QDELAY", "mail:due", delay, "job")
    assert len(client("QTAKE 1 mail mail:due RIGHT 3600000 COUNT 2")) == 2
    client("QDELAY mail:due 0 job")
    client("QDELAY unpaired 3600000 job")
    client("ZADD scores 1 player")
    assert {key: counts(row) for key, row in rows(server).items()} == {
        ("qtake", "mail"): [6, 3, 2, 1, None],
        ("qtake", "unpaired"): [0, 1, 0, None, None],
    }


def test_a_shared_set_that_is_too_large_leaves_its_figure_blank(either):
    client = either.connect()
    client("SADD queues mail")
    jobs = [json.dumps({"queue": "mail", "jid": job}) for job in range(10_001)]
    client.pipeline([("ZADD", "retry", 1, job) for job in jobs])
    client.pipeline([("ZADD", "dead", 1, job) for job in jobs[:500]])
    assert counts(rows(either)["sidekiq", "mail"]) == [0, None, 0, 500, 0]


def test_hostile_names_and_payloads(either):
    client = either.connect()
    names = [
        b"",
        b"%",
        b"a b\r\nFLUSHALL\r\n",
        b"\x1b[2J%s%n",
        b"nul\0",
        "é\x9b".encode(),
        b"x" * 5000,
    ]
    for name in names:
        client("RPUSH", name, "job")
        client("SADD", "queues", name)
        client("RPUSH", b"queue:" + name, "[" * 100_000)
        client("SADD", "rq:queues", b"rq:queue:" + name)
        client("RPUSH", b"rq:queue:" + name, name)
        client("HSET", b"rq:job:" + name, "enqueued_at", "2026-13-45T")
    client("RPUSH", b"\xff\xfe", "job")
    client("ZADD", "dead", 1, b"\xff", 2, '{"queue": 1}')
    client("SET bull:wrong:wait text")
    client("HSET bull:wrong:meta version 1")
    seen = rows(either)
    assert set(seen) == {
        *((library, name.decode()) for library in ("list", "sidekiq", "rq") for name in names),
        ("list", r'"\xff\xfe"'),
        ("bullmq", "wrong"),
    }
    assert counts(seen["bullmq", "wrong"]) == [None, 0, 0, 0, 0]
    assert counts(seen["sidekiq", "%"]) == [1, 0, 0, None, 0]
    assert seen["rq", "%"]["oldest_age_ms"] is None
    assert len(show(either).splitlines()) == len(seen) + 6


def test_a_thousand_queues_share_their_round_trips(start_redis):
    server = start_redis()
    client = server.connect()
    client.pipeline([("HSET", f"bull:q{n}:meta", "version", 1) for n in range(1000)])
    client.pipeline([("LPUSH", f"bull:q{n}:wait", *range(n % 7 + 1)) for n in range(1000)])
    before = client.info("total_reads_processed")
    seen = rows(server)
    assert client.info("total_reads_processed") - before < 500
    assert {name: row["waiting"] for (_, name), row in seen.items()} == {
        f"q{n}": n % 7 + 1 for n in range(1000)
    }


def test_a_spilled_backlog_stays_spilled(start):
    server = start("--maxmemory 4mb", "--spill-max 1gb")
    client, rng = server.connect(), random.Random(1)
    assert client("DEBUG COLD SPILL") == "OK"
    client("HSET bull:q:meta version 1")
    client.pipeline(
        [
            ("HSET", f"bull:q:{job}", "timestamp", 1, "data", rng.randbytes(600))
            for job in range(2000)
        ]
    )
    client("LPUSH", "bull:q:wait", *range(2000))
    for _ in range(100):
        client("LPUSH", "plain", *(rng.randbytes(1000) for _ in range(100)))
    wait_for(lambda: client.info("spilled_values") >= 2000 and client.info("list_spilled_blocks"))
    fields = ["spilled_values", "list_spilled_blocks", "values_decompressed", "list_blocks_opened"]
    before = [client.info(field) for field in fields]
    seen = rows(server)
    values, blocks, read, opened = (client.info(field) - was for field, was in zip(fields, before))
    assert values >= 0 and blocks >= 0 and read <= 2 and opened <= 2
    assert [row["waiting"] for row in seen.values()] == [10_000, 2000]
    assert seen["list", "plain"]["oldest_age_ms"] is not None
    assert 0 < seen["list", "plain"]["bytes"] < 4 << 20

    def mebibytes(line):
        sizes = re.findall(r"([\d.]+) (?:([KMGTP])i)?B", line)
        return [float(size) * 1024 ** ("KMGTP".find(unit or "?") - 1) for size, unit in sizes]

    memory, spill, disk = map(mebibytes, show(server).splitlines()[-3:])
    assert sum(memory) == pytest.approx(4, abs=0.3)
    assert sum(spill) == pytest.approx(1024, abs=0.2) and 6 < spill[0] < 12
    assert spill[0] <= disk[0] < 24 and len(disk) == 2


def test_tls_and_users(start, authority):
    rights = "~* +@read +info +time +select +client|list"
    server = start(
        "--tls-auth-clients no",
        f"--user viewer on >secret {rights}",
        f"--user limited on >secret {rights} -client|list",
        "--user blind on >secret ~* +@read",
        tls=authority,
    )
    client = server.connect()
    client("HSET bull:q:meta version 1")
    client("LPUSH bull:q:wait 1")
    client("RPUSH plain 1")

    def as_user(login, **variables):
        url = f"rediss://{login}@127.0.0.1:{server.port}"
        return run(url, "--tls-ca-cert-file", authority.file, "--json", **variables)

    status, output, errors = as_user("viewer:", REDISCLI_AUTH="secret")
    assert (status, counts(json.loads(output)[0]), errors) == (0, [1, 0, 0, 0, 0], "")
    status, output, errors = as_user("limited:secret")
    assert (status, counts(json.loads(output)[0])) == (1, [1, 0, 0, 0, None]) and "NOPERM" in errors
    for login, cause in [("blind:secret", "NOPERM"), ("viewer:hunter2", "cannot log in")]:
        status, output, errors = as_user(login)
        assert (status, output, cause in errors, "hunter2" in errors) == (2, "", True, False)


@pytest.mark.parametrize(
    "flags", ["--watch --json", "--listen", "--listen 127.0.0.1:0", "--listen [::1:9", "--port 1"]
)
def test_wrong_flags_are_refused(server, flags):
    status, output, errors = run(f"redis://127.0.0.1:{server.port}", *flags.split())
    assert (status, output) == (2, "") and flags.split()[0] in errors
