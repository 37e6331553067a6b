"""What TLS and a user's rules cost."""
import tempfile
from pathlib import Path
from typing import Optional

from load import RANDOM_JOB, Cost, compare, heading, redis_benchmark, running
from support.certificates import Authority

REQUESTS = {1: 40_000, 16: 400_000, 128: 1_000_000}


def push(name: str, pipeline: int, authority: Optional[Authority], rules: str = "") -> Cost:
    with running(
        name, *(["--tls-auth-clients", "no"] if authority else []), tls=authority
    ) as server:
        flags = ["--tls", "--cacert", str(authority.file)] if authority else []
        if rules:
            assert server.connect()(f"ACL SETUSER jobs on >secret {rules}") == "OK"
            flags += ["--user", "jobs", "-a", "secret"]
        return redis_benchmark(
            server, REQUESTS[pipeline], [*flags, "LPUSH", "jobs:q", RANDOM_JOB], pipeline
        )


def secure(rounds: int) -> None:
    heading("TLS and users", "LPUSH, ns", "Redis", "listpackd", "ratio")
    with tempfile.TemporaryDirectory() as folder:
        authority = Authority(Path(folder))
        for pipeline in REQUESTS:
            compare(f"TLS, P{pipeline}", rounds, lambda name: push(name, pipeline, authority))
    for keys in ("~*", "~jobs:*"):
        rules = f"{keys} &* +@all -@dangerous"
        compare(f"no TLS, `{rules}`, P128", rounds, lambda name: push(name, 128, None, rules))
