"""WAITAOF against Redis 8.8 and Valkey: the same replies, and each as the other's replica."""
import pytest

from support.harness import block, follow, reserved_port

CONVERSATION = """
waitaof | waitaof 0 0 0 | waitaof 1 0 0 | waitaof 1 0 x | waitaof 2 0 0 | waitaof -1 0 0
waitaof x 0 0 | waitaof 0 -1 0 | waitaof 0 x 0 | waitaof 0 0 -1 | waitaof 0 0 9223372036854775807
waitaof 0 1 10 | config set appendonly yes | set a 1 | waitaof 1 0 0 | waitaof 1 1 10
multi | waitaof 1 1 0 | exec | eval return~redis.call('waitaof',1,1,0) 0
config set appendfsync always | set a 2 | waitaof 1 0 0
config set appendfsync no | set a 3 | waitaof 1 0 10 | waitaof 0 0 0
replicaof 127.0.0.1 PORT | waitaof 0 0 0 | waitaof 1 0 0 | waitaof x 0 0
"""


def test_the_replies_are_those_of_redis(start, newer):
    ours, theirs = start().connect(), start(program=newer("redis-server")).connect()
    with reserved_port() as port:
        for line in CONVERSATION.strip().replace("\n", "|").replace("PORT", str(port)).split("|"):
            words = [word.replace("~", " ") for word in line.split()]
            assert ours.pipeline([words]) == theirs.pipeline([words]), line
    mine, other = (client("COMMAND INFO waitaof")[0] for client in (ours, theirs))
    assert (mine[:6], set(mine[6])) == (other[:6], set(other[6]))


@pytest.mark.parametrize(
    "event", ["CONFIG SET appendonly no", "CLIENT UNBLOCK {id}", "REPLICAOF 127.0.0.1 {port}"]
)
def test_a_wait_ends_as_in_redis(start, newer, event):
    replies = []
    for options in ({}, {"program": newer("redis-server")}):
        server = start("--appendonly", "yes", **options)
        client = server.connect()
        waiter_id = client("CLIENT ID") + 1
        waiter = block(server, "WAITAOF 1 1 0")
        with reserved_port() as port:
            replies.append((client(event.format(id=waiter_id, port=port)), waiter.read()))
    assert replies[0] == replies[1]


@pytest.mark.parametrize("name", ["redis-server", "valkey-server"])
@pytest.mark.parametrize("order", [1, -1], ids=["as primary", "as replica"])
def test_each_counts_as_the_others_replica(start, newer, name, order):
    flags = ["--appendonly", "yes", "--repl-diskless-sync-delay", 0]
    first, second = [start(*flags), start(*flags, program=newer(name))][::order]
    primary, replica = first.connect(), second.connect()
    follow(replica, first.port)
    primary("RPUSH q a")
    assert primary("WAITAOF 1 1 0") == [1, 1]
    replica("CONFIG SET appendonly no"), primary("RPUSH q b")
    assert primary("WAIT 1 0") == 1
    assert primary("WAITAOF 1 1 1")[1] == 0
