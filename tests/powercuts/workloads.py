"""Runs of a server under the recorder, which powercuts.py then cuts."""
import contextlib
import time
from pathlib import Path
from typing import Dict, Iterator, List, Optional

from disk import Disk
from history import History, Step, to_resp
from recording import Kind, add_note
from support.harness import ROOT, Client, Error, Server, encode, follow, wait_for

RECORDER = ROOT / "build/sanitize/tests/librecorder.so"
FLAGS = (
    *("--appendonly", "yes", "--save", "3600 1", "--auto-aof-rewrite-min-size", "1mb"),
    *("--maxmemory", "1mb", "--spill-max", "1gb"),
)
# The pause after each batch. It makes a run long enough for fsyncs under `everysec`.
PAUSE_SECONDS = 0.01


@contextlib.contextmanager
def running(
    program: Path, directory: Path, *flags: object, recording: Optional[Path] = None
) -> Iterator[Server]:
    """Provide a started server whose fsyncs cost nothing, and kill it afterwards."""
    env = {"LD_PRELOAD": str(RECORDER), "ASAN_OPTIONS": "verify_asan_link_order=0"}
    if recording:
        env["RECORDING"] = str(recording)
    server = Server(program, directory, *flags, env=env)
    try:
        yield server.start()
    finally:
        server.kill()
        server.reservation.close()
        server.log_path.unlink()


def run_steps(client: Client, steps: List[Step]) -> List[int]:
    """Run steps in one pipeline, and return the size of the replies to each."""
    units = [step if len(step) == 1 else [("MULTI",), *step, ("EXEC",)] for step in steps]
    client.write(b"".join(encode(*command) for unit in units for command in unit))
    sizes = []
    for unit in units:
        replies = [client.read() for _ in unit]
        assert not any(isinstance(reply, Error) for reply in replies), replies
        sizes.append(sum(len(to_resp(reply)) for reply in replies))
    return sizes


def wait_for_children(client: Client) -> None:
    signs = (b"_in_progress:1", b"_scheduled:1")
    wait_for(lambda: not any(map(client("INFO persistence").__contains__, signs)))


class Run:
    """One life of a server in `directory`, whose files hold the steps that `history` has so far."""

    def __init__(self, program: Path, directory: Path, policy: str, history: History) -> None:
        directory.mkdir(exist_ok=True)
        self.program, self.directory, self.policy = program, directory, policy
        self.history = history
        self.steps_at_start = len(history.steps)
        self.disk = Disk(directory)
        self.recording = directory.with_suffix(".recording")
        self.recording.touch()
        # The port of the client that sends the steps, and how many steps are acknowledged once it
        # has been sent so many bytes.
        self.port = 0
        self.steps_by_reply_bytes: Dict[int, int] = {0: self.steps_at_start}

    @contextlib.contextmanager
    def serving(self) -> Iterator[Client]:
        """Start the server, and provide a client for all but the steps. Ends with a shutdown."""
        flags = (*FLAGS, "--appendfsync", self.policy)
        with running(self.program, self.directory, *flags, recording=self.recording) as server:
            self.writer = server.connect()
            self.port = self.writer.socket.getsockname()[1]
            yield server.connect()
            assert server.stop() == 0, server.log

    def next_steps(self, count: int, adding: float) -> List[Step]:
        steps = self.history.extend(count, adding)
        add_note(self.recording, Kind.SENT, len(self.history.steps))
        return steps

    def work(self, batches: int, adding: float) -> None:
        for _ in range(batches):
            done, size = len(self.history.steps), max(self.steps_by_reply_bytes)
            steps = self.next_steps(self.history.chance.choice((4, 8, 40)), adding)
            for number, reply_size in enumerate(run_steps(self.writer, steps), done + 1):
                size += reply_size
                self.steps_by_reply_bytes[size] = number
            time.sleep(PAUSE_SECONDS)


def assert_spilled(client: Client) -> None:
    assert client.info("list_spilled_blocks") and client.info(
        "spilled_values"
    ), "too little spilled"


def backlog(run: Run) -> None:
    """Fill the queues until they spill, then drain and refill them during rewrites and saves."""
    with run.serving() as admin:
        run.work(100, adding=1)
        assert_spilled(admin)
        wait_for(lambda: admin.info("aof_rewrites"))
        for command, adding in (
            ("BGREWRITEAOF", 0.2),
            ("BGSAVE SCHEDULE", 0.7),
            ("BGREWRITEAOF", 0.1),
            ("SAVE", 0.5),
            ("BGREWRITEAOF", 0.8),
        ):
            wait_for_children(admin)
            admin(command)
            run.work(25, adding)


def recovery(run: Run) -> None:
    """Go on from what a power cut has left."""
    with run.serving() as admin:
        run.work(30, adding=0.5)
        admin("BGREWRITEAOF")
        run.work(20, adding=0.3)
        admin("BGSAVE SCHEDULE")
        run.work(20, adding=0.8)


def replica(run: Run) -> None:
    """Take two full syncs, each over older data and followed by a stream of writes."""
    folder = run.directory.with_name("primary")
    with running(run.program, folder, "--repl-diskless-sync-delay", 0) as primary:
        source = primary.connect()
        with run.serving() as admin:
            run.work(10, adding=1)
            run_steps(source, run.history.steps)
            for count, adding in ((1600, 1.0), (400, 0.4)):
                run_steps(source, run.next_steps(count, adding))
                follow(admin, primary.port)
                for batch in range(50):
                    run_steps(source, run.next_steps(8, adding=0.5))
                    time.sleep(PAUSE_SECONDS)
                    if batch >= 10:
                        note_replicated(run, admin)
                assert_spilled(admin)
                admin("REPLICAOF NO ONE")
            assert source.info("sync_full") == 2


def note_replicated(run: Run, client: Client) -> None:
    """Wait until the replica shows every step, and count that as their acknowledgement."""
    count = len(run.history.steps)
    wait_for(lambda: client("GET mark") == b"%d" % count)
    if run.policy != "always":  # Only `always` hides what awaits the base file after a full sync.
        wait_for_children(client)
    add_note(run.recording, Kind.SEEN, count)
