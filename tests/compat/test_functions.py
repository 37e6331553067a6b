"""Functions: the same replies as Redis, and libraries that pass between the two servers."""
import subprocess

import pytest

from support.harness import Error, catch_up, export, follow, tool, wait_for

SOURCES = r"""
x( | error('x') | redis.call('ping') | local x = string | local x = _G | x = 1 | redis.x = 1
local a = 1 + {} | return | R(1, 2, 3) | R('a') | R({}, F) | R('a', 1) | R(1, F) | R('a-b', F)
R('', F) | R('a\0b', F) | R('a', F) R('a', F) | R{} | R{1} | R{[true]=1} | R{function_name={}}
R{function_name='a'} | R{callback=1} | R{description={}} | R{flags=1} | R{flags={'x'}} | R{x=1}
R{flags={{}}} | R{Function_name='a', callback=F, flags={'NO-writes', x=1}, description=5}
R{function_name='a', callback=F, flags={'no-cluster', 'allow-stale', 'allow-oom'}} | redis.log()
redis.log(redis.LOG_DEBUG, redis.REDIS_VERSION_NUM) R(('a'):upper(), F) | local x = redis.sha1hex
"""
FIRST_LINES = """
| #!lua | #!js name=l | #!LUA NAME=l | #!lua name=l name=m | #!lua name=l x=1 | #!lua name=
#!lua name=a-b | #!lua name="l" | #!lua name="l | #! name=l | #!lua name=L | #!lua name=l\r
"""
BODIES = """
return {keys, args} | return KEYS | x = 1 | error('x') | error({err='A b'}) | redis.call('get')
count = count + 1 return count | return early.call('ping') | early.register_function('g', type)
redis.register_function('g', type) | return redis.replicate_commands() | redis.x = 1
return redis.call('rpush', keys[1], args[1]) | return redis.call('function', 'list')
return loadstring('return type(redis.call)')() | redis.setresp(3) return redis.call('hgetall', 'h')
"""
COMMANDS = """
fcall x x | fcall f x | fcall f -1 | fcall f 1 | fcall_ro f 0 | function list x | function kill
function list libraryname | function list withcode withcode | function list libraryname L*
function list libraryname a libraryname b | function list libraryname z | function delete L
function flush x | function flush a b | function stats | function restore x | function restore x y
function restore x y z | function | function load x y | function load replace | function nope
command getkeys fcall f 2 a b c | command getkeysandflags fcall_ro f 1 a | flushall | script flush
multi | fcall F 0 | function delete l | fcall f 0 | exec | function flush async | function dump
"""


def parts(text):
    return [part.strip(" ") for part in text.strip("\n").replace("\n", "|").split("|")]


def library(name="l", function="f", body="return 1", flags=""):
    return (
        f"#!lua name={name}\nlocal count, early = 0, redis\nredis.register_function{{function_name="
        f"'{function}', flags={{{flags}}}, callback=function(keys, args) {body} end}}"
    )


def load(*words, **options):
    return ["FUNCTION", "LOAD", "REPLACE", library(*words, **options)]


def libraries_of(client):
    return sorted(client("FUNCTION LIST WITHCODE"))


@pytest.mark.parametrize("version", [2, 3])
def test_the_replies_are_those_of_redis(start, start_redis, version):
    commands = []
    for source in parts(SOURCES):
        source = source.replace("R(", "redis.register_function(").replace(
            "R{", "redis.register_function{"
        )
        source = "#!lua name=l\nlocal function F() end " + source
        commands += [["FUNCTION", "LOAD", "REPLACE", source], ["FUNCTION", "LIST", "WITHCODE"]]
    for line in parts(FIRST_LINES):
        commands.append([*load()[:3], line + "\n" + library().partition("\n")[2]])
    for body in parts(BODIES):
        for flags in "", "'no-writes'":
            commands.append(load(body=body, flags=flags))
            commands += [[name, "F", 1, "k", "a"] for name in ("FCALL", "FCALL_RO", "FCALL")]
    commands += [load(), load("m", "F"), ["FUNCTION", "LOAD", "#!lua name=l\nx("]]
    commands += [line.split() for line in parts(COMMANDS)]
    clients = start().connect(), start_redis().connect()
    replies = [c.pipeline([["HELLO", version], *commands], tagged=True)[1:] for c in clients]
    assert not [row for row in zip(commands, *replies) if row[1] != row[2]]


