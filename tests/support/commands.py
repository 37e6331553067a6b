"""Seeded random commands, good and bad, made from templates.

A template is a command's words, and ends at a "|" or at the end of its line. In it:

    a/b/c    one of these             V+    one to four values
    [a b]    these words, or none     V?    one value, or none

A single capital letter stands for a random word. Any other word stands for itself.

    L  a list's key          V  a value, now and then a large one    Q  mostly a new stream ID
    S  a string's key        I  an index or an integer               D  a recent stream ID
    H  a hash's key          N  a count                              Y  a bound of stream IDs
    E  a set's key           F  a score or a float                   C  a consumer's name
    Z  a sorted set's key    B  a bound of scores                    O  a bit offset
    R  a stream's key        X  a bound of members, for BYLEX        W  a bit field's type
    K  a key of any type     T  an expiry time, past or future       G  a bit field's value
    P  a glob pattern        U  an expiry time for SET, never past

A few percent of keys have the wrong type, and as many numbers are nonsense. One command in fifty
has a word too few or too many.
"""
import random
from typing import Any, Dict, List

LISTS = """
lpush L V+ | rpush L V+ | rpush L V+ V+ V+ | lpush L V+ V+ | lpushx L V+ | rpushx L V+ | llen L
lpop L N? | rpop L N? | lindex L I | lrange L I I | lrange L 0 -1 | lset L I V | lrem L I V
ltrim L 1 -2 | ltrim L I I | linsert L before/AFTER V V | lmove L L left/right left/RIGHT
lpos L V [rank I] [count N] [maxlen N] | rpoplpush L L | lmpop 1/2/2/N L L left/right [count N]
"""
KEYS = """
del K | unlink K K | exists K K | touch K K | type K | dbsize | rename K K | renamenx K K
copy K K [db 0/1/N] [replace] | move K 0/1/I | select 0/0/0/1/I | swapdb 0/1/I 0/1/I | persist K
pexpireat K T [nx/xx/gt/lt] [xx/gt/lt] | expireat K T | pexpiretime K | expiretime K
expire K -1/0/9223372036854775807/x | pexpire K -5/9223372036854775807 | keys P | ping V? | echo V
"""
STRINGS = """
set S V [nx/xx] [get] [pxat/exat/PXAT U] [keepttl] | set S I | get S | setnx S V | getset S V
getdel S | getex S [pxat/exat T] [persist] | mset S V S V | msetnx S V S V | mget S K S | strlen S
append S V | getrange S I I | setrange S 0/3/70/-1/536870912 V | incr S | decr S | incrby S I
decrby S I | incrbyfloat S F | setex S 0/-1/x V | psetex S 0/9223372036854775807 V
substr S I I
"""
BITS = """
setbit S O 0/1/1/2 | getbit S O | bitcount S [I I] [bit/BYTE/x]
bitpos S 0/1/1/2 [I] [I] [bit/byte]
bitop and/OR/xor/not/x S S S? S? | bitcount S O O bit | bitpos S 0/1 O O bit
bitfield S [overflow wrap/sat/FAIL] set/incrby W O G [get W O] [overflow sat/x] [incrby W O G]
bitfield_ro S get W O [get W O] | bitfield_ro S set W O G | bitfield S get W O
"""
HASHES = """
hset H V V | hset H V V V V V I | hmset H V V | hsetnx H V V | hget H V | hmget H V+ | hdel H V+
hlen H | hstrlen H V | hexists H V | hkeys H | hvals H | hgetall H | hincrby H V I
hincrbyfloat H V F | hrandfield H 0/1000/x [withvalues] | hscan H 0 count 9999 [match P]
"""
SETS = """
sadd E V+ | sadd E V+ V+ | srem E V+ | scard E | sismember E V | smismember E V+ | smembers E
smove E E V | spop E 0/1000/-1 | srandmember E 0/1000/x | sscan E 0 count 9999 [match P]
sinter E E E? | sunion E E E? | sdiff E E E? | sinterstore K E E | sunionstore E E E
sdiffstore E E E? | sintercard 2/2/N E E [limit N]
"""
SORTED_SETS = """
zadd Z F V | zadd Z F V F V F V | zadd Z [nx/xx] [gt/lt] [ch] [incr] F V | zincrby Z F V
zrem Z V+ | zcard Z | zscore Z V | zmscore Z V+ | zrank Z V | zrevrank Z V | zcount Z B B
zrange Z I I [rev] [withscores] [limit I I] | zrange Z B B byscore [rev] [limit I I] [withscores]
zrevrange Z I I [withscores] | zrangebyscore Z B B [withscores] [limit I I] | zpopmin Z N?
zrevrangebyscore Z B B [limit I I] | zremrangebyscore Z B B | zremrangebyrank Z I I | zpopmax Z N?
zscan Z 0 count 9999 [match P] | zadd lex 0 V 0 V | zrem lex V
zrange lex X X bylex [rev] [limit I I] | zrangebylex lex X X [limit I I] | zlexcount lex X X
zrevrangebylex lex X X [limit I I] [withscores] | zremrangebylex lex X X | zadd lex 0 V 0 V 0 V
zrangestore K Z I I [rev] [withscores] | zrangestore Z Z B B byscore [rev] [limit I I]
zrangestore Z lex X X bylex [rev] | zmpop 1/2/2/N Z Z min/MAX [count N]
zrandmember Z 0/1000/x [withscores] | zintercard 2/2/N Z Z/E [limit N]
zunion/zinter/zdiff 2/2/2/N Z Z/E [weights F F] [aggregate sum/min/MAX/x] [withscores]
zunionstore/zinterstore/zdiffstore Z 3 Z Z Z/E [weights F F F] [aggregate min/max] [withscores]
"""
STREAMS = """
xadd R Q a V | xadd R Q a V b V | xadd R [nomkstream] [maxlen/MAXLEN =/~ N] Q a V | xadd R Q V V
xadd R minid =/~ D [limit N] Q a V | xadd R Q a V | xadd R Q a V | xlen R | xdel R D D? | xdel R D
xtrim R maxlen/minid [=/~] 3/20/40/N [limit N] | xrange R Y Y [count N] | xrevrange R Y Y [count N]
xread [count N] streams R R 1/2/9 7/$ | xinfo stream R [full] [count N]
"""
# These commands are compared against Redis 8.8, although Redis 7.0 has them too.
GROUPS = """
xsetid R D [entriesadded 50/N] [maxdeletedid D] | xread [count N] streams R R D D/$
xgroup create R g/h D/0/$ [mkstream] [entriesread N] | xgroup setid R g/h D/0/$ [entriesread N]
xgroup create R g 0 mkstream | xgroup destroy R h | xgroup createconsumer/delconsumer R g/h C
xreadgroup group g/h C [count N] [noack] streams R > | xreadgroup group g C count 2 streams R R > >
xreadgroup group g C [count N] streams R 0/D/$ | xack R g/h D D? | xpending R g/h
xpending R g [idle 0/9000000] Y Y N [C] | xinfo groups R | xinfo consumers R g/h
xclaim R g C 0/9000000 D D D [time 1/2/3] [retrycount N] [force] [justid] [lastid D]
xautoclaim R g C 0/9000000 Y [count N] [justid]
"""
NEWER_STREAMS = """
xdelex R [keepref/DELREF/acked] ids 2/2/2/N D D [acked] | xackdel R g/h [delref/acked] ids 2 D D
xackdel R g [keepref/delref/ACKED] ids 1/1/N D | xadd R [delref/acked/keepref] maxlen =/~ N Q a V
xtrim R maxlen [=/~] N [limit N] keepref/delref/acked | xtrim R acked/delref minid [=/~] D [limit N]
xreadgroup group g C [count N] claim 0/0/9000000/-1 [noack] streams R >/>/0
xclaim R g C 0 D D D time 1/2/3 force
"""
SORTS = """
sort L [desc] [alpha] [limit I I] [store K] | sort_ro lex [by nosort] [desc] [alpha] [get #]
sort ids by s*/h*->a/none [desc] [limit I I] [get s*] [get h*->a] [get #] [store L]
sort E alpha [desc] [store L] | sort_ro Z alpha | rpush ids 0/1/2 1/2/3.5 | lpop ids 3
"""
TRANSACTIONS = "multi | exec | exec | exec | discard | watch K K? | unwatch"
NEVER_BLOCKING = """
blpop L L 0.01/-1/x | brpop L 1 | blmove L L left/right left/right 0 | brpoplpush L L 0
blmpop 0 2 L L left/right [count N] | bzpopmin Z Z 0 | bzpopmax Z 0
xread block 0/-1 streams R $ | xreadgroup group g C block 5/x streams R >
bzmpop 0/x 2 Z Z min/max [count N]
"""
OUR_LISTS = """
lpushbound L N evict/reject V+ | rpushbound L 5/20/N EVICT/reject V+ | linsertat L I V | lremat L I
lmovem L L left/right left/right [count/exactly N obo/bulk] | linsertat L 1/2/-2 V
lmmove L 2/2/N L L left/right left/right | lremat L 1/2/-2
"""
OURS = OUR_LISTS + NEWER_STREAMS
BY_CHANCE = "spop E N? | expire K 1000/2000 | set S V ex 1000 | getex S px 1000000"
AS_IN_REDIS_7 = "\n".join([LISTS, KEYS, STRINGS, BITS, HASHES, SETS, SORTED_SETS, STREAMS, SORTS])
EVERY_TYPE = AS_IN_REDIS_7 + GROUPS

