"""The same scripts go to listpackd and to Redis, and must get the same replies."""
import random
import re
import shlex
import struct

import pytest

from support.commands import AS_IN_REDIS_7, Commands
from support.harness import contents

# One script per line; indented lines continue it. Each gets the key k and the arguments a and 7.
RESULTS = r"""
return {KEYS, ARGV, #KEYS, _VERSION}
return {1, 2.9, -2.9, 'x', true, false, {}, {{1}}, nil, 3}
return {2^53, 2^63, -2^63, 1e300, 1/0, 0/0, -0}
return nil
return false
return 1, 2
return function() end
return {ok='fine'}
return {ok='a\r\nb', 1}
return {err='no'}
return {err='BAD a\r\nb\n'}
return {err=1, 2}
return {1, {err='X y'}, {ok='z'}}
return {{double=1.5}, {double=1/0}, {double=-1/0}, {double=0.1}, {double='1'}}
return {big_number='12\r\n3'}
return {verbatim_string={format='md', string='x'}}
return {verbatim_string={format='txt'}, 1}
return {map={a={map={[1]=true}}}}
return {set={a=1}}
return setmetatable({}, {__index=function() return 1 end})
redis.setresp(3) return {true, false}
return {redis.status_reply('A b'), redis.error_reply('A b'), redis.error_reply('-A b\r\n')}
return {redis.error_reply('one'), redis.error_reply(''), redis.error_reply(1), redis.status_reply()}
return {redis.sha1hex(''), redis.sha1hex('a\0b'), redis.sha1hex(1), redis.sha1hex({})}
return {redis.LOG_DEBUG, redis.LOG_WARNING, redis.REPL_ALL, redis.REPL_SLAVE, redis.REPL_NONE}
return {redis.replicate_commands(), redis.acl_check_cmd('get', 'k'), redis.set_repl(redis.REPL_ALL)}
return {redis.log(redis.LOG_DEBUG, 'a', 1, {})}
redis.call('set', 'k', 2^53) redis.call('append', 'k', 0.1) return redis.call('get', 'k')
redis.call('del', 'k') redis.call('rpush', 'k', 1e17, 1e16, 1/0, 1e-7, -5) return
    redis.call('lpop', 'k', 9)
return {redis.call('ping'), redis.call('get', 'k'), redis.call('mget', 'k'), redis.call('lpop',
    'k', 1)}
local t = {} for i = 1, 7000 do t[i] = i end return {redis.call('rpush', 'k', unpack(t)),
    redis.call('del', 'k')}
return {pcall(unpack, {}, 1, 1e5)}
redis.call('select', 1) redis.call('set', 'k', 'elsewhere') return redis.call('dbsize')
return {redis.call('get', 'k'), redis.call('blmpop', 0, 1, 'k', 'left'), redis.call('publish', 'c',
    'm')}
return {redis.pcall('nosuch'), redis.pcall('get'), redis.pcall(), redis.pcall('get', {}),
    redis.pcall('multi')}
return {redis.pcall('blpop', 'k', 0), redis.pcall('client', 'nosuch'), redis.pcall('eval',
    'return', 0)}
return {redis.pcall('incrby', 'k', 'x').err, pcall(redis.call, 'incrby', 'k', 'x')}
return {pcall(error, {code=1}), pcall(error), pcall(function(...) return ... end, 1, 2)}
return {xpcall(function() error('x') end, function(e) return e .. '!' end)}
return {xpcall(function() return 1, 2 end, error)}
return {xpcall(function() redis.call('get') end, function(e) return e.err end)}
return {tostring(0.1), tostring(1e15), tostring(2^53), tostring(nil), tostring(true), '10' + 1, 7 %
    -2}
return tostring(setmetatable({}, {__tostring=function() return 'mine' end}))
return {string.format('%d %5.2f %s %x %q', 2^53, 1/3, 1, 255, 'a"b'), ('a,b'):gsub(',', ';')}
local t = {3, 1} table.insert(t, 2) table.insert(t, 1, 9) table.sort(t) return {t, table.getn(t),
    table.remove(t)}
local t = {} for w in string.gfind('a b', '%a') do t[#t + 1] = w end return {t, math.mod(7, 3)}
return {'\-\.\%\x41\z\u', "\"\\", [[\-]], [==[]]'\.]==], '\65\n'} -- ' 1LL \-
--[[ " ]] local goto, a1LL = 1, 2 return {goto, a1LL, 0x1f, 1e3, '1LL', 'return redis.call('}
local function f() return redis.call('echo', (function() return redis.call('echo', '(') end)()) ..
    ')' end return f()
return {bit.band(2^32 + 5, 7), bit.tohex(-1), bit.lshift(1, 31), bit.bxor(1, 3), bit.tobit(2^40 +
    1)}
return {bit.tohex(-2, 0), bit.tohex(-2, 3), bit.tohex(-2, 9), bit.tohex(-2, -12), bit.tohex(255,
    -2^31)}
redis.call('sadd', 'set', 'b', 'c', 'aa') return {redis.call('sort', 'set', 'by', '_'),
    redis.call('sort_ro', 'set', 'by', '_', 'desc', 'limit', 1, 2)}
local t = {2^0.5, 7.5 % 2, math.atan2(1, 2), math.fmod(7, 4)} for f in ("acos asin atan cos cosh
    exp log log10 sin sinh sqrt tan tanh"):gmatch("%w+") do t[#t + 1] = math[f](0.5) end return
    table.concat(t, " ")
return {math.random(100), math.random(5, 6), tostring(math.random())}
math.randomseed(42) return {math.random(1000), math.random(1000), tostring(math.random())}
return {loadstring('return ...')(1), loadstring('return KEYS')(), loadstring('(') == nil}
local parts = {'1', 'return '} return load(function() return table.remove(parts) end)()
return coroutine.wrap(function(a) coroutine.yield(redis.call('echo', a)) end)('x')
local n = 0 for _ in pairs(struct) do n = n + 1 end return {n, rawget(_G, 'nosuch') == nil,
    rawget(_G, 'ARGV')}
KEYS[1] = 'changed' return {KEYS, type(gcinfo()), type(collectgarbage('count'))}
return {cjson.encode({1, 'a/b\0', {}, {x=cjson.null}, 0.1, 2^53}), cjson.encode({[1]=1, [3]=3})}
local v = cjson.decode('{"a":[1,null,"\\u00e9",1e3,[]]}') return {v.a, v.a[2] == cjson.null,
    cjson.encode(v)}
return {pcall(cjson.decode, '{')}
return {cjson.encode_sparse_array(true), cjson.encode({[50]=1}), cjson.encode_sparse_array(false)}
return {cjson.encode_max_depth(1), pcall(cjson.encode, {{}}), cjson.encode_max_depth(1000)}
return {cjson.encode_keep_buffer(false), cjson.encode('x'), cjson.encode_keep_buffer(true)}
local t = {} t[1] = t return cmsgpack.pack(t, {a=1}, {[2]=1}, {}, nil, true, false, type)
return {cmsgpack.unpack(cmsgpack.pack(1, {2, {3}}, 'x'))}
local t = cmsgpack.unpack('\147\1\192\3') return {t[1], t[2] == nil, t[3]}
return {{cmsgpack.unpack_one('\1\2', 0)}, {cmsgpack.unpack_one('\1\2', 1)},
    {cmsgpack.unpack_limit('\1\2\3', 2)}}
return {struct.pack('>I2i3sc2c0xd', 258, -2, 'ab', 'xyz', 'all', 0.5), struct.size('!4bi8h')}
return {struct.unpack('bc0s<f', '\2abcd\0\0\0\128\63')}
return {struct.unpack('>H', 'abcd', 3)}
"""
ERRORS = r"""
error('x')
error('x', 0)
error({err='MINE x'})
error()
error(true)
local x = nil .. 'a'
local x = {} + 1
local x x.y = 1
local x = nosuch
x = 1
_G = {}
redis = 1
redis.call = 1
string.x = 1
cjson.encode = 1
getmetatable(_G).__index = 1
getmetatable('').__index.len = 1
rawset(_G, 'x', 1)
setmetatable(_G, {})
table.insert(math, 1)
local x = os
local x = print
local x = setfenv
local x = newproxy
return redis.call('incrby', 'k', 'x')
local x = 1\nlocal function f()\nreturn redis.call('get')\nend\nf()\nreturn x
redis.call('set', 'k', 'kept') redis.call('lpop', 'k')
redis.call()
redis.call('get', nil)
redis.call('get', true)
redis.call('subscribe', 'c')
redis.call('xread', 'block', 0, 'streams', 'k', '$')
redis.sha1hex()
redis.log(1)
redis.log('x', 'y')
redis.log(9, 'y')
redis.setresp(4)
redis.setresp()
redis.set_repl(4)
redis.set_repl()
redis.acl_check_cmd('nosuch')
math.random(0)
math.random(2, 1)
math.random(1, 2, 3)
coroutine.wrap(type)
return cjson.decode('[1,')
cjson.decode()
cjson.encode({type})
cjson.encode({[100]=1})
cjson.encode(0/0)
local t = {} t[1] = t cjson.encode(t)
cjson.decode(string.rep('[', 1001))
cmsgpack.pack()
cmsgpack.unpack('\146\1')
cmsgpack.unpack('\193')
cmsgpack.unpack('\196\1a')
cmsgpack.unpack('\129\192\1')
cmsgpack.unpack_one('a', 2)
cmsgpack.unpack_one('a', -1)
struct.pack('q')
struct.pack('i33', 1)
struct.pack('!3')
struct.pack('i')
struct.pack('c5', 'a')
struct.pack('i99999999999', 1)
struct.unpack('i', 'a')
struct.unpack('s', 'a')
struct.unpack('c0', 'a')
struct.unpack('b', 'a', 0)
struct.size('s')
return (
x y
#!lua
#!js\nreturn 1
#!lua flags=nosuch\nreturn 1
#!lua name=x\nreturn 1
#!lua flags=no-writes\nredis.call('del', 'k')
#!lua flags=no-writes,allow-oom,allow-stale\nredis.call('publish', 'c', 'm')
#!lua flags=\nerror('on line 2')
"""
LINES = """
eval "return 1" x|eval "return 1" -1|eval "return 1" 2 k|evalsha x 0|evalsha x y
script load "return 1"
evalsha E0E1F9FABFC9D4800C877A703B823AC0578FF8DB 0
evalsha_ro e0e1f9fabfc9d4800c877a703b823ac0578ff8db 1 k
evalsha e0e1f9fabfc9d4800c877a703b823ac0578ff8db 1
script exists e0e1f9fabfc9d4800c877a703b823ac0578ff8db x
script flush x|script flush async|evalsha e0e1f9fabfc9d4800c877a703b823ac0578ff8db 0|script kill
script load (
eval_ro "return redis.call('del', 'k')" 0|eval_ro "#!lua\x0breturn 1" 0
eval_ro "return redis.call('get', 'k')" 0
multi|eval "return redis.call('incr', 'n')" 0|eval "error('x')" 0|script load "return 2"|exec
command getkeys eval x 0|command getkeys evalsha x 2 a b c
config set maxmemory 1|eval "return redis.call('incr', 'n')" 0
eval "return redis.pcall('get', 'n')" 0
eval "redis.call('del', 'none') return redis.call('incr', 'n')" 0|eval "#!lua\x0breturn 1" 0
eval "#!lua flags=allow-oom\x0breturn redis.call('incr', 'n')" 0
eval "#!lua flags=no-writes\x0breturn 1" 0
config set maxmemory 0|config set lua-time-limit 7|config get busy-reply-threshold|info errorstats
"""


