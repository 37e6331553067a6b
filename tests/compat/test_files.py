"""Snapshots, AOFs and DUMP payloads pass between listpackd and Redis in both directions."""
import hashlib
import shutil
import subprocess

import pytest

from support.commands import BY_CHANCE, EVERY_TYPE, OURS, TRANSACTIONS, Commands
from support.harness import ROOT, contents, export, wait_for, without_counters

FIXTURES = ROOT / "tests/fixtures"
LOGGED = ["--appendonly", "yes"]


def numbered(prefix, count):
    return [b"%b%d" % (prefix, i) for i in range(count)]


def sample_data():
    """Return the data that the snapshots and the AOFs of releases under fixtures/ hold."""
    values = {
        "small": [b"a", b"", b"007"],
        "long": numbered(b"item-", 3000),
        "later": [b"a"],
        "ints": [
            b"%d" % n for n in (0, 12, 13, -1, 127, 128, -4097, 32768, 2**23, 2**31, -(2**63))
        ],
        "wide": [b"a", b"x" * 16378, b"b", b"y" * 300],
        "binary": [b"\x00\xff\r\n"],
        "text": b"hello",
        "number": b"12345",
        "packed": b"ab" * 200,
        "hash": {b"f": b"v", b"n": b"1"},
        "bighash": dict(zip(numbered(b"f", 600), numbered(b"", 600))),
        "intset": {b"1", b"-2", b"70000"},
        "set": {b"a", b"b"},
        "bigset": set(numbered(b"m", 200)),
        "zset": [b"b", b"-inf", b"a", b"1.5", b"c", b"3"],
        "bigzset": [word for i in range(200) for word in (b"m%d" % i, b"%g" % (i / 4))],
    }
    return {
        (3, b"other"): ([b"z"], -1),
        **{
            (0, key.encode()): (value, 4102444800000 if key == "later" else -1)
            for key, value in values.items()
        },
    }


def scramble(client, seed, *extra):
    commands = Commands(seed, EVERY_TYPE, BY_CHANCE, TRANSACTIONS, *extra)
    for _ in range(12):
        client.pipeline(commands.take(500) + [["discard"]])
    client("RPUSH", "edges", *("x" * size for size in (16377, 16378, 1, 16379, 2097146)))
    return contents(client)


def copy_of(server, tmp_path):
    return shutil.copytree(server.directory, tmp_path / f"copy-{len(list(tmp_path.iterdir()))}")


@pytest.mark.parametrize(
    "path",
    sorted(FIXTURES.rglob("dump.rdb")) + sorted(FIXTURES.glob("dumps/*.rdb")),
    ids=lambda path: f"{path.parent.name}/{path.name}",
)
def test_every_kept_snapshot_opens(start, tmp_path, path):
    shutil.copy(path, tmp_path / "dump.rdb")
    client = start(directory=tmp_path).connect()
    assert contents(client) == sample_data()
    assert client("LPOS", "wide", "x" * 16378) == 1


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("[0-9]*/appendonlydir")), ids=lambda p: p.parent.name
)
def test_every_kept_aof_opens(start, tmp_path, path):
    shutil.copytree(path, tmp_path / "data/appendonlydir")
    assert contents(start(*LOGGED, directory=tmp_path / "data").connect()) == sample_data()


@pytest.mark.parametrize(
    "left_out, flags",
    [("appendonlydir", LOGGED), ("dump.rdb", LOGGED), ("nothing", LOGGED), ("nothing", [])],
)
@pytest.mark.parametrize("release, functions", [("1.2.0", []), ("2.0.0", ["one", "two"])])
def test_kept_scripts_and_functions_open(start, tmp_path, release, functions, left_out, flags):
    ignore = shutil.ignore_patterns(left_out)
    folder = shutil.copytree(FIXTURES / release, tmp_path / "data", ignore=ignore)
    client = start(*flags, directory=folder).connect()
    assert contents(client) == sample_data()
    for number in (1, 2):
        assert client("EVALSHA", hashlib.sha1(b"return %d" % number).hexdigest(), 0) == number
    for number, name in enumerate(functions, 1):
        assert client("FCALL", name, 0) == number


