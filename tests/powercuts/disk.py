"""A model of a disk, which follows recorded events and says what a power cut could leave.

An fsync makes durable what was done to that file or directory before it began. Of the rest:

- Each page or sector of a file is as it was at some moment since, whatever became of the others.
- A file has any size that it has had since, or was on its way to.
- Each change to a directory has happened or not, whatever became of the others. A rename is atomic.
"""
import random
from pathlib import Path
from typing import Dict, List, NamedTuple, Optional, Set, Tuple, Union

from recording import Event, Kind

# The contents of a directory, by name.
Tree = Dict[str, Union[bytes, "Tree"]]


def read_tree(path: Path) -> Tree:
    return {p.name: read_tree(p) if p.is_dir() else p.read_bytes() for p in path.iterdir()}


def write_tree(path: Path, tree: Tree) -> None:
    path.mkdir(exist_ok=True)
    for name, content in tree.items():
        if isinstance(content, bytes):
            (path / name).write_bytes(content)
        else:
            write_tree(path / name, content)


def resize(data: bytearray, size: int) -> None:
    del data[size:]
    data.extend(bytes(size - len(data)))


class Edit(NamedTuple):
    """New bytes for a part of a file, and the size of the file afterwards."""

    time: int
    offset: int
    data: bytes
    size: int


class File:
    def __init__(self, name: str, content: bytes = b"") -> None:
        self.name = name
        self.durable = bytearray(content)
        self.pending: List[Edit] = []

    def edit(self, time: int, event: Event) -> None:
        size = self.pending[-1].size if self.pending else len(self.durable)
        offset, data = event.first, event.data
        if event.kind == Kind.WRITE:
            size = max(size, offset + len(data))
        elif event.kind == Kind.PUNCH:
            data = bytes(max(0, min(event.second, size - offset)))
        else:
            data, size = bytes(max(0, size - offset)), offset
        self.pending.append(Edit(time, offset, data, size))

    def sync(self, began: int) -> None:
        for edit in self.pending:
            if edit.time < began:
                self.durable.extend(bytes(max(0, edit.offset - len(self.durable))))
                self.durable[edit.offset : edit.offset + len(edit.data)] = edit.data
                resize(self.durable, edit.size)
        self.pending = [edit for edit in self.pending if edit.time > began]

    def after_cut(self, chance: Optional[random.Random]) -> bytes:
        """Return what the file may hold after a cut. Without `chance`, nothing is lost."""
        sizes = [len(self.durable), *(edit.size for edit in self.pending)]
        size, unit, loss = sizes[-1], 4096, 0.0
        if chance:
            unit, loss = chance.choice((512, 4096)), chance.choice((0, 0.01, 0.1, 0.5, 0.9, 1))
            between = chance.randint(min(sizes), max(sizes)) // unit * unit
            size = chance.choice((size, size, chance.choice(sizes), max(min(sizes), between)))
        content = bytearray(self.durable)
        resize(content, max(sizes))
        stale: Set[int] = set()  # Units that have missed an edit, and so all later ones.
        for _, offset, data, _ in self.pending:
            end = offset + len(data)
            for start in range(offset - offset % unit, end, unit):
                if chance and chance.random() < loss:
                    stale.add(start)
                if start not in stale:
                    low, high = max(start, offset), min(start + unit, end)
                    content[low:high] = data[low - offset : high - offset]
        return bytes(content[:size])


class Directory:
    def __init__(self, name: str) -> None:
        self.name = name


Node = Union[File, Directory]
Entries = Dict[Tuple[Directory, str], Optional[Node]]  # None removes an entry.


class Disk:
    def __init__(self, root: Path) -> None:
        """Start from what is in `root` now, all of it durable."""
        self.nodes: Dict[int, Node] = {}
        self.durable: Entries = {}
        self.root = self.scan(root)
        self.current = dict(self.durable)
        self.pending: List[Tuple[int, Entries]] = []
        self.fsyncs: Dict[int, int] = {}  # When each thread's latest fsync began.

    def scan(self, path: Path) -> Node:
        node: Node = Directory(path.name) if path.is_dir() else File(path.name, path.read_bytes())
        node = self.nodes.setdefault(path.stat().st_ino, node)
        if isinstance(node, Directory):
            self.durable.update({(node, child.name): self.scan(child) for child in path.iterdir()})
        return node

    def apply(self, time: int, event: Event) -> None:
        """Follow an event. Those outside the root are ignored."""
        node = self.nodes.get(event.inode)
        if event.kind <= Kind.RENAME:
            self.change_entries(time, event)
        elif event.kind <= Kind.PUNCH and isinstance(node, File):
            node.edit(time, event)
        elif event.kind == Kind.FSYNC_BEGIN:
            self.fsyncs[event.first] = time
        elif event.kind == Kind.FSYNC_END and isinstance(node, File):
            node.sync(self.fsyncs[event.first])
        elif event.kind == Kind.FSYNC_END and isinstance(node, Directory):
            self.sync_directory(node, self.fsyncs[event.first])

    def change_entries(self, time: int, event: Event) -> None:
        parent = self.nodes.get(event.first)
        if not isinstance(parent, Directory):
            return
        name, _, new_name = event.data.decode().partition("\0")
        change: Entries = {(parent, name): None}
        if event.kind == Kind.RENAME:
            target, node = self.nodes[event.second], self.current[parent, name]
            assert isinstance(target, Directory) and node
            change[target, new_name], node.name = node, new_name
        elif event.kind != Kind.REMOVE:
            if event.kind != Kind.LINK:
                self.nodes[event.inode] = (File if event.kind == Kind.CREATE else Directory)(name)
            change[parent, name] = self.nodes[event.inode]
        self.current.update(change)
        self.pending.append((time, change))

    def sync_directory(self, directory: Directory, began: int) -> None:
        waiting, self.pending = self.pending, []
        for time, change in waiting:
            if time < began and any(parent is directory for parent, _ in change):
                self.durable.update(change)
            else:
                self.pending.append((time, change))

    def after_cut(self, chance: Optional[random.Random]) -> Tree:
        """Return what the root may hold after a cut. Without `chance`, nothing is lost."""
        entries = dict(self.durable)
        for _, change in self.pending:
            if not chance or chance.random() < 0.5:
                entries.update(change)

        def contents(directory: Node) -> Tree:
            return {
                name: node.after_cut(chance) if isinstance(node, File) else contents(node)
                for (parent, name), node in entries.items()
                if parent is directory and node
            }

        return contents(self.root)
