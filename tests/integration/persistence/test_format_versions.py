"""The kept files of each data format open, and become the current format at the next rewrite."""
import hashlib
import re
import shutil

import pytest

from fixtures import make_format_4
from support import native
from support.harness import ROOT, contents, wait_for

FIXTURES = ROOT / "tests/fixtures"
FOLDERS = {1: "1.0.0", 2: "1.1.0", 3: "1.2.0", 4: "format-4"}
LOGGED = ["--appendonly", "yes"]


def copy_of(tmp_path, data_format):
    kept = FIXTURES / FOLDERS[data_format] / "appendonlydir"
    return shutil.copytree(kept, tmp_path / "data/appendonlydir").parent


def only(folder, pattern):
    (path,) = (folder / "appendonlydir").glob(pattern)
    return path


def assert_has_format_4_data(client):
    found = {name.decode(): value for (_, name), (value, _) in contents(client).items()}
    for name in found:
        if name.endswith("stream"):
            found[name] = client("XRANGE", name, "-", "+")
    assert found == make_format_4.expected()
    assert client("PEXPIRETIME spilled:string") == make_format_4.EXPIRY_MS
    assert client("XPENDING plain:stream workers") == [1, b"1-0", b"1-0", [[b"first", b"1"]]]
    assert client("EVALSHA", hashlib.sha1(make_format_4.SCRIPT).hexdigest(), 0) == 4


def test_format_4_has_every_record():
    folder = FIXTURES / FOLDERS[4]
    blocks = ["block", "block by columns", "block with a sample", "block that is shared"]
    cold = [*blocks, "string", "hash", "field", "member", "node"]
    assert native.Survey(only(folder, "*.base.rdb").read_bytes()).found == {
        *(f"{place} {what}" for place in ("compressed", "spilled") for what in cold),
        *("plain field", "plain member", "plain node", "chunk", "sample", "repeated block"),
        *("spilled block that is cut", "spilled block without a frame"),
        *("spilled value without a frame", "value with a dictionary"),
        *("dictionary", "spill file", "script", "expiry time", "group"),
    }
    appended = only(folder, "*.incr.aof").read_bytes()
    assert b"*3\r\n$7\r\nSPILLED\r\n" in appended
    assert re.search(rb"\n#W[0-9a-f ]+\r\n#U[0-9a-f]+\r\n", appended)


def test_format_4_loads(start, tmp_path):
    server = start(*LOGGED, directory=copy_of(tmp_path, 4))
    assert_has_format_4_data(server.connect())
    assert not list(server.directory.rglob("*torn*"))


def test_format_4_loads_from_its_backups(start, tmp_path):
    folder = copy_of(tmp_path, 4)
    backups = re.findall(
        rb"SPILLED\r\n\$\d+\r\n(\d+)\r\n\$(\d+)\r\n", only(folder, "*.incr.aof").read_bytes()
    )
    assert len(backups) == 2
    with only(folder, "*.spill").open("r+b") as file:
        for offset, size in backups:
            file.seek(int(offset))
            file.write(bytes(int(size)))
    assert_has_format_4_data(start(*LOGGED, directory=folder).connect())


@pytest.mark.parametrize("place", ["spilled", "compressed"])
def test_stored_filters_and_digests_find_everything(start, tmp_path, place):
    client = start(*LOGGED, directory=copy_of(tmp_path, 4)).connect()
    data = make_format_4.expected()
    members, scores = data[f"{place}:zset"][::2], data[f"{place}:zset"][1::2]
    assert client.pipeline([["ZSCORE", f"{place}:zset", member] for member in members]) == scores
    for name in (f"{place}:ids", f"{place}:copy", "cut", "raw:list"):
        middle = len(data[name]) // 2
        positions = client.pipeline([["LPOS", name, job] for job in data[name][::7]])
        assert positions == list(range(0, len(data[name]), 7))
        assert client("LREM", name, 1, data[name].pop(middle)) == 1
        assert client("LRANGE", name, 0, -1) == data[name]


@pytest.mark.parametrize("data_format", FOLDERS)
def test_a_rewrite_makes_any_format_the_current_one(start, tmp_path, data_format):
    folder = copy_of(tmp_path, data_format)
    old_base = only(folder, "*.base.rdb")
    assert old_base.read_bytes()[:9] == (b"REDIS9004" if data_format == 4 else b"REDIS0010")
    server = start(*LOGGED, directory=folder)
    client = server.connect()
    data = contents(client)
    assert len(data) > 10
    client("BGREWRITEAOF")
    wait_for(lambda: not old_base.exists() and client.info("aof_rewrite_in_progress") == 0)
    assert only(folder, "*.base.rdb").read_bytes().startswith(b"REDIS9004")
    assert contents(server.crash_and_restart()) == data


def test_a_later_format_is_refused_and_left_alone(prepare, tmp_path):
    folder = copy_of(tmp_path, 4)
    base = only(folder, "*.base.rdb")
    base.write_bytes(b"REDIS9005" + base.read_bytes()[9:])
    files = {path: path.read_bytes() for path in (folder / "appendonlydir").iterdir()}
    log = prepare(*LOGGED, directory=folder).fail_to_start()
    assert base.name in log and "written by a later release of listpackd" in log
    assert {path: path.read_bytes() for path in (folder / "appendonlydir").iterdir()} == files
