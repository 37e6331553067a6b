"""Native files with the right checksums and false contents are refused, or fail when read."""
import time

import pytest

from support import native
from support.harness import wait_for
from support.native import compressed, key, lengths, listpack, string

JOBS = [b"job-%c" % letter for letter in b"abcdef"]


@pytest.fixture
def forge(prepare, tmp_path):
    """Provide a function that prepares a server whose AOF's base has these records."""

    def make(*records):
        folder = tmp_path / "data/appendonlydir"
        folder.mkdir(parents=True)
        (folder / "appendonly.aof.1.base.rdb").write_bytes(native.file_of(*records))
        (folder / "appendonly.aof.1.spill").write_bytes(bytes(4096))
        (folder / "appendonly.aof.manifest").write_text(
            "file appendonly.aof.1.base.rdb seq 1 type b\n"
        )
        return prepare("--appendonly", "yes", directory=folder.parent)

    return make


def is_unreadable(reply):
    return isinstance(reply, str) and reply.startswith("IOERR")


@pytest.mark.parametrize("lie", [dict(count=5), dict(size=60), dict(longest=5), dict(stripped=30)])
def test_a_block_that_lies_costs_only_its_own_jobs(forge, lie):
    jobs = native.list_of(b"k", native.block(JOBS), native.block(JOBS, **lie))
    client = forge(jobs).start().connect()
    assert is_unreadable(client("LRANGE k 0 -1")) and is_unreadable(client("RPOP k"))
    assert client("LRANGE k 0 5") == JOBS


@pytest.mark.parametrize(
    "block",
    [
        native.block_head(JOBS, 0) + string(b""),
        native.block_head(JOBS, native.SPILLED, size=20) + lengths(6, 49, 0, 0, 48) + bytes(4),
        native.block(JOBS, flags=8),
    ],
    ids=["empty frame", "uncut with two sizes", "unknown flag"],
)
def test_an_impossible_block_is_refused(forge, block):
    server = forge(bytes([native.SPILL_FILE]) + lengths(1, 4096), native.list_of(b"k", block))
    assert "a list's block is damaged" in server.fail_to_start()


def test_tiny_samples_take_little_memory(forge):
    sample = bytes([native.SAMPLE]) + string(b"\0")
    parts = (sample + native.block(JOBS, sample=number) for number in range(1, 2001))
    client = forge(native.list_of(b"k", *parts)).start().connect()
    assert client("LRANGE k 6000 6005") == JOBS
    assert client.info("used_memory") < 3 << 20


@pytest.mark.parametrize("in_first, in_second", [(1, 0), (0, 2)])
def test_a_list_cannot_multiply_a_block(forge, in_first, in_second):
    repeat = bytes([native.REPEAT, 1])
    first = native.list_of(b"a", native.block(JOBS, native.SHARED), repeat * in_first)
    assert "has it twice" in forge(first, native.list_of(b"b", repeat * in_second)).fail_to_start()


def test_a_frame_cannot_be_followed_by_another(forge):
    second = native.ZSTD_MAGIC + native.frame(b"")
    block = native.block_head(JOBS, 0) + string(native.block_frame(JOBS) + second)
    value = bytes([native.FRAME, 0]) + string(native.frame(b"job") + second)
    server = forge(native.list_of(b"list", block), key(native.COLD_STRING, b"string", value))
    client = server.start().connect()
    assert is_unreadable(client("LINDEX list 0")) and is_unreadable(client("GET string"))


@pytest.mark.parametrize("second, fields", [(b"a", 2), (b"b", 3)], ids=["name twice", "count"])
def test_a_hash_that_lies_is_unreadable(forge, second, fields):
    good = key(native.COLD_HASH, b"good", compressed(listpack([b"a", 1, b"b", 1]), 2))
    bad = key(native.COLD_HASH, b"bad", compressed(listpack([b"a", 1, second, 1]), fields))
    client = forge(good, bad).start().connect()
    assert client("HGETALL good") == [b"a", b"1", b"b", b"1"]
    assert is_unreadable(client("HSET bad c 1"))


@pytest.mark.parametrize("member", [b"", b"short", b"long" * 20])
def test_a_member_with_the_wrong_digest_is_unreadable(forge, member):
    zset = native.zset_of(b"k", (1, compressed(native.text(member)) + bytes(16)))
    client = forge(zset).start().connect()
    assert is_unreadable(client("ZRANDMEMBER k")) and is_unreadable(client("ZSCAN k 0"))
    for _ in range(10):  # Enough reads to have it kept in plain form.
        assert is_unreadable(client("ZRANGE k 0 -1"))
    assert client("ZREMRANGEBYRANK k 0 0") == 1


@pytest.mark.parametrize(
    "ids, first, last, is_true",
    [
        (([1, 2], [10, 11]), 1, 11, True),
        (([1, 10], [10, 11]), 1, 11, False),
        (([1, 2], [10, 12]), 1, 11, False),
        (([1, 2], [10, 11]), 2, 11, False),
        (([1, 2, 3], [10, 11]), 1, 11, False),
    ],
    ids=["true", "overlap", "after the last ID", "first ID", "count"],
)
def test_a_node_must_agree_with_its_stream(forge, ids, first, last, is_true):
    nodes = [(live[0], 2, compressed(native.node(live[0], live))) for live in ids]
    client = forge(native.stream_of(b"k", nodes, 4, first, last)).start().connect()
    reply = client("XRANGE k - +")
    assert len(reply) == 4 if is_true else is_unreadable(reply)
    assert client("XTRIM k MAXLEN 0") == 4


def test_a_deleted_entry_with_a_low_id_does_not_mislead_a_trim(forge):
    nodes = [(1, 2, compressed(native.node(1, [1, 8], deleted=[2])))]
    client = forge(native.stream_of(b"k", nodes, 2, 1, 8)).start().connect()
    assert client("XTRIM k MINID 5") == 1
    assert client("XRANGE k - +") == [[b"8-0", [b"f", b"v"]]]


def test_a_huge_spill_file_that_is_not_there_takes_no_time(forge):
    server = forge(bytes([native.SPILL_FILE]) + lengths(1, 2**48 - 1)).start()
    time.sleep(0.2)
    sleeps = int(server.status("voluntary_ctxt_switches"))
    wait_for(lambda: int(server.status("voluntary_ctxt_switches")) > sleeps + 2)
    assert (server.directory / "appendonlydir/appendonly.aof.1.spill").stat().st_size <= 4096


def test_the_count_of_added_entries_does_not_wrap_around(forge):
    counts = lengths(0, 0, 0, 0, 0, 0, 0, 0, 2**64 - 1, 0)
    client = forge(key(native.STREAM, b"k", counts)).start().connect()
    assert client("XADD k 1 f v") == b"1-0"
    assert client("RESTORE", "copy", 0, client("DUMP k")) == "OK"
