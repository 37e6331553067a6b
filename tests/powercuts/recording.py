"""The events that recorder.c writes, and the notes that a workload adds between them."""
import enum
import struct
from pathlib import Path
from typing import List, NamedTuple

MARK = struct.pack("Q", 0x9B3F61D2C47E05A8)
HEADER = struct.Struct("5Q")


class Kind(enum.IntEnum):
    """recorder.c describes the fields of all but the notes."""

    CREATE = 0
    MKDIR = 1
    LINK = 2
    REMOVE = 3
    RENAME = 4
    WRITE = 5
    RESIZE = 6
    PUNCH = 7
    FSYNC_BEGIN = 8
    FSYNC_END = 9
    REPLY = 10
    # Notes. `first` is a number of steps of the history.
    SENT = 11  # The server may have run that many.
    SEEN = 12  # A replica has shown that it has that many.


class Event(NamedTuple):
    kind: Kind
    inode: int
    first: int
    second: int
    data: bytes


def add_note(path: Path, kind: Kind, steps: int) -> None:
    with path.open("ab", buffering=0) as file:
        file.write(MARK + HEADER.pack(kind, 0, steps, 0, 0))


def read_events(path: Path) -> List[Event]:
    """Return the whole events. A child that is killed while it records one leaves only a part."""
    events = []
    for record in path.read_bytes().split(MARK):
        if len(record) >= HEADER.size:
            kind, inode, first, second, size = HEADER.unpack_from(record)
            if len(record) >= HEADER.size + size:
                data = record[HEADER.size : HEADER.size + size]
                events.append(Event(Kind(kind), inode, first, second, data))
    return events
