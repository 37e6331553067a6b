"""Command sequences that are sent to both listpackd and Redis, and must get the same replies."""
import random
import re
import shlex

import pytest

from support.commands import Commands
from support.comparison import converse
from support.harness import encode

WAITS = """
blpop l0/l1/l2 l0/l1 0 | brpop l0/l1/l2 0 | blmove l0/l1/l2 l0/l1/l2/s0 left/right left/right 0
brpoplpush l0/l1 l1/l2 0 | blmpop 0 2 l0/l1 l2 left/right [count 2] | bzpopmin z0 z1 0
bzmpop 0 2 z1 z0 min/max [count 2]
"""
WRITES = """
rpush l0/l1/l2 V+ | lpush l0/l1/l2 V | zadd z0/z1 1/2 V | del l0/l1/l2/z0 | set s0 x | rpush t V+
rename t l0/l1 | copy t l2 replace | sort t alpha store l1 | lmove t l0 left left | flushdb
ltrim l0/l1/l2 1 0 | zunionstore z1 2 z0 z1 | setbit s0 3 0/1
"""
SINGLE_LINES = """
nothing "a b" c|get|ping a b|client|client nothing|client setname "a b"|client getname|hello 4
hello x|hello 3 what|hello 3 auth a|hello 2 auth a b|auth a|auth default a|auth a b c
client list x|client list type x|client list id x|client list type pubsub|client kill 1.2.3.4:5
client kill id 0|client kill user x|client kill type x|client kill id 999 skipme x
client unblock 999|client unblock 1 x|client unblock 1 error x|client reply x|config set port
config set a b c|config set nothing 1|config set dir /|config set databases 3|config get nothing
config set timeout 1 timeout 2|config set timeout x|config set timeout -1|config set maxmemory 1x
config set appendfsync x|config set appendonly x|config set save 1|config set save "9 1 8 2"
config get save|config set save ""|config set maxmemory 3gb timeout x|config get maxmemory
config set LIST-MAX-ZIPLIST-SIZE 5|config get list-max-listpack-size|config get tcp-keep*
command getkeys get a b|command getkeys no a|command getkeys ping a|command getkeys mset a 1 b 2
command getkeys lmpop 5 a left|command getkeys blmpop 0 2 a b left|command getkeys blpop a b 0
command getkeys sort a by store store b|command list filterby x y|command info nothing
command list filterby pattern lran*|command docs nothing|slowlog get -2|slowlog get 1 2
memory usage k|memory usage k x|memory usage k samples -1|object encoding k|object x k
shutdown abort|shutdown save nosave|shutdown x|bgsave x|flushall x|scan x|scan 0 count 0|scan 0 x
restore k -1 x|restore k 0 x idletime -1|restore k 0 x freq 300|restore k 0 x|dump k|exec|discard
blpop k -1|blpop k nan|blpop k ""|srandmember k -9223372036854775808|multi|multi
hrandfield k -9223372036854775807 withvalues|watch k|save|exec|multi|exec x|exec|multi|reset|exec
pubsub channels a b|pubsub|pubsub numsub|pubsub numpat x|config get client-output-buffer-limit
config set client-output-buffer-limit "pubsub 1mb 1"|config set client-output-buffer-limit "x 1 1 1"
config set client-output-buffer-limit "pubsub x 1 1"
config set client-output-buffer-limit "replica 1k 2 3"
config get client-output-buffer-limit|zintercard 0 a|sintercard 3 a|zunionstore a x b
bitop not a b c
command getkeys xread count 1 streams a b 0 0|command getkeys xreadgroup group streams c streams a >
xread group g c streams a 0|xread noack streams a 0
xreadgroup count 1 count 1 streams a >
xadd x 18446744073709551615-18446744073709551614 a 1|xadd x * a 1|xadd x * a 1
xrange x (18446744073709551615-18446744073709551615 +
xrange x - (0-0|xrevrange x + -|type x|object encoding x|sort x|xgroup setid x g +
xgroup create x g -
xinfo stream x full count|xtrim x limit 1|xtrim x limit 0|xadd x maxlen 1 minid 1 * a 1
xadd y 0-* a 1
set k 1 pxat 5|get k
set k 1|object encoding k|restore k 0 x|set k a|object encoding k|setrange k 536870912 x
"""


@pytest.fixture
def servers(start, start_redis):
    return start(), start_redis()


def test_errors_and_edge_cases(servers):
    ours, theirs = (server.connect() for server in servers)
    for line in SINGLE_LINES.strip().replace("|", "\n").split("\n"):
        words = [shlex.split(line)]
        assert ours.pipeline(words, tagged=True) == theirs.pipeline(words, tagged=True), line