@pytest.mark.parametrize("flags", [[], ["--list-max-listpack-size", -5, "--rdbcompression", "no"]])
def test_snapshots_and_payloads(start, start_redis, tmp_path, flags):
    for writer, reader in ((start, start_redis), (start_redis, start)):
        source = writer(*flags)
        client = source.connect()
        data = scramble(client, 1)
        assert client("SAVE") == "OK"
        subprocess.run(
            ["redis-check-rdb", source.directory / "dump.rdb"],
            check=True,
            stdout=subprocess.DEVNULL,
        )
        other = reader(
            "--sanitize-dump-payload", "yes", directory=copy_of(source, tmp_path)
        ).connect()
        assert contents(other) == data
        for key in client("KEYS *"):
            assert (
                other(
                    "RESTORE",
                    key,
                    max(client("PEXPIRETIME", key), 0),
                    client("DUMP", key),
                    "REPLACE",
                    "ABSTTL",
                )
                == "OK"
            )
        assert contents(other) == data


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_redis_and_listpackd_read_our_aof(start, start_redis, make_redis_aof, tmp_path, seed):
    """Redis replays our commands after a base of its own. After our base it needs an export."""
    flags = [*LOGGED, "--list-max-listpack-size", [3, -2, -5][seed - 1]]
    server = start(*flags, directory=make_redis_aof(tmp_path / "ours"))
    client = server.connect()
    client("SELECT 7")
    client("RESTORE", "restored", 10**7, client.pipeline([["SET", "k", 1], ["DUMP", "k"]])[1])
    client.pipeline(
        [
            ["RPUSH", "turned", 1, 2],
            ["EXPIRE", "turned", 9999],
            "LMOVEM turned turned LEFT LEFT COUNT 2 OBO".split(),
            ["SELECT", 0],
        ]
    )
    data = scramble(client, seed + 10, OURS, OURS)
    server.kill()
    subprocess.run(
        ["redis-check-aof", server.directory / "appendonlydir/appendonly.aof.manifest"],
        check=True,
        stdout=subprocess.DEVNULL,
    )
    redis = start_redis(*LOGGED, directory=copy_of(server, tmp_path)).connect()
    assert without_counters(contents(redis)) == without_counters(data)
    client = server.start().connect()
    assert contents(client) == data

    client("BGREWRITEAOF")
    data = scramble(client, seed, OURS)
    wait_for(lambda: client.info("aof_rewrites") == 1)
    server.kill()
    redis = start_redis(directory=export(server.directory, tmp_path / "exported")).connect()
    assert without_counters(contents(redis)) == without_counters(data)
    assert contents(server.start().connect()) == data


@pytest.mark.parametrize("preamble", ["yes", "no"])
def test_listpackd_reads_the_aof_of_redis(start, start_redis, tmp_path, preamble):
    source = start_redis(
        *LOGGED, "--aof-use-rdb-preamble", preamble, "--aof-timestamp-enabled", "yes"
    )
    client = source.connect()
    scramble(client, 1)
    client("BGREWRITEAOF")
    wait_for(lambda: client.info("aof_rewrite_in_progress") == 0)
    scramble(client, 2)
    source.stop()
    # Redis's AOF loses some consumer group state, so compare with what Redis itself loads from it.
    theirs = contents(start_redis(*LOGGED, directory=copy_of(source, tmp_path)).connect())
    data = contents(start(*LOGGED, directory=copy_of(source, tmp_path)).connect())
    assert without_counters(data) == without_counters(theirs)

    single = tmp_path / "single"  # The format before Redis 7: the whole AOF in one file.
    single.mkdir()
    parts = sorted((source.directory / "appendonlydir").glob("*.[0-9].*"))
    (single / "appendonly.aof").write_bytes(b"".join(part.read_bytes() for part in parts))
    server = start(*LOGGED, directory=single)
    assert contents(server.connect()) == data == contents(server.crash_and_restart())


def test_what_we_lack_stops_the_start_by_name(prepare, start_redis, tmp_path):
    source = start_redis(*LOGGED)
    client = source.connect()
    client.pipeline(
        [
            ["GEOADD", "places", 1, 2, "a"],
            ["GEOSEARCHSTORE", *"near places FROMMEMBER a BYRADIUS 1 m".split()],
            ["SAVE"],
        ]
    )
    assert (
        '"GEOSEARCHSTORE"' in prepare(*LOGGED, directory=copy_of(source, tmp_path)).fail_to_start()
    )


@pytest.mark.parametrize("name", ["redis-server", "valkey-server"])
@pytest.mark.parametrize("size", [3, 600])
def test_a_hash_loads_once_its_fields_have_no_expiry_times(
    start, prepare, client, newer, name, size
):
    other = start(program=newer(name))
    source = other.connect()
    source("HSET", "h", *range(2 * size)), source("HEXPIRE h 1000 FIELDS 1 2"), source("SAVE")
    assert "per-field expiry" in prepare(directory=other.directory).fail_to_start()
    assert client("RESTORE", "h", 0, source("DUMP h")).startswith("ERR")
    source("HPERSIST h FIELDS 1 2"), source("SAVE")
    assert client("RESTORE", "h", 0, source("DUMP h")) == "OK"
    assert (
        contents(client) == contents(source) == contents(start(directory=other.directory).connect())
    )
