"""Seeded random ACL rules and commands must have the same effect on listpackd and on Redis."""
import random
import re

import pytest

from support.commands import AS_IN_REDIS_7, GROUPS, TRANSACTIONS, Commands
from support.comparison import can_be_compared, compare
from support.harness import contents, without_fields

KEY_RULES = """~* allkeys resetkeys resetkeys ~l* ~?0 %R~?1 %W~?1 %RW~s* %R~* %w~* %R~l0
~[hez]* ~ids ~lex ~r? %W~?2 %R"""
OTHER_RULES = """&* allchannels resetchannels resetchannels &a* &b &[ab] on nopass resetpass
>p >q <p
sanitize-payload skip-sanitize-payload clearselectors allcommands +@all +@ALL +select|0 +select|1
-select|0 +get|s0 +config|nope +get| +config|get|x +nope +@nope x #abc !abc %~a %X~a"""
CHANNELS = "publish a/b/ab/c V | pubsub channels | acl whoami | memory help-x"
SCRIPTS = ["return redis.call(unpack(ARGV))", "return redis.acl_check_cmd(unpack(ARGV))"]
EDGES = """
acl getuser default | acl getuser none | acl setuser u | acl list | acl users | acl cat | acl cat x
acl cat a b | acl deluser default | acl deluser x u u | acl genpass 0 | acl genpass 4097
acl genpass x | acl genpass 1 2 | acl load | acl save | acl whoami | acl log x
acl log 1 2 | acl log -1 | acl | acl x
acl setuser u on >a ~x* %R~y &c* +@list -lpush | acl getuser u | acl setuser u +@all -@dangerous
acl list | acl setuser u reset +get +get -get | acl list | acl dryrun x get a | acl dryrun u x
acl dryrun u get | acl dryrun u client x | acl dryrun u client id | client kill user u
command getkeysandflags get | command getkeysandflags ping x | command getkeysandflags eval x 0
auth u a | auth none a | auth a | hello 3 auth u a | auth u a | acl log | acl log reset | acl log
acl setuser default >x | config get requirepass | config set requirepass y | acl getuser default
acl setuser default off | reset | ping | auth y | hello 2
"""


@pytest.fixture
def servers(start, start_redis):
    return start("--set-max-listpack-entries", 128), start_redis()


def ask_both(clients, *words):
    ours, theirs = (client.pipeline([words], tagged=True)[0] for client in clients)
    assert ours == theirs, words
    return ours


def test_errors_and_edge_cases(servers):
    clients = [server.connect() for server in servers]
    for line in EDGES.strip().replace("\n", "|").split("|"):
        ours, theirs = (
            without_fields(client(line), [b"age-seconds", b"client-info"]) for client in clients
        )
        assert ours == theirs, line


def test_categories_and_the_flags_of_keys(servers):
    clients = [server.connect() for server in servers]
    shared = set(clients[0]("COMMAND LIST")) & set(clients[1]("COMMAND LIST"))
    categories = clients[0]("ACL CAT")
    assert b"lpush" in shared and b"list" in categories
    for category in categories:
        ours, theirs = (shared.intersection(client("ACL", "CAT", category)) for client in clients)
        assert ours == theirs, category
    for command in filter(can_be_compared, Commands(1, AS_IN_REDIS_7, GROUPS).take(8000)):
        ours, theirs = (client("COMMAND", "GETKEYSANDFLAGS", *command) for client in clients)
        if ours != theirs:  # Redis also finds keys in some commands that it refuses to run.
            assert ours == "ERR Invalid arguments specified for command", command
            assert clients[1](*command).startswith("ERR"), command


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_random_rules_and_commands(servers, seed):
    chance, admins, users = random.Random(seed), *(
        [server.connect() for server in servers] for _ in range(2)
    )
    names = sorted(admins[1]("COMMAND LIST")) + [b"@" + name for name in admins[1]("ACL CAT")] * 8
    commands = Commands(seed, AS_IN_REDIS_7, *[CHANNELS] * 3)
    ask_both(admins, "ACL", "SETUSER", "u", "on", "nopass", "+@all"), ask_both(
        users, "AUTH", "u", "x"
    )

    def rule():
        if chance.random() < 0.4:
            return chance.choice([b"+", b"+", b"-"]) + chance.choice(names)
        return chance.choice(chance.choice([KEY_RULES, KEY_RULES, OTHER_RULES]).split())

    for _ in range(300):
        rules = [rule() for _ in range(chance.randint(1, 4))]
        ours, theirs = (admin("ACL", "SETUSER", "u", *rules) for admin in admins)
        assert ours == re.sub(r"'([<#!])\w+'", r"'\1...'", theirs), rules
        ours, theirs = (without_fields(admin("ACL GETUSER u"), [b"commands"]) for admin in admins)
        ours[5] = ours[5].replace(b"%RW~* ", b"~* ")  # Redis's form would not load again.
        assert ours == theirs, rules
        compare(*users, commands.take(40))
        for command in filter(can_be_compared, commands.take(8)):
            ask_both(admins, "ACL", "DRYRUN", "u", *command)
        key = chance.choice(["l0", "s1", "h2"])
        for script in SCRIPTS:
            ask_both(users, "EVAL", script, 0, chance.choice(["type", "del", "get"]), key)
        ask_both(
            admins,
            "ACL",
            "DRYRUN",
            "u",
            chance.choice(["subscribe", "psubscribe"]),
            chance.choice(["a*", "b", "ab"]),
        )
    assert contents(admins[0]) == contents(admins[1])


def test_rights_in_transactions(servers):
    admins, users = ([server.connect() for server in servers] for _ in range(2))
    ask_both(admins, *"ACL SETUSER u on nopass +@all -@hash ~l* ~s* %R~z* &a".split()), ask_both(
        users, "AUTH", "u", "x"
    )
    commands = Commands(1, AS_IN_REDIS_7, CHANNELS, *[TRANSACTIONS] * 8)
    for _ in range(10):
        compare(*users, commands.take(500) + [["discard"]])
    compare(*users, [["multi"], ["get", "s0"], ["llen", "l0"], ["publish", "a", "b"], ["ping"]])
    ask_both(admins, *"ACL SETUSER u -get resetkeys resetchannels".split()), ask_both(users, "EXEC")
    ours, theirs = (
        without_fields(admin("ACL LOG 3"), [b"age-seconds", b"client-info"]) for admin in admins
    )
    assert ours == theirs
