"""Runs `listpackd --queues --listen` and Prometheus's tools."""
import contextlib
import re
import subprocess
import sys
import urllib.request
from typing import Dict, Iterator, Optional

from support.harness import LISTPACKD, PATIENCE, Server, is_listened_on, reserved_port, tool
from support.harness import wait_for


def fetch(url: str, form: Optional[bytes] = None) -> str:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(url, form, timeout=PATIENCE) as reply:
        return str(reply.read().decode())


def promtool(*arguments: object, text: str = "") -> None:
    command = [tool("prometheus", "promtool"), *map(str, arguments)]
    result = subprocess.run(command, input=text, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


@contextlib.contextmanager
def exporter(server: Server, login: str = "", program: object = LISTPACKD) -> Iterator[int]:
    """Serve a server's metrics for the `with` block, and give their port."""
    with reserved_port() as port:
        url = f"redis://{login}127.0.0.1:{server.port}"
        with subprocess.Popen(
            [str(program), "--queues", url, "--listen", str(port)], stdout=sys.stderr
        ) as process:
            try:
                wait_for(lambda: is_listened_on(port))
                yield port
            finally:
                process.terminate()
        assert process.returncode == 0


def read_metrics(port: int) -> Dict[str, float]:
    """Return the value of each series."""
    lines = re.findall(r"^([^#].*) (\S+)$", fetch(f"http://127.0.0.1:{port}/metrics"), re.M)
    values = {series: float(value) for series, value in lines}
    assert len(values) == len(lines)
    return values


def read_when_searched(port: int) -> Dict[str, float]:
    """Return the metrics once they have all queues, or show that the server cannot be searched."""
    ends = {("listpackd_up", 0), ("listpackd_loading", 1)}

    def read() -> Dict[str, float]:
        values = read_metrics(port)
        return values if "listpackd_queues_found" in values or ends & values.items() else {}

    return dict(wait_for(read))


def scrape(server: Server, login: str = "") -> Dict[str, float]:
    with exporter(server, login) as port:
        return read_when_searched(port)