def test_arities_flags_key_positions_and_categories(servers):
    ours, theirs = (server.connect() for server in servers)
    names = ours("COMMAND LIST")
    assert b"lpush" in names
    for name in names:
        mine, other = (client("COMMAND", "INFO", name)[0] for client in (ours, theirs))
        if other and name not in (b"zrank", b"zrevrank"):
            assert mine[:7] == other[:7]
    lists = [set(client("COMMAND LIST FILTERBY ACLCAT dangerous")) for client in (ours, theirs)]
    assert lists[0] - {b"debug|cold", b"debug|listpack"} == lists[1].intersection(
        ours("COMMAND LIST")
    )


@pytest.mark.parametrize("seed, version", [(1, 2), (2, 3), (3, 2), (4, 3)])
def test_waiters_are_served_as_in_redis(servers, seed, version):
    ours, theirs = (converse(server, seed, version, WAITS, WRITES) for server in servers)
    for step, (got, wanted) in enumerate(zip(ours[0], theirs[0])):
        assert got == wanted, step
    assert ours == theirs


@pytest.mark.parametrize("line", ["SWAPDB 0 1", "MOVE q 0", "COPY q q DB 0"])
def test_data_from_another_database_wakes_a_waiter(servers, line):
    for server in servers:
        waiter, writer = server.connect(), server.connect()
        waiter.write(b"PING\r\nBLPOP q 0\r\n")
        waiter.read()
        writer.pipeline(
            [["SET", "q", "text"], ["DEL", "q"], ["SELECT", 1], ["RPUSH", "q", "a"], line.split()]
        )
        assert waiter.read() == [b"q", b"a"]


def test_what_invalidates_a_watch(servers):
    outcomes = []
    for server in servers:
        watcher, writer = server.connect(), server.connect()
        commands = Commands(
            1,
            WRITES,
            "lrem l0 0 V | ltrim l0 0 -1 | lpop l0 N | persist l0",
            "xadd l0 Q a 1 | xgroup create l0 g 0 | xreadgroup group g c streams l0 >",
            "xack l0 g D",
            "swapdb 0 1 | pexpireat l0 T | move l0 1 | lset l0 I V | rename l0 l0/t",
        )
        outcomes.append(
            [
                (watcher("WATCH l0"), command, writer(*command), watcher("MULTI"), watcher("EXEC"))
                for command in commands.take(1500)
            ]
        )
    for got, wanted in zip(*outcomes):
        assert got == wanted


LISTENING = """
subscribe a/b/ab [a/c] | psubscribe a*/*/?b [*b] | unsubscribe a/b [c] | punsubscribe a*/*
unsubscribe | punsubscribe | ping V? | get k | reset | hello 2/3 | publish a/b V | subscribe a
punsubscribe *b ?b
"""
SPEAKING = """
publish a/b/ab/c V | publish a/ab V | pubsub numsub a b | pubsub numpat | pubsub channels [a*]
client list type pubsub/normal
"""


def listen(server, seed):
    """Have three clients subscribe and unsubscribe while another publishes. Returns what each
    client received at each step."""
    chance, heard = random.Random(seed), []
    listening, speaking = Commands(seed, LISTENING), Commands(seed, SPEAKING)
    clients = [server.connect() for _ in range(4)]
    for _ in range(1500):
        number = chance.randrange(4)
        command = (listening if number else speaking).next()
        clients[number].write(encode(*command))
        for client in (clients[number], *clients):
            client.send("PING the-end")
            replies = list(iter(lambda: until_the_end(client), None))
            if command[0] == "client" and replies and replies[0][0] != "-":
                replies = re.findall(rb"flags=\w+|sub=\d+", replies[0][1])
            elif command[:2] == ["pubsub", "channels"] and replies and replies[0][0] != "-":
                replies = replies[0][1]
            # The replies to unsubscribing from everything come in any order.
            elif len(command) == 1 and "unsub" in command[0]:
                replies = [part for _, parts in replies for part in parts]
            if command[0] != "hello":
                heard.append((command, sorted(map(repr, replies))))  # Patterns have no order.
    return heard


def until_the_end(client):
    reply = client.read(tagged=True)
    return None if "the-end" in repr(reply) else reply


def test_subscribers_hear_what_they_would_in_redis(servers):
    for got, wanted in zip(*(listen(server, 1) for server in servers)):
        assert got == wanted


def test_bitfield_counts_its_changes_as_redis_does(servers):
    lines = [
        "set u8 0 1",
        "set u8 0 1",
        "get u8 0",
        "set u8 8 0 incrby u8 0 0 get u8 0",
        "incrby u8 0 1",
    ]
    counts = [
        [
            client(f"bitfield k {line}") and client.info("rdb_changes_since_last_save")
            for line in lines
        ]
        for client in (server.connect() for server in servers)
    ]
    assert counts[0] == counts[1]
