"""Seeded random scripts over Lua's standard library must get Redis's replies, errors included."""
import random
import re

import pytest

NUMBERS = """0 1 2 3 -1 -2 7 10 255 0.5 1.5 2.5 -0.5 0.1 1e15 1e100 2^31 -2^31 2^32+3 2^53
1700000000000.25 1/0 -1/0 0x1f""".split()
SMALL = "0 1 2 3 4 -1 -2 5 1.5 '2' nil".split()
STRINGS = r"""
'' | 'a' | 'abc' | 'Hello, World' | '10' | '0x10' | ' 7 ' | '1e2' | 'a,b,,c' | 'k=v; x=(y)' | '%'
'a\0b' | '\255\n' | "\-\z" | [[x]] | 'kind' | 'lane' | 'ref' | 'tries' | 'owner' | 'n'
'0f8fad5b-d9cb-469f-a165-70867728950e' | '7c9e6679-7425-40de-944b-e07fc1f90ae7'
'bull:a-queue-with-a-long-name:completed:1' | 'bull:a-queue-with-a-long-name:completed:2'
('job '):rep(60) | ('x'):rep(32) | ('y'):rep(1024)
"""
PATTERNS = r"""
'%a+' | '(%w+)=(%w+)' | '[^,]*' | '%b()' | '.' | '' | '^a' | 'c$' | '()b' | '%d-' | '(a)(b)?' | '%'
'[a' | '(' | '%f[%w]' | '%1' | '(.)%1' | '%s*' | 'l+'
"""
FORMATS = r"""
'%d' | '%5.2f' | '%.0f' | '%s' | '%q' | '%x' | '%g' | '%e' | '%-5s:' | '%05d' | '%c' | '%i%%' | '%y'
'%.3s' | '%s %s' | '%100d' | '%.14g' | '%o'
"""
JSON = r"""
'{"kind":"Mail","lane":"low","ref":"a1","tries":0,"input":[7],"owner":"app"}' | '[1,null,{}]'
'"\\u00e9,["' | '{"a":{"b":[1.5,true]}}' | '{' | '1e400' | '[1,]' | 'nul' | '{"1":1,"2":2}'
"""
# E is any expression, N a number, I a small one, S a string, T a table and F a function.
EXPRESSIONS = """
N + N | N - N | N * N | N / N | N % N | -N | N ^ I | S .. E | #T | #S | E == E | E < E | not E
E and E | E or E | T[I] | T[S] | S + N | tostring(E) | tonumber(E) | tonumber(S, 16) | type(E)
select(I, E, E, E) | select('#', E, unpack(T)) | unpack(T) | unpack(T, I, I) | next(T) | assert(E)
assert(E, S) | error(N) | error(S, I) | pcall(F, E) | pcall(error, E) | xpcall(F, F) | rawget(T, E)
rawequal(E, E) | rawset(T, S, E) | getmetatable(T) | setmetatable(T, {__index = F})[S] | F(E, E)
loadstring(S) | loadstring('return ' .. S)() | load(once(S)) | keys(T) | ordered(T) | ipairs(E)
string.sub(S, I, I) | string.byte(S, I, I) | string.char(I, 97) | string.len(E) | string.upper(S)
string.lower(S) | string.rep(S, I) | string.reverse(S) | string.find(S, P, I) | (S):match(P)
string.find(S, P, I, true) | string.gsub(S, P, S) | string.gsub(S, P, '<%0%1>', I)
string.gsub(S, P, T) | string.gsub(S, P, F) | all(string.gmatch(S, P)) | all(string.gfind(S, P))
string.format(M, N) | string.format(M, E, E) | table.concat(T) | table.concat(T, S, I, I)
after(table.insert, T, E) | after(table.insert, T, I, E) | after(table.remove, T, I)
after(table.sort, T) | after(table.sort, {N, N, N, N}, F) | table.maxn(T) | table.getn(T)
table.foreach(T, F) | table.foreachi(T, F) | table.setn(T, I) | math.floor(N) | math.ceil(E)
math.abs(N) | math.max(N, N) | math.min(N, E) | math.fmod(N, N) | math.mod(N, N) | math.modf(N)
math.frexp(N) | math.ldexp(N, I) | math.pow(N, I) | math.huge | math.pi | math.deg(N) | math.sqrt(4)
math.random(I) | math.random(I, 100) | bit.band(N, N) | bit.bor(N, I) | bit.bxor(N, E) | bit.bnot(N)
bit.lshift(N, I) | bit.arshift(N, I) | bit.rol(N, N) | bit.tohex(N, N) | bit.bswap(N) | bit.tobit(E)
cjson.encode(T) | cjson.encode(E) | cjson.decode(J) | cjson.encode(cjson.decode(J))
keys(cjson.decode(J)) | cmsgpack.pack(T) | cmsgpack.unpack(cmsgpack.pack(E)) | redis.sha1hex(S)
coroutine.resume(coroutine.create(F), E) | coroutine.wrap(F)(E) | coroutine.resume(E)
coroutine.status(coroutine.create(F)) | coroutine.running() | coroutine.wrap(E) | coroutine.yield(E)
redis.call('echo', E) | redis.pcall('incrbyfloat', 'none', S) | redis.error_reply(S)
"""
FUNCTIONS = """
function(...) return ... end | function(...) return arg.n, arg[1] end | function(a) return E end
function(a, b) return a > b end | function() error(S) end
function(a) return coroutine.yield(a) end
function(...) return #{...} end | type | tostring
function() return (function() error('x', 2) end)() end
"""
PRELUDE = """
local function keys(t) local all = {} for k in pairs(t) do all[#all + 1] = k end return all end
local function ordered(t) local all = {} for i, v in ipairs(t) do all[i] = v end return all end
local function all(f) local t = {} for a in f do t[#t + 1] = a end return t end
local function once(v) return function() local first = v v = nil return first end end
local function after(f, t, ...) return {f(t, ...)}, t end
local function show(v)
    if type(v) ~= 'table' then return type(v) .. ' ' .. tostring(v) end
    local shown = {#v}
    for k, inner in pairs(v) do shown[#shown + 1] = {show(k), show(inner)} end
    return shown
end
local function report(...) return {select('#', ...), show({...})} end
"""


