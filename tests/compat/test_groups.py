"""Streams and their consumer groups, for which the reference is Redis 8.8."""
import pytest

from support.commands import GROUPS, NEWER_STREAMS, STREAMS, Commands
from support.comparison import converse
from support.harness import catch_up, contents, follow, make_all_cold, timeless, without_counters

STREAM_WAITS = """
xread [count 1] block 0 streams r0/r1 $ | xread block 0 streams r0 r1 $ $/D
xreadgroup group g/h C [count 1] block 0 [noack] streams r0/r1 >
"""
STREAM_WRITES = """
xadd r0/r1 Q a V | xadd r0/r1 Q a V | xadd r0/r1 [maxlen 1/2] Q a V | xack r0 g D
xgroup create r0/r1 g/h $ mkstream | xgroup create r0/r1 g $ mkstream | xgroup destroy r0/r1 g/h
xgroup delconsumer r0 g C | del r0/r1 | rename r0 r1 | rpush r1 x | xgroup create r0/r1 g 0
"""
EDGES = """
xread streams a | xread streams a b 0 | xreadgroup group g c streams a b 0
xread claim 1 streams a 0
xadd s 1 a 1 | xadd s 2 a 1 | xread streams s none + + | xdel s 2 | xread streams s +
xgroup create s g 0
xreadgroup group g c streams s + | xreadgroup group g c claim x streams s >
xdelex s acked acked acked
xdelex s ids 0 1 | xdelex s ids 2 1 | xdelex s ids 1 1 2 | xdelex s ids 1 x | xdelex none ids 1 x
xackdel s none ids 1 x | xackdel s g acked delref ids | xtrim s acked acked | xtrim s acked delref
xadd s keepref delref * a 1 | xadd s acked 5 a 1 | xdelex s ids 1 9 ids 1 5 | xtrim s maxlen 0 x
xgroup create s h 0 entriesread 99 | xinfo groups s | xsetid s 1
command getkeys xackdel s g ids 1 1
"""


@pytest.fixture
def start_newer(start, newer):
    return lambda *flags: start(*flags, program=newer("redis-server"))


def with_nevers(reply):
    """Add markers for whether each consumer has ever been active. Times are not compared, but that
    fact is."""
    if not isinstance(reply, list):
        return reply
    marked = [with_nevers(item) for item in reply]
    for name in (b"inactive", b"active-time"):
        if name in reply:
            marked += [b"never", reply[reply.index(name) + 1] == -1]
    return marked


def without_idle_times(reply):
    """Reduce each idle time in a reply to XREADGROUP with CLAIM to whether it is very long."""
    if not isinstance(reply, list):
        return reply
    if len(reply) == 4 and isinstance(reply[2], int):
        return [*reply[:2], reply[2] > 9_000_000, reply[3]]
    return [without_idle_times(item) for item in reply]


def comparable(command, reply):
    if command[0] in ("xinfo", "xpending"):
        return timeless(with_nevers(reply))
    return without_idle_times(reply) if "claim" in command else reply


def stream_commands(seed, with_newer=True):
    more = "del R | xinfo stream R full count 0"
    return Commands(seed, STREAMS, GROUPS, NEWER_STREAMS * with_newer, more)


def without_rough_trims(command):
    """Make an approximate trim exact, unless the command has DELREF or ACKED. With those options
    Redis can keep a node that has become empty, and a later trim of whole nodes would then stop at
    a different entry."""
    is_exact = {"delref", "acked"}.intersection(command)
    return ["=" if word == "~" and not is_exact else word for word in command]