def lines_of(text):
    return text.strip().replace("\n    ", " ").split("\n")


@pytest.fixture(params=[2, 3], ids=["resp2", "resp3"])
def same(request, start, start_redis):
    """Provide a function that sends commands to both servers and compares the replies. At the end
    of the test, both must hold the same data."""
    servers = start(), start_redis()
    clients = [server.connect() for server in servers]
    for client in clients:
        client("HELLO", request.param)

    def check(*commands, tidy=lambda reply: reply):
        replies = [client.pipeline(commands, tagged=True) for client in clients]
        assert not [row for row in zip(commands, *replies) if tidy(row[1]) != tidy(row[2])]
        return replies[0]

    yield check
    assert contents(servers[0].connect()) == contents(servers[1].connect())


def test_results(same):
    replies = same(*(["EVAL", line, 1, "k", "a", 7] for line in lines_of(RESULTS)))
    assert not [reply for reply in replies if reply[0] == "-" and "script" in reply[1]]


def test_errors(same):
    lines = [line.replace("\\n", "\n") for line in lines_of(ERRORS)]
    assert {kind for kind, _ in same(*(["EVAL", line, 1, "k"] for line in lines))} == {"-"}


def test_the_commands(same):
    lines = re.split(r"[|\n]", LINES.strip())
    same(*([word.replace("\x0b", "\n") for word in shlex.split(line)] for line in lines))


