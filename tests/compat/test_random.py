"""The same seeded random commands go to listpackd and to Redis, and every reply must be equal."""
import pytest

from support.commands import AS_IN_REDIS_7, BITS, HASHES, KEYS, LISTS, NEVER_BLOCKING, SORTED_SETS
from support.commands import STREAMS, STRINGS, TRANSACTIONS, Commands
from support.comparison import can_be_compared, comparable, compare
from support.harness import Error, contents, make_all_cold

SMALL = [
    "--list-max-listpack-size",
    3,
    "--hash-max-listpack-entries",
    4,
    "--zset-max-listpack-entries",
    4,
    "--stream-node-max-entries",
    3,
]
LONG = "/".join("y" * 100 + middle + "y" * 100 for middle in "abcdefgz")
# Long members with equal scores, whose order depends on text that may be cold.
TIES = f"zadd Z 0/1 {LONG} 0/1 {LONG} F {LONG} | zadd lex 0 {LONG} | zrem/zrank Z {LONG}"


@pytest.fixture(
    params=[
        (2, [], ""),
        (3, [], ""),
        (2, SMALL, ""),
        (3, SMALL, ""),
        (2, [], "SPILL"),
        (3, SMALL, "COMPRESS"),
    ],
    ids=["resp2", "resp3", "resp2-small", "resp3-small", "resp2-spilled", "resp3-small-compressed"],
)
def pair(request, start, start_redis):
    """Provide a client of each server, and a seed. At the end, both must hold the same data."""
    version, flags, cold = request.param
    servers = start(*flags, "--set-max-listpack-entries", 4 if flags else 128), start_redis(*flags)
    clients = [server.connect() for server in servers]
    for client in clients:
        client("HELLO", version)
    if cold:
        make_all_cold(clients[0], cold)
    yield *clients, version + len(flags)
    assert contents(servers[0].connect()) == contents(servers[1].connect())


def test_lists(pair):
    ours, theirs, seed = pair
    commands = Commands(seed, LISTS)
    for _ in range(40):
        compare(ours, theirs, commands.take(500))


@pytest.mark.parametrize(
    "group", [BITS, f"{SORTED_SETS} | {TIES}", STREAMS], ids=["bits", "sorted-sets", "streams"]
)
def test_one_family_at_length(pair, group):
    ours, theirs, seed = pair
    commands = Commands(seed, group, "set S V | sadd E V+ | del K")
    for _ in range(30):
        compare(ours, theirs, commands.take(500))


def test_every_type(pair):
    ours, theirs, seed = pair
    commands = Commands(seed, AS_IN_REDIS_7)
    for _ in range(100):
        compare(ours, theirs, commands.take(500))


def test_transactions(pair):
    ours, theirs, seed = pair
    commands = Commands(seed, AS_IN_REDIS_7, *[TRANSACTIONS] * 5)
    for _ in range(30):
        compare(ours, theirs, commands.take(500) + [["discard"]])


def test_blocking_commands_do_not_block_in_a_transaction(pair):
    ours, theirs, seed = pair
    commands = Commands(seed, NEVER_BLOCKING, "rpush L V+ | zadd Z F V | del K")
    for _ in range(300):
        compare(ours, theirs, [["multi"], *commands.take(8), ["exec"]])


@pytest.mark.parametrize("flags", [[], SMALL], ids=["usual", "small"])
@pytest.mark.parametrize(
    "groups",
    [[AS_IN_REDIS_7], [STREAMS], [HASHES, STRINGS, KEYS], [SORTED_SETS, TIES]],
    ids=["all", "streams", "values", "sorted-sets"],
)
def test_a_command_that_cannot_read_changes_nothing(
    start_faulty, start_redis, faults, flags, groups
):
    """Redis gets only the commands that did not fail on listpackd."""
    ours, theirs = start_faulty(*flags).connect(), start_redis(*flags).connect()
    make_all_cold(ours)
    (faults / "flaky").touch()
    commands, failures = Commands(len(flags), *groups), 0
    for command in filter(can_be_compared, commands.take(12_000)):
        if (
            "alpha" in command
        ):  # Redis sorts only up to a NUL, and the data differs from run to run.
            continue
        (got,) = ours.pipeline([command], tagged=True)
        if isinstance(got[1], Error) and got[1].startswith("IOERR"):
            failures += 1
        else:
            (wanted,) = theirs.pipeline([command], tagged=True)
            assert comparable(command, got) == comparable(command, wanted), command
    (faults / "flaky").unlink()
    assert failures > 100
    assert contents(ours) == contents(theirs)


@pytest.mark.parametrize("cold", ["COMPRESS", "SPILL"])
def test_a_hash_has_the_encoding_that_it_has_in_redis(start, start_redis, cold):
    ours, theirs = start().connect(), start_redis().connect()
    make_all_cold(ours, cold)
    commands = Commands(1, HASHES, *["object encoding H | del H | copy H H replace"] * 3)
    for _ in range(10):
        compare(ours, theirs, commands.take(500))
