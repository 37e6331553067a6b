"""Job libraries as they come, with real workers. Each scenario checks itself, step by step."""
import os
import subprocess
import sys
from pathlib import Path

import pytest

from drivers import drive
from harness import RELEASE, TOOLS, contents

HERE = Path(__file__).parent
RUNNERS = {".py": sys.executable, ".rb": "ruby", ".js": "node"}


@pytest.mark.parametrize("scenario", sorted(HERE.glob("with_*")), ids=lambda path: path.stem)
def test_a_library_runs_unmodified(start, scenario):
    server = start("--appendonly", "yes")
    command = [RUNNERS[scenario.suffix], scenario, str(server.port)]
    environment = {**os.environ, "NODE_PATH": str(TOOLS / "node/node_modules")}
    result = subprocess.run(command, capture_output=True, text=True, timeout=180, env=environment)
    assert result.returncode == 0 and result.stdout.endswith("ok\n"), result.stdout + result.stderr

    def lasting(client):
        return {key: value for key, value in contents(client).items() if value[1] == -1}

    before = lasting(server.connect())
    assert before and lasting(server.crash_and_restart()) == before


def test_bullmq_empties_a_server_that_it_has_filled(start):
    server = start("--maxmemory", "1mb", program=RELEASE)
    client = server.connect()
    with pytest.raises(AssertionError, match="OOM"):
        drive("BullMQ", server, 100_000, "enqueue")
    waiting = client("LLEN bull:mail:wait")
    assert len(set(drive("BullMQ", server, waiting, "work"))) == waiting > 1000
