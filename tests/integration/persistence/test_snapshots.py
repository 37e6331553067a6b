"""Snapshots: when they are taken, old and damaged ones, and sharing files."""
import os
import struct

import pytest

from support.harness import contents, wait_for
from support.rdb import checksum, payload, text

SAVING = ["--save", "3600 1", "--appendonly", "no"]


def ziplist(*entries):
    body, previous = b"", b""
    for entry in entries:
        previous = bytes([len(previous)]) + entry
        body += previous
    size = 11 + len(body)
    return text(struct.pack("<IIH", size, size - 1 - len(previous), len(entries)) + body + b"\xff")


@pytest.mark.parametrize(
    "value, expected",
    [
        (b"\x01\x02\x01a\xc1\x00\x01", [b"a", b"256"]),
        (
            b"\x0a" + ziplist(b"\x01a", b"\xf3", b"\xfe\x80", b"\xf0\xff\xff\xff"),
            [b"a", b"2", b"-128", b"-1"],
        ),
        (b"\x03\x02\x01a\x031.5\x01b\xff", [b"b", b"-inf", b"a", b"1.5"]),
        (b"\x09" + text(b"\x01\x01f\x01\x02v..\xff"), {b"f": b"v"}),
        (b"\x12\x01\x02" + text(bytes.fromhex("0b000000010082313203ff")), [b"12"]),
    ],
)
def test_old_and_unusual_encodings(client, value, expected):
    assert client("RESTORE", "k", 0, payload(value)) == "OK"
    assert contents(client) == {(0, b"k"): (expected, -1)}
    # The payload has the element as a string. LREM must find it once it is loaded as an integer.
    if expected == [b"12"]:
        assert client("LREM k 0 12") == 1


@pytest.mark.parametrize(
    "value",
    [
        b"\x01\x00",
        b"\x01\x81" + b"\x7f" * 8,
        b"\x00\x80\x3f\xff\xff\xff",
        b"\x02\x02\x01a\x01a",
        b"\x00\xc3\x01\x80\x3f\xff\xff\xff\x00",
        b"\x05\x01\x01a" + b"\xff" * 8,
        b"\x0d" + ziplist(b"\x01a"),
        b"\x12\x01\x02" + text(bytes.fromhex("0900000002000101ff")),
        b"\x0f\x00",
        b"\x00\x01aextra",
    ],
)
def test_a_bad_payload_changes_nothing(client, value):
    client("SET k old")
    assert client("RESTORE", "k", 0, payload(value), "REPLACE") == "ERR Bad data format"
    assert client("GET k") == b"old"


@pytest.mark.parametrize("header", [b"REDIS0005", b"REDIS0015", b"VALKEY080"])
def test_other_versions_with_metadata(start, tmp_path, header):
    (tmp_path / "dump.rdb").write_bytes(
        checksum(
            header
            + b"\xfa\x01a\x01b\xfe\x02\xf4\x01\x01\x00\xfd"
            + struct.pack("<I", 4102444800)
            + b"\xf8\x05\xf9\x01\x00\x01k\x01v\xfc"
            + bytes(8)
            + b"\x00\x04gone\x01v\xff"
        )
    )
    assert contents(start(directory=tmp_path).connect()) == {(2, b"k"): (b"v", 4102444800000)}


def test_a_damaged_file_stops_the_start_and_stays(start):
    server = start(*SAVING)
    server.connect()("RPUSH jobs first second")
    server.stop()
    path = server.directory / "dump.rdb"
    good = path.read_bytes()
    flipped = [good[:at] + bytes([good[at] ^ 4]) + good[at + 1 :] for at in range(0, len(good), 3)]
    for bad in [good[:at] for at in range(0, len(good), 3)] + flipped + [good + b"x"]:
        path.write_bytes(bad)
        assert "at offset" in server.fail_to_start()
        assert path.read_bytes() == bad
    path.write_bytes(b"REDIS0012\x17\x04jobs")
    assert (
        'per-field expiry, which listpackd lacks (at offset 15, key "jobs")'
        in server.fail_to_start()
    )


def test_save_points_and_shutdown(start):
    server = start("--save", "1 2", "--appendonly", "no")
    client = server.connect()
    client("RPUSH k a b")
    wait_for(lambda: client.info("rdb_saves") == 1)
    assert client.info("rdb_changes_since_last_save") == 0
    assert client("LASTSAVE") == client.info("rdb_last_save_time")
    for command, length in (("SHUTDOWN NOSAVE", 2), ("SHUTDOWN", 3)):
        client("RPUSH k c")
        client.send(command)
        assert server.process.wait(60) == 0
        client = server.start().connect()
        assert client("LLEN k") == length
    client("FLUSHALL")
    assert server.crash_and_restart()("DBSIZE") == 0


def test_two_servers_cannot_share_files(start, prepare, tmp_path):
    shared = tmp_path / "shared"
    start(*SAVING, "--appendonly", "yes", directory=shared)
    for flags in (SAVING, ["--appendonly", "yes"]):
        assert "another server" in prepare(*flags, directory=shared).fail_to_start()
    start(*SAVING, "--dbfilename", "other.rdb", directory=shared)
    reader = start(directory=shared).connect()
    for line in ("SAVE", "BGREWRITEAOF", "CONFIG SET appendonly yes"):
        assert "another server" in reader(line)


def test_an_unwritable_dir_is_reported_at_the_start(prepare):
    server = prepare(
        *SAVING, prefix=["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    )
    server.directory.chmod(0o555)
    assert "cannot write to dir" in server.fail_to_start()
