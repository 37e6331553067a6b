"""Scripts: the sandbox, limits, and interaction with the AOF, blocked clients and others."""
import hashlib
import re

import pytest

from support.cold import MB, data_bytes
from support.harness import RELEASE, block, contents, encode, follow, increment, wait_for

LOGGED = ["--appendonly", "yes"]
FOREVER = "while true do end"


def run(client, script, *arguments):
    return client("EVAL", script, 0, *arguments)


def test_a_script_is_one_unit_of_effects(start):
    server = start(*LOGGED)
    client, waiter = server.connect(), block(server, "BLPOP q 0")
    script = """redis.set_repl(redis.REPL_NONE) redis.call('rpush', 'q', 'a', 'b')
        redis.call('sadd', 's', 'm') redis.call('spop', 's') redis.call('select', 2)
        redis.call('set', 'seen', #redis.call('keys', '*'), 'ex', 1000) redis.call('select', 0)
        error('left ' .. redis.call('llen', 'q'))"""
    assert "left 2" in run(client, script)
    assert waiter.read() == [b"q", b"a"]
    log = re.sub(rb"#[WU].*\r\n", b"", increment(server).read_bytes())
    assert b"redis.call" not in log
    assert log.count(b"MULTI") == 1
    assert b"SREM" in log
    assert log.endswith(encode("EXEC") + encode("SELECT", 0) + encode("LPOP", "q"))
    before = contents(client)
    assert len(before) == 2
    assert contents(server.crash_and_restart()) == before


def test_no_key_expires_under_a_script(client):
    script = """redis.call('set', 'k', 'v', 'px', 1)
        local function ms() local t = redis.call('time')
        return t[1] * 1000 + t[2] / 1000 end local start = ms() while ms() < start + 5 do end
        return redis.call('get', 'k')"""
    assert run(client, script) == b"v"
    assert client("GET k") is None


def test_monitor_shows_a_script_before_its_commands(server, client):
    monitor = server.connect()
    monitor("MONITOR")
    run(client, "redis.call('get', 'k')")
    assert '"EVAL"' in monitor.read()
    assert monitor.read().endswith('[0 lua] "get" "k"')


@pytest.mark.parametrize("policy", ["always", "everysec"])
def test_a_failing_aof(start_faulty, faults, policy):
    server = start_faulty(*LOGGED, "--appendfsync", policy)
    client, writer = server.connect(), server.connect()
    (faults / "write").touch()
    writer.write(encode("MULTI") + encode("EVAL", "redis.call('set', 'k', 1)", 0) + encode("EXEC"))
    wait_for(lambda: client.info("aof_last_write_status") == "err")
    assert run(client, "redis.call('set', 'k', 2)").startswith("MISCONF")
    assert run(client, "#!lua\nreturn 1").startswith("MISCONF")
    assert run(client, "return 1") == 1
    read = run(client, "return redis.call('get', 'k')")
    assert read.startswith("MISCONF") if policy == "always" else read == b"1"
    assert b"obl=0" not in client("CLIENT LIST").split(b"\n")[1]
    (faults / "write").unlink()
    assert [writer.read() for _ in range(3)] == ["OK", "QUEUED", [None]]


def test_what_a_script_cannot_reach(client):
    names = (
        "os io debug jit ffi package require module dofile loadfile print getfenv setfenv newproxy"
    )
    for name in names.split():
        assert "nonexistent global" in run(client, f"return {name}")
        assert "nonexistent global" in run(client, f"return loadstring('return {name}')()")
    assert run(client, "return {string.dump, ('').dump, cjson.new, table.move}") == []
    for text in (
        "\x1bLJ\x02",
        "\x1bLuaQ",
        "return 1LL",
        "return 0x1ULL",
        "return 1.5i",
        "return 1e+1i",
    ):
        assert run(client, text).startswith("ERR Error compiling")
        assert run(client, "return loadstring(ARGV[1]) == nil", text) == 1
        assert (
            run(client, "return load(function() return table.remove(ARGV) end) == nil", text) == 1
        )


