"""List behaviour that cannot be compared with Redis: storage, and listpackd's own commands."""
import random
import re
import subprocess

import pytest

from support.harness import ROOT, Error

ENDS = ["LEFT", "RIGHT"]
WRONGTYPE = Error("WRONGTYPE Operation against a key holding the wrong kind of value")


def test_lrange_over_runs_of_every_short_length(client):
    chance = random.Random(1)
    elements = [chance.randbytes(size) for size in range(67) for _ in range(chance.choice([1, 3]))]
    client("RPUSH", "k", *elements)
    for start in range(len(elements)):
        assert client("LRANGE", "k", start, start + 4) == elements[start : start + 5]
    assert client("LRANGE k 0 -1") == elements


def test_debug_listpack_follows_the_formats_worked_example(client):
    client("RPUSH", "k", 123, "y" * 200)
    assert client("DEBUG LISTPACK k").decode().splitlines() == [
        "bytes:213 entries:2 chunks:1",
        "     6  uint7  7b 01  123",
        f'     8  str12  e0 c8 79 79 79 79 79 79 ... 79 79 79 01 ca  "{"y" * 32}"... (200 bytes)',
    ]
    client("LSET k 0 -32767")
    assert client("DEBUG LISTPACK k").startswith(b"bytes:215 ")
    client("RPOP k")
    assert client("DEBUG LISTPACK k 0") == (
        b"bytes:11 entries:1 chunks:1\n     6  int16  f1 01 80 03  -32767\n"
    )
    assert client("DEBUG LISTPACK k 1") == "ERR chunk index out of range"
    assert client("DEBUG LISTPACK missing") == "ERR no such key"


def test_a_list_becomes_a_tree_and_one_listpack_again(start):
    client = start("--list-max-listpack-size", 4).connect()
    client("RPUSH k a b c d")
    assert client("OBJECT ENCODING k") == b"listpack"
    client("RPUSH k e")
    assert client("OBJECT ENCODING k") == b"quicklist"
    assert client("DEBUG LISTPACK k 1").startswith(b"bytes:10 entries:1 chunks:2\n")
    client("LPOP k 3")
    assert client("OBJECT ENCODING k") == b"listpack"


def test_filters_count_as_memory_and_respect_the_limit(client):
    client("CONFIG SET compression no")
    for start in range(0, 50000, 1000):
        client("RPUSH", "q", *(f"{i:036x}" for i in range(start, start + 1000)))
    plain = client("MEMORY USAGE q")
    client("CONFIG SET maxmemory 1")
    assert client("LPOS", "q", f"{49999:036x}") == 49999
    assert client("MEMORY USAGE q") == plain
    client("CONFIG SET maxmemory 0")
    assert client("LREM q 0 absent") == 0
    assert plain < client("MEMORY USAGE q") <= plain * 1.04


class Model:
    """A model of listpackd's own commands on Python lists, written from their documentation."""

    def __init__(self):
        self.lists = {key: [] for key in "abc"}

    def pop(self, key, end):
        return self.lists[key].pop(0 if end == "LEFT" else -1)

    def push(self, key, end, element):
        self.lists[key].insert(0 if end == "LEFT" else len(self.lists[key]), element)

    def bound(self, end, key, most, policy, *elements):
        items = self.lists[key]
        if policy == "REJECT" and len(items) + len(elements) > most:
            return most - len(items) - len(elements)
        for element in elements:
            self.push(key, end, element)
        while len(items) > most:
            self.pop(key, "RIGHT" if end == "LEFT" else "LEFT")
        return len(items)

    def lpushbound(self, *words):
        return self.bound("LEFT", *words)

    def rpushbound(self, *words):
        return self.bound("RIGHT", *words)

    def lmovem(self, source, target, out, into, how="COUNT", count=1, order="OBO"):
        have = len(self.lists[source])
        if have == 0 or (how == "EXACTLY" and have < count):
            return None
        taken = [self.pop(source, out) for _ in range(min(count, have))]
        for element in taken[::-1] if order == "BULK" and out == into else taken:
            self.push(target, into, element)
        return (
            self.lists[target][: len(taken)]
            if into == "LEFT"
            else self.lists[target][-len(taken) :]
        )

    def lmmove(self, target, _, *rest):
        *sources, out, into = rest
        source = next((key for key in sources if self.lists[key]), None)
        return source and self.lmovem(source, target, out, into)[0]

    def linsertat(self, key, index, element):
        items = self.lists[key]
        if items and not -len(items) - 1 <= index <= len(items):
            return "ERR index out of range"
        if items:
            items.insert(index % (len(items) + 1), element)
            assert items[index] == element
        return len(items)

    def lremat(self, key, index):
        items = self.lists[key]
        return items.pop(index) if -len(items) <= index < len(items) else None