def test_payloads_restore_on_either_side(start, start_redis):
    clients = start().connect(), start_redis().connect()
    for source, target in clients, clients[::-1]:
        source.pipeline([["FUNCTION", "FLUSH"], load("a", "f"), load("b", "g")])
        payload, replies = source("FUNCTION DUMP"), []
        for policy in "APPEND", "REPLACE", "FLUSH":
            for present in load("a", "g"), load("c", "f"), load("c", "h"):
                target.pipeline([["FUNCTION", "FLUSH"], present])
                reply = target("FUNCTION", "RESTORE", payload, policy)
                replies.append((isinstance(reply, Error), target.info("number_of_functions")))
        failed = (True, 1)
        assert replies == [failed, failed, (False, 3), (False, 2), failed, (False, 3)] + 3 * [
            (False, 2)
        ]
        assert libraries_of(target) == libraries_of(source)


def test_replication_both_ways(start, start_redis):
    redis = ["--repl-diskless-sync-delay", "0"]
    servers = start_redis(*redis), start(), start(), start_redis(*redis)
    clients = first, _, _, last = [server.connect() for server in servers]
    first(*load("a", "f"))
    for primary, replica in zip(servers, clients[1:]):
        replica(*load("old", "old", flags="'no-writes'"))
        follow(replica, primary.port)
    payload = first("FUNCTION DUMP")
    for command in (
        load("b", "g", "return 7", "'no-writes'"),
        ["FUNCTION", "DELETE", "a"],
        ["FUNCTION", "RESTORE", payload],
    ):
        first(*command)
        wait_for(lambda: all(libraries_of(c) == libraries_of(first) for c in clients))
    for client in clients[1:]:
        assert client("FCALL g 0") == 7
        assert client("FCALL f 0").startswith("READONLY")
        assert client("FUNCTION FLUSH").startswith("READONLY")
    clients[1]("REPLICAOF NO ONE"), clients[1]("FUNCTION", "RESTORE", payload, "FLUSH")
    wait_for(lambda: last.info("number_of_libraries") == 1)
    clients[1]("FUNCTION FLUSH"), catch_up(clients[1], clients[2])
    assert libraries_of(clients[2]) == []


def test_files_both_ways(start, start_redis, tmp_path):
    redis = start_redis("--appendonly", "yes", directory=tmp_path / "both")
    client = redis.connect()
    client(*load("a", "f")), client("BGREWRITEAOF")
    wait_for(lambda: client.info("aof_rewrite_in_progress") == 0)
    client(*load("b", "g")), redis.stop()

    server = start("--appendonly", "yes", directory=tmp_path / "both")
    client = server.connect()
    client(*load("c", "h")), client("BGREWRITEAOF")
    wait_for(lambda: client.info("aof_rewrite_in_progress") == 0)
    client(*load("d", "i"))
    expected = libraries_of(client)
    assert len(expected) == 4
    assert libraries_of(server.crash_and_restart()) == expected
    (tmp_path / "fetched").mkdir()
    fetch = ["-p", str(server.port), "--functions-rdb", tmp_path / "fetched/dump.rdb"]
    subprocess.run([tool("redis-tools", "redis-cli"), *fetch], check=True, timeout=30)
    server.stop()

    off = start("--appendonly", "yes", "--enable-scripts", "no", directory=tmp_path / "both")
    client = off.connect()
    assert "turned off" in client("FCALL f 0") and "turned off" in client(*load())
    client("BGREWRITEAOF")
    wait_for(lambda: client.info("aof_rewrite_in_progress") == 0)
    off.stop()
    export(tmp_path / "both", tmp_path / "exported", "--appendonly", "yes")
    for folder in "fetched", "exported":
        assert libraries_of(start_redis(directory=tmp_path / folder).connect()) == expected


def test_a_long_function_is_stopped_as_in_redis(start, start_redis):
    replies = []
    for server in start("--busy-reply-threshold", "5"), start_redis("--busy-reply-threshold", "5"):
        caller, other = server.connect(), server.connect()
        seen = [caller("FUNCTION", "LOAD", "#!lua name=l\nwhile true do end")]
        caller(*load(body="count = count + 1 while args[1] do end return count"))
        for command, wrong, right in (
            (["FCALL", "f", 0, "x"], "SCRIPT", "FUNCTION"),
            (["EVAL", "while true do end", 0], "FUNCTION", "SCRIPT"),
        ):
            caller.send(*command)
            seen.append(wait_for(lambda: isinstance(reply := other("PING"), Error) and reply))
            stats = other("FUNCTION STATS")
            seen.append(stats if isinstance(stats, Error) else stats[1][:5])
            seen += [other(wrong, "KILL"), other(right, "KILL"), caller.read()]
        replies.append([*seen, caller("SCRIPT FLUSH"), caller("FCALL f 0")])
    assert replies[0] == replies[1] and replies[0][-1] == 2