def test_no_script_changes_what_the_next_one_sees(client):
    describe = """local seen = {} for name, value in pairs(_G) do seen[#seen + 1] = name
        for inner, v in pairs(type(value) == 'table' and value or {}) do
        seen[#seen + 1] = name .. inner .. type(v) end end table.sort(seen)
        return {seen, next(_G) == nil, next(redis) == nil, ('a'):len()}"""
    before = run(client, describe)
    tables = (
        "_G _G._G redis string table math bit cjson cmsgpack struct coroutine getmetatable('') "
        "getmetatable('').__index getmetatable(_G) rawget(_G,'redis')"
    )
    for table in tables.split():
        for change in (
            "t.len = 1",
            "t[1] = 1",
            "rawset(t, 1, 1)",
            "table.insert(t, 1)",
            "table.insert(t, 1, 1)",
            "setmetatable(t, nil)",
            "getmetatable(t).__index = 1",
        ):
            error = run(client, f"local t = {table} {change}")
            assert "readonly table" in error or "index a boolean" in error, (table, change)
        run(
            client,
            f"local _, t = pairs({table}) t.len, t.call = 1, 1 table.remove({table}) "
            f"table.sort({table})",
        )
    assert run(client, describe) == before
    assert len(before[0]) > 150


BOMBS = {
    "a table": "local t = {} while true do t[#t + 1] = {} end",
    "a string": "local s = 'x' while true do s = s .. s end",
    "string.rep": "return string.rep('x', 2^30)",
    "gsub": "local s = string.rep('x', 1e5) return s:gsub('.', s)",
    "coroutines": "local t = {} while true do t[#t + 1] = coroutine.create(function() end) end",
    "recursion": "local function f() return 1 + f() end f()",
    "through pcall": "local function f() local _, e = pcall(f) error(e, 0) end f()",
    "through gsub": "local function f() ('x'):gsub('.', f) end f()",
    "through sort": "local t = {} t[1], t[2] = table.sort, t table.sort(t, table.sort)",
    "through format": "local t = setmetatable({}, {__tostring=function(t) return "
    "(('%s'):format(t)) end}) tostring(t)",
    "through tostring": "tostring(setmetatable({}, {__tostring=tostring}))",
    "through coroutines": "local function f() coroutine.wrap(f)() end f()",
    "through load": "local function f() assert(load(f)) end f()",
    "a reader without end": "load(function() return string.rep(' ', 1e5) end)",
    "nested source": "error(select(2, loadstring(string.rep('(', 1e6))))",
    "a result": "local t = {} for i = 1, 60 do t = {t, t} end return t",
    "a result that holds itself": "local t = {} t[1], t[2] = t, {map={[t]=t}} return t",
    "a command": "local s, t = string.rep('x', 1e6), {} for i = 1, 7000 do t[i] = s end "
    "redis.call('rpush', unpack(t))",
    "encoding a tree": "local t = {} for i = 1, 60 do t = {t, t} end cjson.encode(t)",
    "encoding strings": "local s, t = string.rep('x', 1e6), {} for i = 1, 7000 do t[i] = s end "
    "cjson.encode(t)",
    "encoding holes": "cjson.encode_sparse_array(false, 0) cjson.encode({[2e9]=1})",
    "encoding deeply": "cjson.encode_max_depth(1e9)",
    "decoding deeply": "pcall(cjson.decode_max_depth, 1e9) cjson.decode(string.rep('[', 1e5))",
    "decoding tables": "cjson.decode('[' .. string.rep('{},', 1e6) .. '1]')",
    "packing a tree": "local t = {} for i = 1, 15 do t = {t, t, t, t, t, t, t, t} end "
    "cmsgpack.pack(t)",
    "unpacking deeply": r"cmsgpack.unpack(string.rep('\145', 1e6))",
    "unpacking a claim": r"cmsgpack.unpack(string.rep('\221\255\255\255\255', 900))",
    "unpacking many": r"cmsgpack.unpack(string.rep('\1', 1e6))",
    "struct": "local s, t = string.rep('x', 1e6), {} for i = 1, 7000 do t[i] = s end "
    "struct.pack(string.rep('s', 7000), unpack(t))",
    "table.insert": "table.insert({}, -2^31, 1)",
    "unpack": "unpack({}, 0, 2^31 - 1)",
    "an error without text": "error({})",
}


