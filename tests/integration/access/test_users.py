"""ACL users: every command's keys, every path to a handler, ACL files, and passwords."""
import hashlib

import pytest

from support.harness import Error, block, catch_up, contents, follow, wait_for

SECRET = "hunter2"
DIGEST = hashlib.sha256(SECRET.encode()).hexdigest()

# A valid call of each command that can name a key. A capital letter stands for a key of that type:
# String, List, Hash, sEt, Zset, stReam, or New.
CALLS = """
append S x | bitcount S | bitfield S set u8 0 1 | bitfield_ro S get u8 0 | bitop or N S S
bitpos S 1 | blmmove L 2 L L left left 0 | blmove L L left left 0 | blmovem L L left left 0
blmpop 0 2 L L left | blpop L L 0 | brpop L L 0 | brpoplpush L L 0 | bzmpop 0 2 Z Z min
bzpopmax Z Z 0 | bzpopmin Z Z 0 | copy S N | debug listpack L | decr S | decrby S 1 | del S S
dump S | eval return 2 S S | eval_ro return 2 S S | evalsha SHA 2 S S | evalsha_ro SHA 2 S S
fcall f 2 S S | fcall_ro f 2 S S
exists S S | expire S 9 | get S | expireat S 1 | expiretime S | getbit S 0 | getdel S | getex S ex 9
getrange S 0 1 | getset S 1 | hdel H a | hexists H a | hget H a | hgetall H | hincrby H a 1
hincrbyfloat H a 1 | hkeys H | hlen H | hmget H a | hmset H a 2 | hrandfield H | hscan H 0
hset H a 2 | hsetnx H b 1 | hstrlen H a | hvals H | incr S | incrby S 1 | incrbyfloat S 1
lindex L 0 | linsert L before 1 x | linsertat L 0 x | llen L | lmmove L 2 L L left left
lmove L L left left | lmovem L L left left | lmpop 2 L L left | lpop L | lpos L 1 | lpush L x
lpushbound L 9 evict x | lpushx L x | lrange L 0 1 | lrem L 0 1 | lremat L 0 | lset L 0 x
ltrim L 1 0 | memory usage S | mget S S | move S 1 | mset S 1 S 2 | msetnx N 1 N 2
object encoding S | persist S | pexpire S 9 | pexpireat S 1 | pexpiretime S | psetex S 9 x | pttl S
rename S N | renamenx S N | restore N 0 DUMP | rpop L | rpoplpush L L | rpush L x | rpushx L x
rpushbound L 9 evict x | sadd E x | scard E | sdiff E E | sdiffstore N E E | set S x | setbit S 0 1
setex S 9 x | setnx N x | setrange S 0 x | sinter E E | sintercard 2 E E | sinterstore N E E
sismember E a | smembers E | smismember E a | smove E E a | sort L store N | sort_ro L | spop E
srandmember E | srem E a | sscan E 0 | strlen S | substr S 0 1 | sunion E E | sunionstore N E E
touch S S | ttl S | type S | unlink S S | watch S S | xack R g 1 | xackdel R g ids 1 1
xadd R * a b | xautoclaim R g d 0 0 | xclaim R g d 0 1 | xdel R 1 | xdelex R ids 1 1
xgroup create R h 0 | xlen R | xgroup createconsumer R g d | xgroup delconsumer R g c
xgroup destroy R g | xgroup setid R g 0 | xinfo consumers R g | xinfo groups R | xinfo stream R
xpending R g | xrange R - + | xsetid R 9 | xread count 1 streams R R 0 0
xreadgroup group g c streams R R > > | xrevrange R + - | zadd Z 1 x | xtrim R maxlen 0 | zcard Z
zcount Z 0 9 | zdiff 2 Z Z | zdiffstore N 2 Z Z | zincrby Z 1 a | zinter 2 Z Z | zintercard 2 Z Z
zinterstore N 2 Z Z | zlexcount Z - + | zmpop 2 Z Z min | zpopmax Z | zmscore Z a | zpopmin Z
zrandmember Z | zrange Z 0 1 | zrangebylex Z - + | zrangebyscore Z 0 9 | zrangestore N Z 0 1
zrank Z a | zrem Z a | zremrangebylex Z - + | zremrangebyrank Z 0 1 | zscan Z 0
zremrangebyscore Z 0 9 | zrevrange Z 0 1 | zrevrangebylex Z + - | zrevrangebyscore Z 9 0 | pfadd N x
pfcount N N | pfmerge N N | zrevrank Z a | zscore Z a | zunion 2 Z Z | zunionstore N 2 Z Z
qack Z r | qdefer Z r 1 | qdelay N 1 x | qinfo L N | qtake 2 L N L N left 9 count 1 dead N 1
"""
# The commands that name no key. Those on the first line can still reach keys, as the manual says.
KEYLESS = """
keys scan randomkey dbsize flushdb flushall swapdb monitor psync sync
acl auth bgrewriteaof bgsave client command config debug|cold discard echo exec failover hello info
lastsave memory|purge multi ping psubscribe publish pubsub punsubscribe quit readonly readwrite
replconf replicaof reset role save script select shutdown slaveof slowlog subscribe time unsubscribe
function unwatch wait waitaof latency memory|stats
""".split()
MAKERS = {
    "S": ["set K 1"],
    "L": ["rpush K 1 2"],
    "H": ["hset K a 1"],
    "E": ["sadd K a"],
    "Z": ["zadd K 1 a"],
    "R": [
        "xadd K 1 a b",
        "xadd K 2 a b",
        "xgroup create K g 0",
        "xreadgroup group g c count 1 streams K >",
    ],
    "N": [],
}
FORMS = [line.split() for line in CALLS.replace("|", "\n").split("\n") if line.strip()]


