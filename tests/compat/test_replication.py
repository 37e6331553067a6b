"""listpackd and Redis as each other's primary and replica. Set OTHER_SERVER to test against another
server."""
import os
import signal

import pytest

from support.commands import BY_CHANCE, EVERY_TYPE, NEVER_BLOCKING, OURS, Commands
from support.harness import block, catch_up, contents, follow, reserved_port, wait_for

SCRIPT = """redis.call('rpush', 'l0', math.random())
redis.call('publish', 'c', 'm') redis.call('spop', 'e0')"""
PAIRS = [("ours", "ours"), ("redis", "ours"), ("ours", "redis")]


@pytest.fixture
def start_any(start, start_redis):
    def make(kind, *flags):
        flags = ("--repl-diskless-sync-delay", 0, "--repl-backlog-size", "20mb", *flags)
        if kind == "ours":
            return start(*flags, "--appendonly", "yes")
        if "OTHER_SERVER" in os.environ:
            return start(*flags, program=os.environ["OTHER_SERVER"])
        return start_redis(*flags)

    return make


def is_sound(words):
    """Return False for commands that Redis mishandles. It does not replicate a BITFIELD that only
    grows a string, and from 7.2 it truncates LSET's index to 32 bits."""
    return words[0] != "bitfield" and (words[0] != "lset" or len(str(words[2:3])) < 12)


def write_at_random(server, seed, kind):
    client = server.connect()
    commands = Commands(seed, EVERY_TYPE, BY_CHANCE, *[OURS] * (kind == "ours"))
    workers = [block(server, "BLMOVE in busy LEFT RIGHT 0"), block(server, "BZPOPMIN z-in 0")]
    client.pipeline([words for words in commands.take(2500) if kind == "ours" or is_sound(words)])
    client.pipeline([["MULTI"], *Commands(seed, NEVER_BLOCKING).take(40), ["EXEC"]])
    client.pipeline([["SELECT", 0], ["EVAL", SCRIPT, 0], ["SET", "brief", 1, "PX", 5]])
    client.pipeline(
        [["RPUSH", "in", seed], ["ZADD", "z-in", 1, seed], ["HINCRBYFLOAT", "f", "f", 0.1]]
    )
    assert [type(worker.read()) for worker in workers] == [bytes, list]
    wait_for(lambda: not client("EXISTS brief"))


@pytest.fixture
def data_of(start):
    """Provide a function that reads a server's data by loading its snapshot into listpackd, so that
    the data of either server comes back in the same form."""

    def read(server, with_groups=True):
        assert server.connect()("SAVE") == "OK"
        reader = start("--appenddirname", "none", directory=server.directory)
        data = contents(reader.connect())
        reader.kill()
        for value, _ in data.values():
            if not with_groups and isinstance(value, list) and b"groups" in value:
                del value[value.index(b"groups") :]
        return data

    return read


@pytest.fixture
def check_equal(data_of):
    def check(primary, replica, exactly):
        """Check that both hold the same data. Without `exactly`, consumer groups are left out:
        Redis replicates neither reads of a consumer's history nor a group's count of entries
        read."""
        catch_up(primary.connect(), replica.connect())
        assert data_of(replica, exactly) == data_of(primary, exactly)

    return check


@pytest.mark.parametrize("kinds", PAIRS, ids="-to-".join)
def test_a_replica_follows_across_a_cut_and_takes_over(start_any, data_of, check_equal, kinds):
    first, second = map(start_any, kinds)
    primary, replica = first.connect(), second.connect()
    replica("SET gone 1")
    write_at_random(first, 1, kinds[0])
    twin = start_any(kinds[0])
    follow(replica, first.port), follow(twin.connect(), first.port)
    write_at_random(first, 2, kinds[0])
    check_equal(first, second, kinds[0] == "ours")
    catch_up(primary, twin.connect())
    assert data_of(second) == data_of(twin)
    twin.kill()
    wait_for(lambda: primary.info("connected_slaves") == 1)

    second.process.send_signal(signal.SIGSTOP)
    assert primary("CLIENT KILL TYPE replica") == 1
    write_at_random(first, 3, kinds[0])
    second.process.send_signal(signal.SIGCONT)
    check_equal(first, second, kinds[0] == "ours")
    assert primary("WAIT 1 0") == 1
    assert (primary.info("sync_full"), primary.info("sync_partial_ok")) == (2, 1)

    primary("CONFIG SET repl-ping-replica-period 3600")
    catch_up(primary, replica)
    assert replica("REPLICAOF NO ONE") == "OK"
    write_at_random(second, 4, kinds[1])
    follow(primary, second.port)
    assert (replica.info("sync_full"), replica.info("sync_partial_ok")) == (0, 1)
    check_equal(second, first, kinds == ("ours", "ours"))
    for server in (first, second)[kinds[0] != "ours" : 1 + (kinds[1] == "ours")]:
        data = contents(server.connect())
        assert contents(server.crash_and_restart()) == data