@pytest.mark.parametrize("size", [3, -2])
def test_our_commands_agree_with_a_model(start, size):
    client, model = start("--list-max-listpack-size", size).connect(), Model()
    pick = random.Random(size).choice
    for _ in range(6000):
        values = [pick([b"x", b"y", b"7", b"", b"z" * 900]) for _ in range(pick([1, 2, 9]))]
        key, ends, index = pick("abc"), [pick(ENDS), pick(ENDS)], pick(range(-12, 13))
        command = pick(
            [
                [
                    pick("lr") + "pushbound",
                    key,
                    pick([1, 5, 40]),
                    pick(["EVICT", "REJECT"]),
                    *values,
                ],
                ["lmovem", key, pick("abc"), *ends],
                [
                    "lmovem",
                    key,
                    pick("abc"),
                    *ends,
                    pick(["COUNT", "EXACTLY"]),
                    pick([1, 2, 7, 50]),
                    pick(["OBO", "BULK"]),
                ],
                ["lmmove", key, 2, pick("abc"), pick("abc"), *ends],
                ["linsertat", key, index, values[0]],
                ["lremat", key, index],
            ]
        )
        assert client(*command) == getattr(model, command[0])(*command[1:]), command
        assert client.pipeline([["LRANGE", k, 0, -1] for k in "abc"]) == list(model.lists.values())
        assert client("DBSIZE") == sum(map(bool, model.lists.values()))


def test_examples_and_bad_arguments(client):
    client("RPUSH l 1 2 3 4 5 6")
    client("SET s x")
    assert client("LPUSHBOUND l 7 REJECT a b") == -1
    for line in [
        "LPUSHBOUND l 0 EVICT a",
        "RPUSHBOUND l x EVICT a",
        "LPUSHBOUND l 9 DROP a",
        "LMOVEM l m UP LEFT",
        "LMOVEM l m LEFT LEFT COUNT 0 OBO",
        "LREMAT l x",
        "LMOVEM l m LEFT LEFT COUNT 2",
        "LMOVEM l m LEFT LEFT COUNT 2 ALL",
        "BLMOVEM l m LEFT LEFT -1",
        "LMMOVE m 0 l LEFT LEFT",
        "LMMOVE m 2 l LEFT LEFT",
        "LMMOVE m 1 l l LEFT LEFT",
        "BLMMOVE m 1 l LEFT LEFT x",
        "LINSERTAT l 7 a",
        f"LMMOVE m {2**63 - 1} l LEFT LEFT",
        f"LINSERTAT l {-2**63} a",
    ]:
        assert client(line).startswith("ERR "), line
    for line in [
        "LPUSHBOUND s 1 EVICT a",
        "LMOVEM l s LEFT LEFT",
        "LMOVEM s l LEFT LEFT",
        "LMMOVE s 1 l LEFT LEFT",
        "LMMOVE m 2 s l LEFT LEFT",
        "LINSERTAT s 0 a",
        "LREMAT s 0",
    ]:
        assert client(line) == WRONGTYPE, line
    assert client("DBSIZE") == 2
    assert client("LMOVEM l m LEFT LEFT COUNT 2 OBO") == [b"2", b"1"]
    assert client("LMOVEM l m RIGHT RIGHT EXACTLY 2 BULK") == [b"5", b"6"]
    client.write(
        b"LMOVEM no m LEFT LEFT\nLMMOVE m 1 no LEFT LEFT\nBLMMOVE m 1 no LEFT LEFT .01\n"
        b"BLMOVEM l m LEFT LEFT .01 EXACTLY 3 OBO\nQUIT\n"
    )
    assert client.read_to_end() == b"*-1\r\n$-1\r\n*-1\r\n*-1\r\n+OK\r\n"


def test_a_timeout_that_overflows_is_refused(client):
    """Redis on x86-64 refuses it too. On arm64, Redis blocks."""
    assert client("BLPOP k 1e300") == "ERR timeout is negative"


def test_the_recipes_in_the_docs_give_what_they_show(server):
    transcripts = re.findall(r"```\n(> .*?)```", (ROOT / "docs/recipes.md").read_text(), re.S)
    assert len(transcripts) >= 5
    for transcript in transcripts:
        receipt = ""
        for step in ("\n" + transcript).split("\n> ")[1:]:
            command, *expected = step.splitlines()
            output = subprocess.run(
                ["redis-cli", "-p", str(server.port), "--no-raw"],
                text=True,
                capture_output=True,
                input=command.replace("RECEIPT", receipt) + "\n",
            ).stdout
            # Drop redis-cli's timing of a slow reply.
            output = re.sub(r"\([\d.]+s\)\n", "", output)
            receipt = (re.findall(r"\d{13}:[-\w]+", output) or [receipt])[0]
            assert output.replace(receipt or "RECEIPT", "RECEIPT").splitlines() == expected