def log_in(server, *rules, name="u"):
    assert server.clients[0]("ACL", "SETUSER", name, "reset", "on", f">{SECRET}", *rules) == "OK"
    client = server.connect()
    assert client("AUTH", name, SECRET) == "OK"
    return client


def is_closed(client):
    return client.read_to_end() == b""


def test_every_command_is_covered_below(client):
    commands = {
        info[0].decode(): info for info in client("COMMAND", "INFO", *client("COMMAND LIST"))
    }
    covered = {form[0] for form in FORMS} | {"|".join(form[:2]) for form in FORMS} | {*KEYLESS}
    for name, info in commands.items():
        if info[9] or name.endswith("|help"):
            continue
        is_keyless = name in KEYLESS or name.partition("|")[0] in KEYLESS
        assert name in covered or is_keyless, f"{name} needs a line in CALLS, or a place in KEYLESS"
        assert not is_keyless or (info[3] == 0 and "movablekeys" not in info[2]), name


def prepare_call(admin, form):
    """Create the keys that a call needs. Returns the command and its keys."""
    admin("SET S 1")
    fields = "function_name='f', callback=function() end, flags={'no-writes'}"
    admin("FUNCTION", "LOAD", "REPLACE", f"#!lua name=l\nredis.register_function{{{fields}}}")
    fixed = {"SHA": admin("SCRIPT LOAD return"), "DUMP": admin("DUMP S")}
    keys = {at: f"key{at}" for at, word in enumerate(form) if word in MAKERS}
    admin.pipeline(
        [
            ["FLUSHALL"],
            *(
                line.replace("K", key).split()
                for at, key in keys.items()
                for line in MAKERS[form[at]]
            ),
        ]
    )
    return [keys.get(at) or fixed.get(word, word) for at, word in enumerate(form)], [*keys.values()]