@pytest.mark.parametrize("version", [2, 3])
def test_every_reply_passes_through_lua(same, version):
    unordered = re.compile(
        r"xinfo|xpending|xread|keys|scan|rand|spop|^h(vals|getall)|^s(members|inter|union|diff)$"
    )
    script = f"redis.setresp({version}) return {{redis.pcall(unpack(ARGV))}}"
    commands = Commands(version, AS_IN_REDIS_7).take(6000)
    same(
        *(
            ["EVAL", script, 0, *c]
            for c in commands
            if not unordered.search(c[0]) and "rank" not in c[0]
        )
    )
    same(["DEL", "h", "s"], ["HSET", "h", "f", 1], ["SADD", "s", "m"])
    same(["EVAL", script, 0, "hgetall", "h"], ["EVAL", script, 0, "smembers", "s"])


def test_numbers_in_cmsgpack_and_struct(same):
    chance = random.Random(1)
    numbers = [
        sign * 2**bits + near for bits in range(65) for near in (-1, 0, 1) for sign in (1, -1)
    ]
    numbers += [0.5, 0.1, 1e300, -1e-300, "inf", "-inf"]
    exactly = (
        "local function f(n) return type(n) == 'number' and string.format('%.17g', n) or n end "
    )
    for number in numbers:
        form = chance.choice("<>") + "".join(
            chance.choices([*"bBhHlLTiIfdx ", "!4", "i3", "I7"], k=3)
        )
        same(
            [
                "EVAL",
                exactly + "local p = cmsgpack.pack(ARGV[1] + 0) return {p, f(cmsgpack.unpack(p))}",
                0,
                number,
            ],
            [
                "EVAL",
                exactly
                + "local n = ARGV[1] + 0 local p = struct.pack(ARGV[2], n, n, n) return {p, "
                "f(struct.unpack(ARGV[2], p))}",
                0,
                number,
                form,
            ],
        )
    for first in range(256):
        data = bytes([first]) + struct.pack(
            ">q", chance.choice([1, -1, 2**56, 2**40 + 2**32])
        )
        same(
            [
                "EVAL",
                exactly
                + "local at, v = cmsgpack.unpack_one(ARGV[1]) return {at, type(v) == 'table' or "
                "f(v)}",
                0,
                data,
            ]
        )


def test_long_brackets_may_hold_opening_ones(same):
    chance = random.Random(1)
    parts = "[[|]]|[|]|=|[=[|]=]|--|'|\"|\\|\n|a| .. |,".split("|")
    sources = ["return cjson.decode([[ [[1,2],[3,4] ] ]])", "--[[ x = [[a ]] return [[[[]b]]"]
    sources += [
        "return {[[a[[b]], %s}" % "".join(chance.choices(parts, k=chance.randrange(9)))
        for _ in range(3000)
    ]
    replies = same(
        *(["EVAL", source, 0] for source in sources),
        tidy=lambda reply: "-" if reply[0] == "-" else reply,
    )
    assert sum(reply[0] != "-" for reply in replies) > 300