@pytest.mark.parametrize("program", [None, RELEASE], ids=["sanitized", "release"])
def test_past_a_cap_a_script_gets_an_error_and_the_server_goes_on(start, program):
    options = {"program": program, "prefix": ["prlimit", f"--as={400 * MB}"]} if program else {}
    server = start("--lua-max-memory", "16mb", **options)
    client = server.connect()
    for name, script in BOMBS.items():
        assert str(run(client, script)).startswith("ERR"), name
        assert run(client, "return cjson.encode({1})") == b"[1]", name
        assert client.info("used_memory_lua") < 5 * MB, name
    assert "lua-max-memory" in run(client, "return 1", "x" * 17 * MB)
    assert not program or server.peak_bytes() < 128 * MB


@pytest.mark.parametrize("too_high", ["2^31", "3e9", "2^32 + 5", "2^53", "math.huge"])
def test_an_index_beyond_an_int_hides_no_gaps_from_the_limit_on_json(start, too_high):
    client = start("--lua-max-memory", "8mb").connect()
    script = f"""cjson.encode_sparse_array(false, 1e6, 10)
        local t = {{[{too_high}]=0, [1e9]=0, [1e7]=0}}
        for i = 1, 16 do t[i] = 0 end
        return #cjson.encode(t)"""
    assert "not enough memory for JSON" in run(client, script)


def test_a_sparse_table_that_becomes_a_json_object_needs_no_room_for_gaps(start):
    client = start("--lua-max-memory", "8mb").connect()
    script = "cjson.encode_sparse_array(true, 1e6) return cjson.encode({[1e9]=1, [2e9]=1})"
    assert b'"1000000000":1' in run(client, script)


def test_the_limit_on_json_counts_only_what_is_outside_strings(start):
    client = start("--lua-max-memory", "16mb").connect()
    text = '["\\\\", "\\"%s"]' % ("[{," * 400_000)
    assert run(client, "return #cjson.decode(ARGV[1])[2]", text) == 1_200_001
    assert "not enough memory" in run(
        client, "cjson.decode(ARGV[1])", '["\\\\"' + ",1" * 400_000 + "]"
    )


