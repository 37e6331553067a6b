"""Builds files in the native format of docs/format.md, whether valid or not, and surveys them.

Frames are made of zstd's raw blocks, so their text is there to see and to mutate."""
import io
import struct
from typing import Iterable, Optional, Sequence, Set, Tuple, Union

STREAM, COLD_STRING, COLD_HASH, LIST, HASH, ZSET = 19, 200, 201, 202, 203, 204
NOTICE, DICTIONARY, SPILL_FILE = 239, 240, 241
PLAIN, FRAME, STUB = range(3)
END, CHUNK, SAMPLE, BLOCK, REPEAT = range(5)
SPILLED, BY_COLUMNS, SHARED = 1, 2, 4
ZSTD_MAGIC = bytes.fromhex("28b52ffd")
FULL_FILTER = b"\xff" * 24  # Rules nothing out.

Element = Union[bytes, int]


def lengths(*numbers: int) -> bytes:
    def one(number: int) -> bytes:
        if number < 1 << 6:
            return bytes([number])
        if number < 1 << 14:
            return struct.pack(">H", 0x4000 | number)
        return (
            struct.pack(">BI", 0x80, number)
            if number < 1 << 32
            else struct.pack(">BQ", 0x81, number)
        )

    return b"".join(map(one, numbers))


def string(data: bytes) -> bytes:
    return lengths(len(data)) + data


def body(element: Element) -> bytes:
    """Encode an integer from 0 to 127, or a string of up to 63 bytes."""
    return bytes([element]) if isinstance(element, int) else bytes([0x80 | len(element)]) + element


def listpack(elements: Sequence[Element]) -> bytes:
    entries = b"".join(body(element) + bytes([len(body(element))]) for element in elements)
    return struct.pack("<IH", 7 + len(entries), len(elements)) + entries + b"\xff"


def frame(text: bytes) -> bytes:
    """Return a zstd frame without its magic number."""
    return (
        b"\xa0" + struct.pack("<I", len(text)) + (len(text) << 3 | 1).to_bytes(3, "little") + text
    )


def compressed(payload: bytes, fields: Optional[int] = None, dictionary: int = 0) -> bytes:
    """Return a cold value. A hash needs its number of `fields`."""
    shape = b"" if fields is None else lengths(2 * fields)
    return bytes([FRAME]) + lengths(dictionary) + shape + string(frame(payload[4:]))


def text(data: bytes) -> bytes:
    """Return the payload of a string, a field or a member."""
    return struct.pack("<I", 4 + len(data)) + data


def block_frame(elements: Sequence[Element], flags: int = 0) -> bytes:
    bodies = [body(element) for element in elements]
    rows: Iterable[bytes] = map(bytes, zip(*bodies)) if flags & BY_COLUMNS else bodies
    return ZSTD_MAGIC + frame(b"".join(rows))


def block_head(elements: Sequence[Element], flags: int, sample: int = 0, **lies: int) -> bytes:
    sizes = [len(body(element)) for element in elements]
    truth = dict(
        count=len(sizes), size=len(listpack(elements)), longest=max(sizes), stripped=sum(sizes)
    )
    return (
        bytes([BLOCK, flags]) + lengths(sample, *{**truth, **lies}.values()) + string(FULL_FILTER)
    )


def block(elements: Sequence[Element], flags: int = 0, sample: int = 0, **lies: int) -> bytes:
    return block_head(elements, flags, sample, **lies) + string(block_frame(elements, flags))


def key(kind: int, name: bytes, value: bytes) -> bytes:
    return bytes([kind]) + string(name) + value


def list_of(name: bytes, *parts: bytes) -> bytes:
    return key(LIST, name, b"\0" + b"".join(parts) + bytes([END]))


def zset_of(name: bytes, *members: Tuple[float, bytes]) -> bytes:
    """Return a sorted set whose key for digests is all zeroes."""
    rows = b"".join(struct.pack("<d", score) + member for score, member in members)
    return key(ZSET, name, bytes(16) + lengths(len(members)) + rows)


def node(base: int, live: Sequence[int], deleted: Sequence[int] = ()) -> bytes:
    """Return the listpack of a stream's node. An ID is given as its milliseconds."""
    elements: list[Element] = [len(live), len(deleted), 1, b"f", 0]
    for flags, ids in ((2, live), (3, deleted)):
        for ms in ids:
            elements += [flags, ms - base, 0, b"v", 4]
    return listpack(elements)


def stream_of(
    name: bytes, nodes: Sequence[Tuple[int, int, bytes]], length: int, first: int, last: int
) -> bytes:
    """A node is its base ID, its number of live entries if it is cold or else 0, and its value."""
    parts = (string(struct.pack(">QQ", ms, 0)) + lengths(live) + rest for ms, live, rest in nodes)
    counts = lengths(length, last, 0, first, 0, 0, 0, length, 0)
    return key(STREAM, name, lengths(len(nodes)) + b"".join(parts) + counts)


