"""The seeds of fuzz_native.c, which between them have every record of the native format."""
import struct
from typing import Callable, List, Optional, Sequence

from support import native
from support.native import compressed, key, lengths, listpack, string

JOBS = [b"job-%c" % letter for letter in b"abcdef"]
MEMBER = b"A member of more than 64 bytes is found by its digest, and can go cold."
DIGEST = bytes.fromhex("f888784df58eb0b112964365692c5818")  # Under a key of zeroes.
SAMPLE = bytes([native.SAMPLE]) + string(b"\0job-")
CHUNK = bytes([native.CHUNK]) + string(listpack(JOBS[:3]))

Store = Callable[..., bytes]


class Seed:
    """Collects a spill file, and returns the records that refer to it."""

    def __init__(self) -> None:
        self.spilled = b""

    def stub(self, data: bytes) -> bytes:
        start, self.spilled = len(self.spilled), self.spilled + data
        return struct.pack(">HH", 0x4000 | start, 0x4000 | len(data)) + b"SUM!"

    def spill(self, payload: bytes, fields: Optional[int] = None, is_raw: bool = False) -> bytes:
        shape = b"" if fields is None else lengths(2 * fields)
        place = self.stub(payload if is_raw else native.frame(payload[4:]))
        return bytes([native.STUB, 0]) + shape + lengths(0 if is_raw else len(payload)) + place

    def spill_raw(self, payload: bytes, fields: Optional[int] = None) -> bytes:
        return self.spill(payload, fields, is_raw=True)

    def block(self, kept: Sequence[bytes], flags: int = 0, is_raw: bool = False) -> bytes:
        """Return a spilled block of JOBS that has been cut down to `kept`."""
        stored = listpack(JOBS) if is_raw else native.block_frame(JOBS, flags)
        stripped = 0 if is_raw else sum(len(native.body(job)) for job in JOBS)
        head = native.block_head(kept, flags | native.SPILLED, stripped=stripped)
        whole = lengths(len(JOBS), len(listpack(JOBS)), JOBS.index(kept[0]))
        return head + whole + self.stub(stored)

    def with_records(self, records: bytes) -> bytes:
        named = bytes([native.SPILL_FILE]) + lengths(1, len(self.spilled)) if self.spilled else b""
        return struct.pack("<H", len(self.spilled)) + self.spilled + named + records


def whole_values(store: Store) -> bytes:
    expiry = b"\xfc" + struct.pack("<q", 1 << 42)
    fields = store(listpack([JOBS[2], 1, b"f", b"v"]), 2)
    return (
        expiry
        + key(native.COLD_STRING, b"s", store(native.text(MEMBER)))
        + key(native.COLD_HASH, b"h", fields)
    )


def large_hash(store: Store) -> bytes:
    plain = string(b"f") + bytes([native.PLAIN]) + string(b"v")
    return key(native.HASH, b"h", lengths(2) + plain + string(JOBS[2]) + store(native.text(MEMBER)))


def zset(store: Store) -> bytes:
    short, long = (bytes([native.PLAIN]) + string(text) for text in (JOBS[2], MEMBER.lower()))
    return native.zset_of(b"z", (1, store(native.text(MEMBER)) + DIGEST), (1, long), (2, short))


def stream(store: Store) -> bytes:
    nodes = [
        (1, 2, store(native.node(1, [2, 3], deleted=[4]))),
        (5, 0, string(native.node(5, [5, 6]))),
        (7, 1, store(native.node(7, [7]))),
        (9, 3, store(native.node(9, [9, 10, 11]))),
    ]
    pending = lengths(1) + struct.pack(">QQ", 2, 0)
    consumer = string(b"c") + bytes(8) + pending
    group = string(b"g") + lengths(2, 0, 1) + pending + bytes(8) + lengths(1, 1) + consumer
    without_groups = native.stream_of(b"x", nodes, 8, 2, 11)[:-1]
    return without_groups + lengths(1) + group


def compressed_lists() -> bytes:
    blocks = native.block(JOBS, native.SHARED, sample=1), native.block(JOBS, native.BY_COLUMNS)
    copy = native.list_of(b"b", bytes([native.REPEAT, 1]), CHUNK, native.block([1, b"job", 2]))
    return native.list_of(b"a", CHUNK, SAMPLE, *blocks, CHUNK) + b"\xfe\x01" + copy


def spilled_lists(seed: Seed) -> bytes:
    shared, columns = seed.block(JOBS, native.SHARED), seed.block(JOBS, native.BY_COLUMNS)
    first = native.list_of(
        b"a", seed.block(JOBS[1:5]), shared, columns, seed.block(JOBS[:4], is_raw=True)
    )
    return first + native.list_of(b"b", CHUNK, bytes([native.REPEAT, 1]))


def with_dictionary() -> bytes:
    script = b"\xfa" + string(b"lua") + string(b"return 1")
    dictionary = bytes([native.DICTIONARY]) + lengths(7, 500) + string(MEMBER)
    return (
        script
        + dictionary
        + key(native.COLD_STRING, b"s", compressed(native.text(MEMBER), dictionary=7))
    )


def seeds() -> List[bytes]:
    found = [Seed().with_records(compressed_lists()), Seed().with_records(with_dictionary())]
    seed = Seed()
    found.append(seed.with_records(spilled_lists(seed)))
    for records in (whole_values, large_hash, zset, stream):
        found.append(Seed().with_records(records(compressed)))
        framed, raw = Seed(), Seed()
        found.append(framed.with_records(records(framed.spill)))
        found.append(raw.with_records(records(raw.spill_raw)))
    return found