def test_without_rights_to_one_key_no_command_reads_or_changes_anything(server, client):
    user, script = log_in(server), "return redis.call(unpack(ARGV))"
    for form in FORMS:
        command, keys = prepare_call(client, form)
        changes = client.info("rdb_changes_since_last_save")
        for key in keys:
            client("ACL SETUSER u +@all allkeys"), user.pipeline([["MULTI"], command])
            client(
                "ACL", "SETUSER", "u", "resetkeys", *(f"~{other}" for other in keys if other != key)
            )
            in_exec = user("EXEC")
            assert form[0] == "watch" or in_exec[0].startswith("NOPERM"), command
            assert user(*command).startswith("NOPERM"), command
            in_script = user("EVAL", script, 0, *command)
            assert "can't access" in in_script or "not allowed from script" in in_script, command
        assert client.info("rdb_changes_since_last_save") == changes, command
        client("ACL", "SETUSER", "u", *(f"~{key}" for key in keys))
        assert not isinstance(user(*command), Error), command
        user("UNWATCH")


def test_a_key_that_may_only_be_read_stays_as_it_is(server, client):
    user = log_in(server, "+@all")
    for form in (form for form in FORMS if form[0] != "xreadgroup"):
        for place in range(sum(word in MAKERS for word in form)):
            command, keys = prepare_call(client, form)
            client(
                "ACL",
                "SETUSER",
                "u",
                "resetkeys",
                "%R~*",
                *(f"~{key}" for key in keys if key != keys[place]),
            )
            look = [["DUMP", keys[place]], ["PEXPIRETIME", keys[place]]]
            before = client.pipeline(look)
            user(*command)
            assert client.pipeline(look) == before, command


@pytest.mark.parametrize(
    "line", ["BLPOP q 0", "BLMOVE q to LEFT LEFT 0", "XREADGROUP GROUP g c BLOCK 0 STREAMS s >"]
)
@pytest.mark.parametrize("loss", ["resetkeys", "-@blocking"])
def test_a_blocked_worker_that_has_lost_its_rights_gets_no_job(server, client, line, loss):
    client("XGROUP CREATE s g 0 MKSTREAM")
    worker = log_in(server, "+@all", "~*")
    worker.send(line)
    wait_for(lambda: client.info("blocked_clients") == 1)
    other = block(server, line)
    client(f"ACL SETUSER u {loss}"), client("RPUSH q job"), client("XADD s 1 a job")
    assert worker.read().startswith("NOPERM")
    assert "job" in str(other.read())


@pytest.mark.parametrize(
    "rules",
    [
        *(f"~* +@all -{denied}" for denied in "@admin @dangerous @list @read lrange debug".split()),
        "~* +@admin",
        "~* +@list",
        "%W~* +@all",
    ],
)
def test_debug_shows_a_list_only_to_an_administrator_who_may_read_it(server, client, rules):
    client("RPUSH q payroll")
    assert log_in(server, *rules.split())("DEBUG LISTPACK q").startswith("NOPERM")
    assert b"payroll" in log_in(server, "%R~q", "+debug", "+lrange")("DEBUG LISTPACK q")


def test_connections_that_are_closed(server, client):
    channel, pattern, idle = (log_in(server, "+@all", "&a*", "&b") for _ in range(3))
    channel("SUBSCRIBE b"), pattern("PSUBSCRIBE a*")
    client("ACL SETUSER u resetchannels &a*")
    assert is_closed(channel)
    assert client("PUBLISH ab x") == 1
    client("ACL SETUSER u resetchannels &*b")
    assert pattern.read()[0] == b"pmessage"
    assert is_closed(pattern)
    assert b" user=u " in idle("CLIENT INFO")
    assert client("CLIENT KILL USER u") == 1
    assert is_closed(idle)
    worker, user = log_in(server, "+@all", "~*"), log_in(server, "+@all", "~*")
    worker.send("BLPOP q 0")
    wait_for(lambda: client.info("blocked_clients") == 1)
    replies = user.pipeline([["MULTI"], ["ACL", "DELUSER", "u"], ["SET", "k", "v"], ["EXEC"]])[-1]
    assert replies[0] == 1
    assert replies[1].startswith("NOPERM")
    assert is_closed(user)
    assert is_closed(worker)
    assert client("RPUSH q job") == client("DBSIZE") == 1