def file_of(*records: bytes) -> bytes:
    return b"REDIS9004" + bytes([NOTICE, 0]) + b"".join(records) + b"\xff" + bytes(8)


class Survey:
    """Walks through a native file, and collects in `found` the kinds of record that it has."""

    def __init__(self, data: bytes) -> None:
        self.input = io.BytesIO(data)
        self.found: Set[str] = set()
        assert self.input.read(9) == b"REDIS9004"
        while (kind := self.byte()) != 0xFF:
            self.record(kind)
        assert len(self.input.read()) == 8

    def byte(self) -> int:
        return self.input.read(1)[0]

    def length(self) -> int:
        first = self.byte()
        if first < 0x80:
            return first if first < 0x40 else (first & 0x3F) << 8 | self.byte()
        return int.from_bytes(self.input.read({0x80: 4, 0x81: 8}[first]), "big")

    def string(self) -> bytes:
        """Read a string, and return it still encoded."""
        first = self.byte()
        if first == 0xC3:
            return self.input.read(self.read("ll")[0])
        if first >= 0xC0:
            return self.input.read(1 << first - 0xC0)
        self.input.seek(-1, io.SEEK_CUR)
        return self.input.read(self.length())

    def read(self, layout: str) -> list[int]:
        """Read lengths (l), strings (s) and so many raw bytes (a digit). Return the lengths."""
        numbers = []
        for kind in layout:
            if kind == "l":
                numbers.append(self.length())
            elif kind == "s":
                self.string()
            else:
                self.input.read(int(kind))
        return numbers

    def repeat(self, layout: str) -> None:
        for _ in range(self.length()):
            self.read(layout)

    def record(self, kind: int) -> None:
        fixed = {NOTICE: "s", DICTIONARY: "lls", SPILL_FILE: "ll", 251: "ll", 252: "8", 254: "l"}
        names = {DICTIONARY: "dictionary", SPILL_FILE: "spill file", 252: "expiry time"}
        if kind in names:
            self.found.add(names[kind])
        if kind in fixed:
            self.read(fixed[kind])
            return
        name = self.string()
        if kind == 250 and name == b"lua":
            self.found.add("script")
        if kind in (0, 250):
            self.string()
        elif kind in (COLD_STRING, COLD_HASH):
            self.value("hash" if kind == COLD_HASH else "string")
        elif kind == LIST:
            self.list_parts()
        elif kind == HASH:
            for _ in range(self.length()):
                self.string()
                self.value("field")
        elif kind == ZSET:
            for _ in range(self.read("88l")[0]):
                self.read("8")
                self.read("88" if self.value("member") else "")
        elif kind == STREAM:
            self.stream()
        else:
            self.repeat({2: "s", 4: "ss", 5: "s8", 18: "ls"}[kind])

    def value(self, what: str, form: Optional[int] = None) -> bool:
        """Read a value, and return whether it is cold."""
        form = self.byte() if form is None else form
        if form == PLAIN:
            self.string()
            self.found.add(f"plain {what}")
            return False
        if self.read("ll" if what == "hash" else "l")[0]:
            self.found.add("value with a dictionary")
        if form == FRAME:
            self.string()
        elif self.read("lll4")[0] == 0:
            self.found.add("spilled value without a frame")
        self.found.add(f"{'compressed' if form == FRAME else 'spilled'} {what}")
        return True

    def list_parts(self) -> None:
        self.byte()
        while (part := self.byte()) != END:
            if part == BLOCK:
                self.block()
            else:
                self.found.add({CHUNK: "chunk", SAMPLE: "sample", REPEAT: "repeated block"}[part])
                self.read("l" if part == REPEAT else "s")

    def block(self) -> None:
        flags = self.byte()
        sample, count, _, _, stripped = self.read("llllls")
        whole_count = (self.read("lllll4" if flags & SPILLED else "s") or [count])[0]
        traits = {
            "": True,
            " by columns": flags & BY_COLUMNS,
            " with a sample": sample,
            " that is shared": flags & SHARED,
            " that is cut": count < whole_count,
            " without a frame": stripped == 0,
        }
        place = "spilled" if flags & SPILLED else "compressed"
        self.found.update(f"{place} block{trait}" for trait, holds in traits.items() if holds)

    def stream(self) -> None:
        for _ in range(self.length()):
            self.value("node", None if self.read("sl")[0] else PLAIN)
        for _ in range(self.read("l" * 9)[-1]):
            self.found.add("group")
            self.read("slll")
            self.repeat("888l")
            for _ in range(self.length()):
                self.read("s8")
                self.repeat("88")
