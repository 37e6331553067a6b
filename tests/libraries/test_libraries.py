"""Unmodified job libraries, with real workers. Each scenario checks itself, step by step."""
import os
import re
import subprocess
from pathlib import Path

import pytest

from support.drivers import LIBRARIES, RUNNERS, drive
from support.harness import NODE_PATH, RELEASE, ROOT, contents

HERE = Path(__file__).parent


def run_scenario(scenario, server, **variables):
    command = [RUNNERS[scenario.suffix], scenario, str(server.port)]
    environment = {**os.environ, "NODE_PATH": NODE_PATH, **variables}
    result = subprocess.run(command, capture_output=True, text=True, timeout=180, env=environment)
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.endswith("ok\n"), result.stdout + result.stderr


@pytest.mark.slow
@pytest.mark.parametrize("library", LIBRARIES)
def test_a_library_runs_over_tls_with_the_rules_of_the_manual(start, authority, library):
    (rules,) = re.findall(
        rf"^\| {library} \| `(.*)`", (ROOT / "docs/security.md").read_text(), re.M
    )
    users = [
        "--user default off",
        "--user admin on nopass +@all",
        f"--user jobs on >secret {rules}".replace("\\|", "|"),
    ]
    server = start("--tls-auth-clients", "no", *users, tls=authority)
    (scenario,) = HERE.glob(f"with_{library.lower()}.*")
    run_scenario(
        scenario, server, SCENARIO_AUTHORITY=str(authority.file), SCENARIO_LOGIN="jobs:secret"
    )
    admin = server.connect()
    assert admin("AUTH admin any") == "OK"
    assert admin("ACL LOG") == []


@pytest.mark.parametrize("scenario", sorted(HERE.glob("with_*")), ids=lambda path: path.stem)
def test_a_library_runs_unmodified(start, scenario):
    server = start("--appendonly", "yes")
    run_scenario(scenario, server)

    def lasting(client):
        return {key: value for key, value in contents(client).items() if value[1] == -1}

    before = lasting(server.connect())
    assert before
    assert lasting(server.crash_and_restart()) == before


def test_bullmq_empties_a_server_that_it_has_filled(start):
    server = start("--maxmemory", "1mb", program=RELEASE)
    client = server.connect()
    with pytest.raises(AssertionError, match="OOM"):
        drive("BullMQ", server, 100_000, "enqueue")
    waiting = client("LLEN bull:mail:wait")
    assert len(set(drive("BullMQ", server, waiting, "work"))) == waiting > 1000
