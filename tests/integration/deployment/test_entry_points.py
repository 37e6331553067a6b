"""The images' entry points, and running under the name of Redis."""
import json
import os
import re
import subprocess

import pytest

from support.harness import LISTPACKD, PATH, PATIENCE, ROOT


def test_under_the_name_of_redis_the_version_is_in_the_form_that_tools_parse(client, tmp_path):
    link = tmp_path / "redis-server"
    link.symlink_to(LISTPACKD)
    for flag in ("--version", "-v"):
        assert subprocess.check_output([link, flag], text=True).split() == [
            *("Redis", "server", f"v={client.info('redis_version')}"),
            *("listpackd", client.info("listpackd_version")),
        ]


@pytest.fixture(params=["small", "small, by name", "drop-in", "drop-in, by name"])
def run_image(request, tmp_path):
    """Provide a function that runs an image's entry point with arguments, as `docker run` does."""
    small = re.findall(r"^ENTRYPOINT (.*)", (ROOT / "docker/Dockerfile").read_text(), re.M)[-1]
    entry = {
        "small": [LISTPACKD, *json.loads(small)[1:]],
        "small, by name": [LISTPACKD, *json.loads(small)[1:], "listpackd"],
        "drop-in": [ROOT / "docker/redis-server"],
        "drop-in, by name": [ROOT / "docker/redis-server", "/usr/local/bin/listpackd"],
    }[request.param]
    return lambda *arguments: subprocess.run(
        [str(word) for word in (*entry, *arguments)],
        env={**os.environ, "PATH": PATH},
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )


def test_the_tools_run_behind_an_entry_point(run_image, start, start_redis, tmp_path):
    server = start("--appendonly yes")
    server.connect()("RPUSH jobs wash dry")
    url = f"redis://127.0.0.1:{server.port}"
    assert json.loads(run_image("--queues", url, "--json").stdout)[0]["waiting"] == 2
    assert run_image("--preflight", f"redis://127.0.0.1:{start_redis().port}").returncode == 0
    assert run_image("--healthcheck", "--port", server.port).returncode == 0
    server.stop()
    assert run_image("--healthcheck", "--port", server.port).returncode == 1

    checked = run_image("--check", server.directory)
    assert "OK: a server would start" in checked.stdout
    assert "no effect" not in checked.stdout + checked.stderr
    assert run_image("--export", server.directory, "dump.rdb").returncode == 0
    assert start_redis(directory=tmp_path).connect()("LLEN jobs") == 2
    assert run_image("-h").stdout.startswith("usage: ")
    assert re.search(r"listpackd \d", run_image("-v").stdout)


def test_the_drop_in_gives_its_version_as_redis_does():
    for flag in ("--version", "-v"):
        version = subprocess.check_output([ROOT / "docker/redis-server", flag], env={"PATH": PATH})
        assert version.startswith(b"Redis server v=")


@pytest.mark.parametrize(
    "arguments", [["--masterauth", "listpackd"], ["listpackd", "--timeout", 1]], ids=str
)
def test_only_a_programs_name_starts_a_tool(prepare, tmp_path, arguments):
    assert '"check": unknown directive' in prepare(*arguments, "--check", tmp_path).fail_to_start()