def test_a_replica_logs_in_and_is_not_bound_by_its_own_users(start):
    first = start(
        "--user default off",
        "--user admin on nopass ~* +@all",
        f"--user copy on >{SECRET} +ping +replconf +psync",
    )
    second = start(
        "--masteruser copy",
        "--masterauth",
        SECRET,
        "--appendonly yes",
        "--user default on nopass ~* +@all -@write",
    )
    primary, replica = first.connect(), second.connect()
    assert primary("PING").startswith("NOAUTH")
    assert primary("AUTH admin any") == "OK"
    follow(replica, first.port), replica("ACL SETUSER x"), replica("ACL DELUSER x")
    primary("EVAL", "redis.call('RPUSH', 'q', 'job')", 0), catch_up(primary, replica)
    assert contents(replica) == contents(primary)
    assert primary.info("sync_full") == 1
    assert primary.info("sync_partial_ok") == 0


def test_passwords_show_nowhere(start, prepare):
    server = start("--slowlog-log-slower-than", 0, "--loglevel", "debug")
    client, monitor = server.connect(), server.connect()
    monitor("MONITOR")
    lines = [
        "ACL SETUSER u on >P",
        "ACL SETUSER u <Px",
        "ACL SETUSER u (>P)",
        "AUTH u Px",
        "ACL DRYRUN u AUTH P",
    ]
    lines += [
        "HELLO 2 AUTH u Px",
        "CONFIG SET tls-key-file-pass P",
        "ACL LOG",
        "ACL LIST",
        "SLOWLOG GET 99",
    ]
    shown = [
        client(
            line.replace(">P", f">{SECRET}").replace("Px", f"{SECRET}x").replace(" P", f" {SECRET}")
        )
        for line in lines
    ]
    monitor.send("QUIT")
    shown += [monitor.read_to_end(), server.log]
    shown += [
        prepare(f"--user u on {rule}").fail_to_start()
        for rule in (SECRET, f"<{SECRET}", f"#{SECRET}", f"+get>{SECRET}")
    ]
    assert SECRET not in str(shown)
    assert DIGEST in str(shown)


def test_rules_about_commands_that_only_redis_has_are_kept(client):
    rules = "+@all -@geo -cluster|info -migrate -debug +debug|sleep -hexpire -client|tracking"
    assert client(f"ACL SETUSER u {rules}") == "OK"
    assert client("ACL GETUSER u")[5].decode() == rules
    assert "no selectors" in client("ACL", "SETUSER", "u", "-get", "(+get ~a)")
    assert "Unknown command" in client("ACL SETUSER u -get +migrates")
    assert client("ACL GETUSER u")[5].decode() == rules