@pytest.mark.parametrize(
    "kinds", [("redis", "ours", "redis"), ("ours", "redis", "ours"), ("ours",) * 3], ids="-to-".join
)
def test_a_chain_goes_on_when_its_head_is_lost(start_any, kinds):
    servers = [start_any(kind, "--repl-diskless-sync", "no") for kind in kinds]
    head, middle, tail = (server.connect() for server in servers)
    follow(middle, servers[0].port)
    head.pipeline([["SELECT", 3], ["RPUSH", "q", 1]])
    catch_up(head, middle)
    follow(tail, servers[1].port)
    listener = servers[2].connect()
    listener("SUBSCRIBE c")
    head.pipeline([["RPUSH", "q", 2], ["PUBLISH", "c", "m"]])
    assert listener.read() == [b"message", b"c", b"m"]
    servers[0].kill()
    middle.pipeline([["REPLICAOF", "NO", "ONE"], ["SELECT", 3], ["RPUSH", "q", 3]])
    catch_up(middle, tail)
    assert (middle.info("sync_full"), middle.info("sync_partial_ok")) == (1, 1)
    assert contents(tail) == {(3, b"q"): ([b"1", b"2", b"3"], -1)}


CONVERSATION = """
role | wait 0 0 | wait 1 10 | wait x 1 | wait 1 x | wait 1 -1 | multi | wait 1 0 | exec | replconf
replconf a | replconf foo b | replconf listening-port x | replconf rdb-only 2 | config rewrite
replconf rdb-filter-only x | replconf capa what capa eof | replicaof 127.0.0.1 x | slaveof no one
replicaof 127.0.0.1 70000 | config set replicaof x | config get replicaof | psync a b
config set min-replicas-to-write 1 | set a b | get a | config set min-slaves-max-lag 0 | set a b
multi | psync ? -1 | exec | replicaof 127.0.0.1 PORT | replicaof 127.0.0.1 PORT | config get slaveof
set a c | get a | blpop q 0 | wait 1 1 | psync ? -1 | publish c m | sort a | sort_ro q | flushall
multi | rpush q a | exec | eval return~redis.call('del','a') 0 | eval return~redis.call('get','a') 0
config set replica-serve-stale-data no | get a | ping | echo x | set a b | dbsize | save | time x
eval return~1 0 | eval #!lua~flags=no-writes,allow-stale\\nreturn~redis.call('get','a') 0
publish c m | multi | get a | exec | config get slave-priority | replicaof no one | get a
client pause | client pause x | client pause -1 | client pause 1 x | client pause 1 all x
client pause 0 | client pause 1 write | set a b | client unpause | client unpause x | failover
failover abort | failover abort x | failover timeout 0 | failover timeout x | failover to a
failover to a x | failover force force | failover timeout 1 timeout 1 | failover to a 1 force
psync x 1 failover | eval return~redis.call('failover') 0 | replicaof 127.0.0.1 PORT | failover
psync x 1 failover
"""


def test_the_replies_are_those_of_redis(start, start_redis):
    ours, theirs = start().connect(), start_redis().connect()
    with reserved_port() as port:
        for line in CONVERSATION.strip().replace("\n", "|").split("|"):
            words = [
                word.replace("~", " ").replace("\\n", "\n")
                for word in line.replace("PORT", str(port)).split()
            ]
            assert ours.pipeline([words]) == theirs.pipeline([words]), line


def test_failover_checks_its_target_as_redis_does(start_any):
    replies = []
    for kind in ("ours", "redis"):
        first, second = start_any(kind), start_any(kind)
        follow(second.connect(), first.port)
        lines = ["force", f"to 127.0.0.1 {second.port} force", "timeout 1 force", "to 127.0.0.1 1"]
        replies.append(first.connect().pipeline([["failover", *line.split()] for line in lines]))
    assert replies[0] == replies[1]
