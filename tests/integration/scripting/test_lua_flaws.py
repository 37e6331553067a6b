"""Flaws of Debian's Lua 5.1 that scripts must not be able to trigger. That library is not built
with the sanitizers, so these tests also run under valgrind."""
import pytest

from support.harness import RELEASE

VALGRIND = ["valgrind", "--quiet", "--error-exitcode=9"]
# A script prefix that makes the garbage collector run a full cycle at every opportunity.
EAGER = "collectgarbage('setpause', 0) collectgarbage('setstepmul', 0) collectgarbage() "


@pytest.fixture(params=["plain", "valgrind"])
def client(request, start):
    """The server must exit with status 0, which the fixture behind `start` checks."""
    if request.param == "valgrind":
        return start("--busy-reply-threshold", 0, program=RELEASE, prefix=VALGRIND).connect()
    return start("--busy-reply-threshold", 0).connect()


def run(client, script, *arguments):
    return client("EVAL", script, 0, *arguments)


def test_the_name_of_a_chunk_outlives_its_parsing(client):
    """CVE-2025-49844. A name is cut at its first NUL, so no Lua value refers to the one in use."""
    script = """local source = 'local a, b = "x", "y" return function() error(a .. b) end'
        local pieces = {source}
        local loaded = {loadstring(source, 'first\\0rest'), loadstring(source .. '--\\0'),
            (load(function() collectgarbage() return table.remove(pieces) end, 'third\\0rest'))}
        for i, chunk in ipairs(loaded) do loaded[i] = select(2, pcall(chunk())) end
        return loaded"""
    first, second, third = run(client, EAGER + script)
    assert (first, third) == (b'[string "first"]:1: xy', b'[string "third"]:1: xy')
    assert second.startswith(b'[string "local a, b')
    assert "on @user_script:1" in run(client, "error('x') " + "local _ = 1 " * 150)


def test_unpack_checks_its_range(client):
    """CVE-2025-46817."""
    for first, last in [
        (0, 2**31 - 1),
        (-(2**31), 2**31 - 1),
        (-(2**31), 0),
        (-2, 2**31 - 2),
    ]:
        assert "too many results" in run(client, f"return unpack({{1}}, {first}, {last})")
    for edge in (2**31 - 1, -(2**31)):
        assert run(client, f"return {{unpack({{1, [{edge}] = 7}}, {edge}, {edge})}}") == [7]


def test_a_source_is_far_too_short_to_overflow_a_delimiter(client):
    """CVE-2025-46819."""
    long = "return [" + "=" * (64 << 20)
    assert "longer than 64 MiB" in run(client, long)
    assert b"longer than 64 MiB" in run(client, "return select(2, loadstring(ARGV[1]))", long)
    level = "=" * 100_000
    assert run(client, f"return [{level}[x]{level}]") == b"x"


def test_tohex_with_the_least_integer(client):
    """CVE-2024-31449. The number of digits is taken modulo 2^32."""
    for digits in ("-2^31", "2^31", "3 * 2^31", "'-2147483648'", "-2^31 + 0.25"):
        assert run(client, f"return bit.tohex(255, {digits})") == b"000000FF"


@pytest.mark.parametrize("setting", ["'stop'", "'setpause', 0", "'setstepmul', 1", "'step', 1"])
def test_closing_lua_after_a_script_has_changed_the_collector(client, setting):
    """CVE-2024-46981."""
    script = f"""collectgarbage({setting}) local weak = setmetatable({{}}, {{__mode = 'kv'}})
        for i = 1, 300 do weak[i] = {{cjson.encode({{i}})}} collectgarbage('step') end
        collectgarbage({setting})"""
    assert run(client, script) is None
    assert run(
        client, "return {collectgarbage('setpause', 200), collectgarbage('setstepmul', 1)}"
    ) == [200, 200]
    assert client("SCRIPT FLUSH") == "OK"
    assert run(client, script) is None


def test_environments_and_shared_metatables_cannot_be_changed(client):
    """CVE-2025-46818."""
    for name in ("getfenv", "setfenv", "newproxy", "debug"):
        assert "nonexistent global" in run(client, f"return {name}")
    for value in (
        "nil",
        "true",
        "1",
        "''",
        "type",
        "cjson.null",
        "coroutine.create(loadstring(''))",
    ):
        assert "table expected" in run(client, f"setmetatable({value}, {{}})")
        error = run(client, f"getmetatable({value}).__index = 1")
        assert "readonly table" in error or "attempt to index" in error


def test_bytecode_is_read_as_text(client):
    header = b"\x1bLuaQ\x00\x01\x04\x08\x04\x08\x00" + b"\xff" * 40
    for script in ("loadstring(ARGV[1])", "load(function() return table.remove(ARGV) end)"):
        assert b"unexpected symbol" in run(client, f"return select(2, {script})", header)
    assert "unexpected symbol" in run(client, header)


def test_a_pattern_cannot_overflow_the_stack(client):
    text = "local text, pattern = ('a'):rep(ARGV[1]), ('a?'):rep(ARGV[1]) "
    for call in ("find(pattern)", "match(pattern)", "gmatch(pattern)()", "gsub(pattern, '')"):
        assert "too complex" in run(client, f"{text} return text:{call}", 300_000)
        assert not isinstance(run(client, f"{text} return text:{call}", 5000), str)
    assert run(client, f"{text} return pattern:find(pattern, 1, true)", 300_000) == 1


def test_resuming_a_coroutine_at_the_cap_on_memory(client):
    """Growing a coroutine's stack is an allocation whose failure Lua does not handle."""
    client("CONFIG SET lua-max-memory 4mb")
    script = """local function deep(n) if n > 0 then return 1 + deep(n - 1) end
            while true do coroutine.yield() end end
        local arguments, kept = {}, {}
        for i = 1, 7000 do arguments[i] = i end
        for depth = 9000, 19000, 500 do
            kept[depth] = coroutine.create(deep)
            coroutine.resume(kept[depth], depth)
            coroutine.resume(kept[depth], unpack(arguments))
        end"""
    assert "not enough memory" in run(client, script)
    assert run(client, "return 1") == 1


def test_long_strings_survive_the_collector(client):
    """Interned long strings must be found by string_hash.c's hash, even while they are garbage that
    is being swept."""
    script = """local seen, stem = {}, ('x'):rep(tonumber(ARGV[1]))
        collectgarbage('setstepmul', 10)
        for i = 1, 5000 do
            local dropped, key = stem .. i % 50, stem .. i % 97 .. '.'
            seen[key] = (seen[key] or 0) + 1
            assert(dropped == stem .. i % 50)
            if i % 7 == 0 then collectgarbage('step') end
        end
        local count = 0 for _ in pairs(seen) do count = count + 1 end
        return count"""
    assert run(client, script, 30) == run(client, script, 1022) == 97