@pytest.mark.parametrize(
    "encoding, end", [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_an_acl_file_is_loaded_and_saved(start, start_redis, tmp_path, encoding, end):
    path = tmp_path / "users.acl"
    path.write_bytes(
        f"# Ours{end}{end}USER u on >é ~a* +get{end}user v\ton nopass +ping".encode(encoding)
    )
    server = start("--aclfile", path)
    client, kept, gone = (server.connect() for _ in range(3))
    assert kept("AUTH u é") == gone("AUTH v any") == "OK"
    assert kept("GET b").startswith("NOPERM")
    for text, cause in [
        ("user u +gets", '1: "+gets": Unknown'),
        ("user u\nuser u", "2: Duplicate"),
        ("u", "start with"),
        ("user u >\udce9", "UTF-8"),
    ]:
        path.write_bytes(text.encode(errors="surrogateescape"))
        assert cause in client("ACL LOAD")
        assert client("ACL USERS") == [b"default", b"u", b"v"]
    path.write_text("user u on ~b +get")
    assert client("ACL LOAD") == "OK"
    assert kept("GET b") is None
    assert is_closed(gone)
    client("ACL", "SETUSER", 'w"é', f">{SECRET}", "%R~'a", "&b", "+@list", "-lpop", "+select|1")
    users = client("ACL LIST")
    assert client("ACL SAVE") == "OK"
    assert server.crash_and_restart()("ACL LIST") == users
    assert start_redis("--aclfile", path).connect()("ACL USERS") == [
        b"default",
        b"u",
        'w"é'.encode(),
    ]


def test_an_acl_file_is_saved_through_a_symbolic_link(start, tmp_path):
    link, target = tmp_path / "link.acl", tmp_path / "users.acl"
    target.touch(), link.symlink_to(target.name)
    client = start("--aclfile", link).connect()
    assert client("ACL SETUSER u on") == client("ACL SAVE") == "OK"
    assert link.is_symlink()
    assert "user u on" in target.read_text()


def test_an_acl_file_does_not_take_the_password_away(start, prepare, tmp_path):
    path = tmp_path / "users.acl"
    assert "cannot read" in prepare("--aclfile", path).fail_to_start()
    path.write_text("user u on nopass +ping\n")
    assert "not in both" in prepare("--aclfile", path, "--user v").fail_to_start()
    server = start("--aclfile", path, "--requirepass", SECRET)
    client = server.connect()
    assert client("PING").startswith("NOAUTH")
    assert client("AUTH", SECRET) == client("ACL LOAD") == "OK"
    assert server.connect()("PING").startswith("NOAUTH")


def test_rewrite_keeps_users(start, tmp_path):
    path, line = tmp_path / "redis.conf", f"user a   on >{SECRET} +get ~*\n"
    path.write_text(f"requirepass old\n{line}user gone\n")
    server = start(config=path)
    client = server.connect()
    assert client("AUTH old") == client("CONFIG REWRITE") == "OK"
    assert line in path.read_text()
    client("ACL DELUSER gone"), client("ACL", "SETUSER", 'b"', "~\\'é", "+select|'")
    client("ACL SETUSER default nopass -keys")
    users = client("ACL LIST")
    assert client("CONFIG REWRITE") == "OK"
    assert line in path.read_text()
    assert server.crash_and_restart()("ACL LIST") == users


def test_rewrite_keeps_the_channels_of_users_when_their_default_changes(start, tmp_path):
    (tmp_path / "redis.conf").write_text("user u on nopass ~* +@all\n")
    server = start(config=tmp_path / "redis.conf")
    client = server.connect()
    users = client("ACL LIST")
    assert client("CONFIG SET acl-pubsub-default allchannels") == client("CONFIG REWRITE") == "OK"
    assert server.crash_and_restart()("ACL LIST") == users


def test_a_rule_may_name_a_category_of_redis_8(start):
    client = start("--user default on nopass ~* -@all +@json +@connection +acl -@array").connect()
    assert client("GET k").startswith("NOPERM")
    assert client("ACL LIST")[0].endswith(b"-@all +@json +@connection +acl -@array")


@pytest.mark.parametrize("rules", ["~* +@all", "%R~* +@all", "allkeys allcommands", "~* &a +@all"])
def test_a_line_for_the_default_user_gives_the_channels_that_it_gives_in_redis(
    start, start_redis, rules
):
    flags = ["--user", "default", "on", "nopass", *rules.split()]
    ours, theirs = start(*flags).connect(), start_redis(*flags).connect()
    for channel in "ab":
        assert ours("PUBLISH", channel, "x") == theirs("PUBLISH", channel, "x")
    assert ours("PUBLISH b x").startswith("NOPERM")


def test_the_log_of_denials_is_bounded(server, client):
    user = log_in(server, "+@all")
    client("CONFIG SET acllog-max-len 3")
    for key in ["a", "b", "c", "c", "x" * 100_000]:
        user("GET", key)
    assert [(entry[1], entry[7]) for entry in client("ACL LOG")] == [
        (1, b"x" * 1024),
        (2, b"c"),
        (1, b"b"),
    ]


@pytest.mark.parametrize("reloaded", ["", "user default on nopass ~* +@all\n"])
@pytest.mark.parametrize("flags", [[], ["--requirepass", "old"]])
def test_loading_a_file_never_opens_the_server(start, tmp_path, flags, reloaded):
    path = tmp_path / "users.acl"
    path.write_text("user default on >old ~* +@all\n")
    server = start("--aclfile", path, *flags)
    client = server.connect()
    assert client("AUTH old") == client("ACL SETUSER default >new <old") == "OK"
    path.write_text(reloaded)
    assert client("ACL LOAD") == "OK"
    assert server.connect()("SET k v").startswith("NOAUTH")
    assert server.connect()("AUTH new") == "OK"


def test_a_default_user_without_a_line_keeps_its_rules_through_a_load(start, tmp_path):
    path = tmp_path / "users.acl"
    path.write_text("user default on >old ~* +@all -flushall\n")
    client = start("--aclfile", path).connect()
    path.write_text("")
    assert client("AUTH old") == client("ACL LOAD") == "OK"
    assert client("LLEN q") == 0
    assert client("FLUSHALL").startswith("NOPERM")


def test_the_server_log_warns_of_a_default_user_that_is_left_open(start, tmp_path):
    path, admin = tmp_path / "users.acl", "user admin on >a ~* &* +@all\n"
    path.write_text(admin + "user default off\n")
    server = start("--aclfile", path)
    client = server.connect()
    assert client("AUTH admin a") == client("ACL LOAD") == "OK"
    assert "default user" not in server.log
    path.write_text(admin)
    assert client("ACL LOAD") == "OK"
    assert "protected only until the next start" in server.log
    assert server.crash_and_restart()("PING") == "PONG"
    assert "any client can get all rights" in server.log


@pytest.mark.parametrize(
    "rules, warns",
    [
        ("on ~* +@all", True),
        ("on +acl", True),
        ("on ~* &* +@all -acl", False),
        ("off +@all", False),
    ],
)
def test_the_warning_is_for_a_default_user_who_could_take_all_rights(start, tmp_path, rules, warns):
    path, admin = tmp_path / "users.acl", "user admin on >a ~* &* +@all\n"
    path.write_text(f"user default nopass {rules}\n")
    assert ("any client can get all rights" in start("--aclfile", path).log) == warns
    path.write_text(admin + "user default on >old\n")
    server = start("--aclfile", path)
    path.write_text(admin + f"user default nopass {rules}\n")
    assert server.connect().pipeline([["AUTH", "admin", "a"], ["ACL", "LOAD"]]) == ["OK", "OK"]
    assert ("only until the next start" in server.log) == rules.startswith("on")


def test_saving_through_a_dangling_link_names_the_cause(start, tmp_path):
    target, link = tmp_path / "users.acl", tmp_path / "link.acl"
    target.touch(), link.symlink_to(target)
    client = start("--aclfile", link).connect()
    target.unlink()
    assert "nor a link to one that exists" in client("ACL SAVE")


def test_what_is_saved_loads_again(start, tmp_path):
    (tmp_path / "users.conf").write_text("user default on >first ~* &* +@all\n")
    (tmp_path / "main.conf").write_text(f"include {tmp_path}/users.conf\n")
    server = start(config=tmp_path / "main.conf")
    client = server.connect()
    for line in ["AUTH first", "CONFIG SET requirepass second", "ACL SETUSER u %R~* ~a %W~*"]:
        assert client(line) == "OK"
    assert client("CONFIG REWRITE") == "OK"
    client = server.crash_and_restart()
    assert client("AUTH first").startswith("WRONGPASS")
    assert client("AUTH second") == "OK"
    assert b"%RW~* ~a" in client("ACL GETUSER u")


@pytest.mark.parametrize("rule", ["on >{} ~*", "+get >{}", " <{}", "#{}", "!{}"])
def test_a_wrong_rule_shows_no_password(client, rule):
    reply = client("ACL", "SETUSER", "u", rule.format(SECRET))
    assert reply.startswith("ERR Error in ACL SETUSER")
    assert SECRET not in reply
