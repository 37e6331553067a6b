"""The speed table, the AOF and the stalls beside any other server, such as the last release."""
from typing import Callable, List, Tuple

import durable
import memory
import speed
from load import OURS, PEERS, Cost, alternate, heading, row


def beside(rounds: int) -> None:
    programs = PEERS[1:]
    heading("Beside other servers", "ns", OURS, *programs)
    with memory.new_keys() as script:
        rows: List[Tuple[str, Callable[[str], Cost]]] = [
            *((workload.label, workload.run) for workload in speed.WORKLOADS),
            ("LPUSH with the AOF, P16", lambda name: durable.logged_pushes(name, "everysec", 16)),
            ("longest PING during 3M new keys", lambda name: memory.longest_ping(name, script)),
        ]
        for label, run in rows:
            costs = alternate([OURS, *programs], rounds, run)
            ours, *theirs = (cost.nanoseconds for cost in costs.values())
            row(label, f"{ours:,.0f}", *(f"{ns:,.0f} ({ns / ours:.2f}x)" for ns in theirs))
