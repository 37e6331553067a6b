"""Commands that rename-command has renamed or removed."""
import pytest

from support.harness import catch_up, contents, follow, increment

RENAMES = """
rename-command FLUSHALL ""
rename-command flushdb ''
rename-command MIGRATE ""
rename-command CONFIG a-Secret
rename-command RPUSH first
rename-command FIRST enqueue
rename-command LPUSH rpush
rename-command XGROUP groups
rename-command MULTI begin
appendonly yes
"""


@pytest.fixture
def renamed(start, tmp_path):
    (tmp_path / "renames.conf").write_text(RENAMES)
    return lambda: start(config=tmp_path / "renames.conf")


def test_a_renamed_command_has_only_its_new_name(renamed):
    client = renamed().connect()
    assert client.pipeline([["ENQUEUE", "q", "b"], ["RPUSH", "q", "a"]]) == [1, 2]
    assert client("LRANGE q 0 -1") == [b"a", b"b"]
    for words in [
        ["FLUSHALL"],
        ["FLUSHDB"],
        ["", ""],
        ["CONFIG", "GET", "port"],
        ["CONFIG", "X"],
        ["LPUSH", "q", 1],
        ["FIRST", "q", 1],
    ]:
        client("RPUSH other 1")
        assert client(*words).startswith("ERR unknown command"), words
        assert "Unknown Redis command" in client("EVAL", "redis.call(unpack(ARGV))", 0, *words)
    assert client("A-SECRET GET appendonly") == [b"appendonly", b"yes"]
    assert client("a-secret HELP")[0].startswith("CONFIG GET")
    assert client("COMMAND INFO flushall config") == [None, None]
    assert b"flushall" not in client("COMMAND LIST")
    assert len(client("COMMAND")) == client("COMMAND COUNT")
    assert client("ACL SETUSER default -rpush") == "OK"
    assert client("ENQUEUE q c").startswith("NOPERM")


def test_the_aof_and_replicas_get_the_real_names(renamed, start_redis):
    server = renamed()
    client, replicas = server.connect(), [renamed().connect(), start_redis().connect()]
    for replica in replicas:
        follow(replica, server.port)
    for line in [
        "ENQUEUE q b",
        "BEGIN",
        "RPUSH q a",
        "ENQUEUE q c",
        "EXEC",
        "GROUPS CREATE s g $ MKSTREAM",
    ]:
        client(line)
    client("EVAL", "redis.call('enqueue', 'q', 'd')", 0)
    assert b"enqueue" not in increment(server).read_bytes().lower()
    for replica in replicas:
        catch_up(client, replica)
        assert replica("LRANGE q 0 -1") == [b"a", b"b", b"c", b"d"]
        assert len(replica("XINFO GROUPS s")) == 1
    before = contents(client)
    assert contents(server.crash_and_restart()) == before