def test_garbage_does_not_count_against_the_cap(start):
    client = start("--lua-max-memory", "16mb").connect()
    script = """collectgarbage('stop') local kept = string.rep('k', 3e6)
        for i = 1, 300 do local s = string.rep(i, 3e5) end for i = 1, 1e6 do local t = {} end
        return {pcall(string.rep, 'x', 1e8), #kept}"""
    assert run(client, script) == [None, 3_000_000]
    client("CONFIG", "SET", "maxmemory", data_bytes(client) + MB // 2)
    assert isinstance(client("SCRIPT", "LOAD", f"return '{'x' * MB}'"), bytes)
    assert client("SET k v") == "OK"


def test_the_cache_keeps_what_was_loaded_and_what_is_used(start):
    client = start("--lua-max-memory", "16mb").connect()
    loaded, used = (
        client("SCRIPT", "LOAD", "return 'loaded'"),
        hashlib.sha1(b"return 0").hexdigest(),
    )
    client.pipeline([["EVAL", f"return {i * (i % 50 > 0)}", 0] for i in range(2000)])
    assert client.info("number_of_cached_scripts") == 501
    assert client("SCRIPT", "EXISTS", loaded, used, hashlib.sha1(b"return 1").hexdigest()) == [
        1,
        1,
        0,
    ]
    assert all(run(client, f"return #'{i:0300000}'") == 300_000 for i in range(100))
    assert client("EVALSHA", loaded, 0) == b"loaded"
    assert client.info("number_of_cached_scripts") < 6


def test_lua_starts_on_first_use_and_can_be_turned_off(start):
    client = start().connect()
    assert client.info("used_memory_lua") == 0
    assert run(client, "return 1") == 1
    assert client.info("used_memory_lua") > 0
    assert client("SCRIPT FLUSH") == "OK"
    assert client.info("used_memory_lua") == 0
    client = start("--enable-scripts", "no").connect()
    assert "enable-scripts" in run(client, "return 1")
    assert "enable-scripts" in client("SCRIPT LOAD x")
    assert "immutable" in client("CONFIG SET enable-scripts yes")


def become_busy(server, script):
    """Run a script until the server is busy. Returns its client and a newly connected one."""
    runner = server.connect()
    runner.write(encode("EVAL", script, 0) + b"PING\r\n")
    wait_for(lambda: "past busy-reply-threshold" in server.log)
    other = server.connect()
    assert other("PING").startswith("BUSY")
    return runner, other


@pytest.mark.parametrize(
    "script",
    [
        FOREVER,
        f"while true do pcall(function() {FOREVER} end) end",
        f"while true do xpcall(function() {FOREVER} end, function() {FOREVER} end) end",
        f"while true do coroutine.resume(coroutine.create(function() {FOREVER} end)) end",
        f"table.sort({{1, 2}}, function() {FOREVER} end)",
        "while true do redis.pcall('get', 'k') end",
        "local function f() return f() end f()",
        "load(math.random)",
        f"coroutine.wrap(function() {FOREVER} end)()",
        "local function f(n) for i = 1, n > 0 and 9 or 0 do coroutine.wrap(f)(n - 1) end end f(30)",
        f"while true do load(function() {FOREVER} end) end",
    ],
)
def test_script_kill(start, script):
    server = start("--busy-reply-threshold", 10)
    runner, other = become_busy(server, script)
    assert other("SCRIPT KILL") == "OK"
    assert runner.read().startswith("ERR Script killed by user")
    assert runner.read() == "PONG"
    assert run(other, "return 1") == 1
    assert other("SCRIPT KILL").startswith("NOTBUSY")


def test_other_clients_while_a_script_is_busy(start):
    server = start("--busy-reply-threshold", 10)
    client, leaver = server.connect(), server.connect()
    waiter = block(server, "BLPOP q 0")
    runner, other = become_busy(server, FOREVER)
    leaver.close()
    replies = client.pipeline([["WATCH", "k"], ["MULTI"], ["SET", "k", 1], ["EXEC"], ["SHUTDOWN"]])
    assert [reply.split()[0] for reply in replies] == ["OK", "OK", "BUSY", "EXECABORT", "BUSY"]
    assert {reply[:4] for reply in client.pipeline([["GET", "k" * 100]] * 2000)} == {"BUSY"}
    assert other("SCRIPT KILL") == "OK"
    assert runner.read().startswith("ERR")
    assert other("RPUSH q a") == 1
    assert waiter.read() == [b"q", b"a"]
    wait_for(lambda: other.info("connected_clients") == 4)


@pytest.mark.parametrize("flags", [LOGGED, ["--save", "3600 1"]], ids=["log", "snapshots"])
def test_half_a_script_is_never_stored_or_shown(start, flags):
    server = start("--busy-reply-threshold", 10, *flags)
    server.connect().pipeline([["SET", "k", "before"], ["SAVE"]])
    replica = start().connect()
    follow(replica, server.port)
    waiter = block(server, "BLPOP q 0")
    runner, other = become_busy(
        server, f"redis.call('set', 'k', 'half') redis.call('rpush', 'q', 1) {FOREVER}"
    )
    assert other("SCRIPT KILL").startswith("UNKILLABLE")
    other.send("SHUTDOWN NOSAVE")
    assert runner.read_to_end() == waiter.read_to_end() == b""
    assert server.process.wait(60) == 0
    wait_for(lambda: replica.info("master_link_status") == "down")
    assert contents(replica) == contents(server.start().connect()) == {(0, b"k"): (b"before", -1)}


def test_coroutines_cannot_pass_the_cap_on_memory(client):
    client("CONFIG SET lua-max-memory 16mb")
    script = """local all, i = {}, 0
        for n = 1, 2000 do all[n] = coroutine.create(function(...) end) end
        local function go(...) while i < #all do i = i + 1 coroutine.resume(all[i], ...) end end
        local function insist(...) while i < #all do pcall(go, ...) end end
        pcall(insist, unpack({}, 1, 3000))
        local held = gcinfo() all = nil return held"""
    held = run(client, script)
    assert "not enough memory" in held if isinstance(held, str) else held < 26 << 10


def test_escaped_characters_do_not_count_towards_the_depth_of_a_pattern(client):
    assert run(client, "return (('-'):rep(6000):find(('%-'):rep(6000)))") == 1
    assert "too complex" in run(client, "return ('x'):find(('%b%%()'):rep(6000))")