VALUES = [
    "a",
    "b",
    "c",
    "d",
    "",
    "0",
    "1",
    "-1",
    "7",
    "127",
    "128",
    "-4097",
    "007",
    "1.5",
    "a b",
    "9223372036854775807",
    "-9223372036854775808",
    "job:000000000001",
    "job:000000000002",
    b"\x81a\x02",
    b"\xff\r\n",
    b"q\x00b",
    "x" * 63,
    "x" * 64,
    "y" * 200,
    "y" * 100 + "a" + "y" * 100,
    "y" * 100 + "z" + "y" * 100,
]
LARGE_VALUES = ["z" * 3000, "z" * 4096, "w" * 9000, "v" * 16378]
NONSENSE = ["", "x", "1.0", "+1", "01", "- 0", " 1", "9223372036854775808", "left", "count"]
KEY_LETTERS = {"L": "l", "S": "s", "H": "h", "E": "e", "Z": "z", "R": "r"}
CHOICES: Dict[str, List[Any]] = {
    "F": [0, 1, 2, -1, 3, 1.5, -2.25, 0.1, 1e10, 1e15, "inf", "-inf", "+inf", "nan"],
    "B": ["-inf", "+inf", "-inf", "inf", 0, 1, "(1", 2, "(2", -1, 1.5, "(1.5", "(-inf", "(", "nan"],
    "O": [0, 1, 7, 8, 13, 64, 100, 250, 777, "#0", "#1", "#3", -1, 2**32, "x"],
    "W": ["u1", "i1", "u4", "i5", "u8", "i8", "u16", "i32", "u63", "i63", "i64", "u64", "i0", "U8"],
    "G": [0, 1, -1, 7, 100, 128, -128, 255, 65536, -70000, 2**62, 2**63 - 1, -(2**62), "x"],
    "C": ["ann", "bob", "7", ""],
    "X": ["-", "+", "-", "+", "[a", "(a", "[c", "(x", "[", "(0", "[7", "a"],
    "T": [4102444800, 4102444800001, 4102444800500, 4102444801000, 0, -1, 2**63 - 1],
    # For SET. With a time in the past, DBSIZE would depend on when the key is freed.
    "U": [4102444800001, 4102444800500, 4102444801000, 0, -1, 2**63 - 1],
    "P": ["*", "l*", "?1", "[a-h]*", "[^l]?", "*[0-9]", "\\l1", "[", "[]", "*a*", "[z-a]", "j*1"],
}