def alternatives(text):
    return [part.strip() for part in re.split(r" \| |\n", text.strip())]


CHOICES = {
    "N": NUMBERS,
    "I": SMALL,
    "S": alternatives(STRINGS),
    "P": alternatives(PATTERNS),
    "M": alternatives(FORMATS),
    "J": alternatives(JSON),
    "F": alternatives(FUNCTIONS),
}
CALLS = alternatives(EXPRESSIONS)


def invent(chance, kind, depth):
    if kind == "T":
        fields = chance.choices(["E", "E", "nil", "[S] = E", "[S] = I", "[N] = E"], k=8)
        return "(" + fill(chance, "{%s}" % ", ".join(fields[: chance.randrange(9)]), 0) + ")"
    if kind == "E" and (depth == 0 or chance.random() < 0.4):
        plain = chance.choice(["N", "S", "I", "true", "false", *"T" * (depth > 0)])
        return fill(chance, plain, 0)
    form = chance.choice(CALLS if kind == "E" else CHOICES[kind])
    return "(%s)" % (fill(chance, form, max(depth - 1, 0)) if kind in "EF" else form)


def fill(chance, form, depth):
    return re.sub(r"\b[ENISTPMJF]\b", lambda found: invent(chance, found[0], depth), form)


def comparable(reply):
    """Remove what may differ between the servers: addresses, and the sign of NaN, which depends on
    the processor."""
    return re.sub(r"(?<=: )0x[0-9a-f]+|-(?=nan)", "", repr(reply))


@pytest.mark.parametrize("seed", range(4))
def test_random_scripts(start, start_redis, seed):
    chance, clients = random.Random(seed), [start().connect(), start_redis().connect()]
    results = 0
    for _ in range(20):
        lines = [f"return report({fill(chance, chance.choice(CALLS), 2)})" for _ in range(250)]
        commands = [["EVAL", PRELUDE + line, 0] for line in lines]
        ours, theirs = (client.pipeline(commands) for client in clients)
        different = [
            row for row in zip(lines, ours, theirs) if comparable(row[1]) != comparable(row[2])
        ]
        assert not different[:1]
        results += sum(isinstance(reply, list) for reply in ours)
    assert results > 2000


def test_random_functions(start, start_redis):
    chance, clients = random.Random(4), [start().connect(), start_redis().connect()]
    lines = [f"return report({fill(chance, chance.choice(CALLS), 2)})" for _ in range(2000)]
    commands = []
    for line in lines:
        source = f"#!lua name=l{PRELUDE}redis.register_function('f', function(...) {line} end)"
        commands += [["FUNCTION", "LOAD", "REPLACE", source], ["FCALL", "f", 0]]
    ours, theirs = (client.pipeline(commands) for client in clients)
    assert not [r for r in zip(commands, ours, theirs) if comparable(r[1]) != comparable(r[2])][:1]
    assert sum(isinstance(reply, list) for reply in ours) > 800