@pytest.mark.parametrize("with_newer", [False, True])
@pytest.mark.parametrize("version, node_entries", [(2, 3), (3, 100)])
def test_random_commands(start, start_newer, version, node_entries, with_newer):
    """Redis 8.8's ACKED can overlook a read with NOACK, about once in 100,000 of these commands.
    The seeds used here do not trigger that."""
    flags = ["--stream-node-max-entries", node_entries]
    ours, theirs = start(*flags).connect(), start_newer(*flags).connect()
    ours("HELLO", version), theirs("HELLO", version)
    commands = stream_commands(version, with_newer)
    for _ in range(60):
        batch = commands.take(500)
        batch = [*map(without_rough_trims, batch)] if with_newer else batch
        for command, got, wanted in zip(batch, ours.pipeline(batch), theirs.pipeline(batch)):
            assert comparable(command, got) == comparable(command, wanted), command


@pytest.mark.parametrize("node_entries", [2, 100])
def test_a_command_that_cannot_read_a_node_changes_nothing(
    start_faulty, start, faults, node_entries
):
    """The reference server has no cold values, and gets only the commands that did not fail."""
    flags = ["--stream-node-max-entries", node_entries]
    cold, plain = start_faulty(*flags).connect(), start(*flags, "--compression", "no").connect()
    make_all_cold(cold)
    (faults / "flaky").touch()
    failed = set()
    for command in stream_commands(node_entries).take(25_000):
        if command[0] == "xreadgroup" and command[-4:-2] == [command[-3]] * 2:
            continue  # Naming a stream twice may return fewer entries instead of an error.
        got = cold(*command)
        if str(got).startswith("IOERR"):
            failed.add(command[0])
        else:
            assert comparable(command, got) == comparable(command, plain(*command)), command
    (faults / "flaky").unlink()
    assert {"xadd", "xdel", "xtrim", "xreadgroup", "xclaim", "xautoclaim", "xdelex"} <= failed
    assert contents(cold) == contents(plain)


def test_errors_and_edge_cases(start, start_newer):
    ours, theirs = start().connect(), start_newer().connect()
    for line in EDGES.strip().replace("\n", "|").split("|"):
        words = [line.split()]
        assert ours.pipeline(words, tagged=True) == theirs.pipeline(words, tagged=True), line


@pytest.mark.parametrize("seed, version", [(1, 2), (2, 3), (3, 2), (4, 3)])
def test_blocked_readers_are_served_as_in_redis(start, start_newer, seed, version):
    ours, theirs = (
        converse(server, seed, version, STREAM_WAITS, STREAM_WRITES)[0]
        for server in (start(), start_newer())
    )
    for step, (got, wanted) in enumerate(zip(ours, theirs)):
        assert got == wanted, step


def test_a_replica_follows_all_that_redis_8_sends(start, start_newer):
    first = start_newer("--repl-diskless-sync-delay", 0, "--stream-node-max-entries", 3)
    primary, replica, twin = first.connect(), start().connect(), start_newer().connect()
    follow(replica, first.port), follow(twin, first.port)
    commands = stream_commands(1)
    for _ in range(40):
        primary.pipeline(commands.take(250))
        catch_up(primary, replica), catch_up(primary, twin)
        assert contents(replica) == contents(twin)


def test_redis_7_follows_the_newer_commands(start, start_redis):
    first = start("--stream-node-max-entries", 3)
    primary, ours, theirs = first.connect(), start().connect(), start_redis().connect()
    follow(ours, first.port), follow(theirs, first.port)
    commands = stream_commands(2)
    for _ in range(40):
        primary.pipeline(commands.take(250))
        catch_up(primary, ours), catch_up(primary, theirs)
        assert contents(ours) == contents(primary)
        assert without_counters(contents(theirs)) == without_counters(contents(primary))
    assert theirs.info("unexpected_error_replies") == 0


def test_a_primary_s_xsetid_does_not_reset_the_greatest_deleted_id(start, start_redis):
    first = start_redis("--repl-diskless-sync-delay", 0)
    primary, replica = first.connect(), start().connect()
    follow(replica, first.port)
    for line in ("XADD s 1 a b", "XADD s 2 a b", "XDEL s 1", "XSETID s 2 MAXDELETEDID 0-0"):
        primary(line)
    catch_up(primary, replica)
    assert contents(replica) == contents(primary)