class Commands:
    def __init__(self, seed: int, *groups: str) -> None:
        self.random = random.Random(seed)
        self.now = 1
        lines = "\n".join(groups).replace("|", "\n").split("\n")
        self.templates = [line.split() for line in lines if line.strip()]

    def word(self, symbol: str) -> Any:
        pick: Any = self.random.choice
        chance = self.random.random()
        if symbol == "K" or (symbol in KEY_LETTERS and chance < 0.03):
            return pick("lllshezr") + pick("012")
        if symbol in KEY_LETTERS:
            return KEY_LETTERS[symbol] + pick("012")
        if symbol == "V":
            return pick(LARGE_VALUES if chance < 0.02 else VALUES)
        if symbol in "INFBTU" and chance < 0.02:
            return pick(NONSENSE)
        if symbol == "I":
            far = [2**63 - 1, -(2**63) + 1, 2**31, 100, -100]
            return pick(far) if chance < 0.1 else pick(range(-9, 10))
        if symbol in ("Q", "D", "Y"):
            return self.stream_id(symbol, chance)
        if symbol == "N":
            return pick([-1, 0, 1, 1, 2, 2, 3, 5, 100])
        return pick(CHOICES[symbol]) if symbol in CHOICES else symbol

    def stream_id(self, symbol: str, chance: float) -> Any:
        """Return a stream ID: usually a new one for Q, a recent one for D, a range bound for Y."""
        pick: Any = self.random.choice
        if chance < 0.03:
            return pick(["0", "0-0", "1-", "x", "-", "+", "(-", "1-2-3", "(0", f"{2**64}", "01-+1"])
        self.now += symbol == "Q" and chance < 0.4
        ms = self.now if symbol == "Q" else max(self.now - pick(range(12)), 0)
        if symbol == "Q":
            return f"{ms}-*" if chance < 0.9 else f"{ms}-{pick([0, 1, 9])}"
        plain = pick([ms, f"{ms}-0", f"{ms}-0", f"{ms}-1"])
        return plain if symbol == "D" else pick(["-", "+", "-", "+", plain, f"({plain}"])

    def next(self) -> List[Any]:
        words, skipping = [], False
        for symbol in self.random.choice(self.templates):
            if symbol.startswith("["):
                skipping = self.random.random() < 0.6
            name = symbol.strip("[]")
            times = {"+": self.random.randint(1, 4), "?": self.random.randint(0, 1)}.get(name[-1])
            for _ in range(0 if skipping else 1 if times is None else times):
                words.append(self.word(self.random.choice(name.rstrip("+?").split("/"))))
            skipping &= not symbol.endswith("]")
        chance = self.random.random()
        if chance < 0.01 and len(words) > 1:
            words.pop()
        elif chance < 0.02:
            words.append("extra")
        return words

    def take(self, count: int) -> List[List[Any]]:
        return [self.next() for _ in range(count)]
