"""The hit rate of a cache under allkeys-lru, with skewed reads."""
import itertools
import os
import random
from typing import Callable, Dict, Tuple

from load import OURS, REDIS, heading, processor_ns, row, running
from support import payloads

KEYS, READS, BATCH, SKEW = 200_000, 1_000_000, 200, 0.9


def measure(name: str, value_of: Callable[[int], bytes]) -> Tuple[float, float, float]:
    """A miss stores the value. The first half of the reads only warms the cache."""
    rng, hits = random.Random(1), 0
    weights = list(itertools.accumulate((rank + 1) ** -SKEW for rank in range(KEYS)))
    with running(name, "--maxmemory", "16mb", "--maxmemory-policy", "allkeys-lru") as server:
        client, resident = server.connect(), server.resident_bytes()
        for done in range(0, READS, BATCH):
            keys = rng.choices(range(KEYS), cum_weights=weights, k=BATCH)
            replies = client.pipeline([["GET", f"page:{key}"] for key in keys])
            missed = [key for key, reply in zip(keys, replies) if reply is None]
            client.pipeline([["SET", f"page:{key}", value_of(key)] for key in missed])
            hits += (BATCH - len(missed)) * (done >= READS / 2)
        return 2 * hits / READS, server.resident_bytes() - resident, processor_ns(server) / READS


def cache() -> None:
    texts = [*itertools.islice(payloads.large_jobs(1), 20_000)]
    kinds: Dict[str, Callable[[int], bytes]] = {
        "JSON of about 1 KB": lambda key: texts[key % len(texts)],
        "1,000 random bytes": lambda key: os.urandom(1000),
    }
    heading("A cache", "values", "server", "hit rate", "resident growth, MiB", "ns for each read")
    for (kind, value_of), name in itertools.product(kinds.items(), (REDIS, OURS)):
        rate, resident, ns = measure(name, value_of)
        row(kind, name, f"{rate:.1%}", f"{resident / 2**20:.1f}", f"{ns:,.0f}")
