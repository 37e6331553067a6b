"""Run each fuzz target for some seconds. usage: run.py SECONDS [TARGET...]"""
import os
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import Dict, List

import native_seeds
from support.harness import ROOT, encode
from support.native import string

BUILD = ROOT / "build/fuzz/tests"
LISTPACK = bytes.fromhex("150000000400816102f178ec038001f270110104ff")
ZIPLIST = bytes.fromhex("120000000d000000020000016103c00100ff")
ID = bytes(7) + b"\x05" + bytes(8)
NODE = bytes.fromhex("1d0000000a0001010001010181660200010201000100018176020401ff")
STREAM = b"\x01\x10" + ID + bytes([len(NODE)]) + NODE + b"\x01\x05\x00"
PENDING = b"\x01" + ID + bytes(8) + b"\x01\x01\x01c" + bytes(8) + b"\x01" + ID
SAMPLE = (ROOT / "server/packaging/listpackd.conf").read_text()


def snapshot(value_type: int, value: bytes) -> bytes:
    return b"REDIS0011\xfe\x01" + bytes([value_type]) + b"\x01k" + value + b"\xff" + bytes(8)


GREETING = b"+PONG\r\n+OK\r\n+OK\r\n+OK\r\n+PRIMARY included\r\n"
FOREIGN_GREETING = b"+PONG\r\n+OK\r\n-ERR\r\n-ERR\r\n-ERR\r\n"
TOKEN = "0123456789abcdef"
RESYNC = GREETING + b"\n+FULLRESYNC " + b"a" * 40 + b" 7\r\n"
COPY = snapshot(18, b"\x01\x02" + string(LISTPACK))
COMMANDS = f"""SELECT 1|MULTI|RPUSH k a b c|LREM k 0 a|PUBLISH c m|EXEC|REPLCONF GETACK *
|REPLCONF GETACK 7 JOINED {TOKEN}|REPLCONF GETACK 9 DROPPED {TOKEN}|PING|SET s v PXAT 5
|HSETEX h KEEPTTL FIELDS 1 f v|XADD x MAXLEN = 1 1-1 f v|XGROUP CREATE x g 0|ZADD z 1 m
|XCLAIM x g c 0 1-1 TIME 5 RETRYCOUNT 1 FORCE JUSTID LASTID 1-1|SORT k ALPHA STORE l|UNLINK k"""
WRITES = b"".join(encode(*line.split()) for line in COMMANDS.split("|"))
MEMORY = f"""sentinels 3
primary "a" 1 0
own "a" 1
in-sync "b\\x41" 2 "{TOKEN}"
in-sync c 3 ""
""".encode()
# Each greeting follows a byte that gives the time since the last one.
HELLOS = b"".join(
    b"\x14s,%d,%s,%d,jobs,%s\n" % (port, b"%d" % port * 40, epoch, named)
    for epoch, named in [(0, b"a,1,0")] * 3 + [(1, b"b,2,1")]
    for port in (1, 2)
)

SEEDS: Dict[str, List[bytes]] = {
    "follower": [
        b"\x10" + RESYNC + b"$%d\r\n" % len(COPY) + COPY + WRITES,
        b"\xfe" + RESYNC + b"$EOF:" + b"m" * 40 + b"\r\n" + COPY + b"m" * 40 + b"\n" + WRITES,
        b"\x03" + GREETING + b"+CONTINUE " + b"b" * 40 + b"\r\n" + WRITES,
        b"\x05" + FOREIGN_GREETING + b"+CONTINUE\r\n" + WRITES,
        b"\x07" + GREETING.replace(b"PRIMARY included", b"REPLICA divergent") + b"+CONTINUE\r\n",
        b"\x09" + GREETING.replace(b"included", b"heir"),
    ],
    "team": [
        b"\x00" + MEMORY + b"\x00" + HELLOS,
        b'\x01sentinels 1\nprimary "a" 1 0\nfollowed "a" 1\n\x00' + HELLOS,
        b"\x02\x00" + HELLOS,
    ],
    "request": [
        b"\x00" + encode("RPUSH", "k", "") + b"echo \"a\\x41\" 'b'\r\n\n*-1\r\n*0\r\n",
        b"\x06#TS:1\r\n" + encode("LPOP", "k"),
    ],
    "listpack": [LISTPACK, bytes.fromhex("130000000200f0010000006106e0016103ff")],
    "rdb": [
        b"REDIS0010\xf5" + string(b'#!lua name="l"\nreturn') + b"\xff" + bytes(8),
        b"\xf5" + string(b"#!lua name=l\nreturn") + b"\x0a" + bytes(9),
        *(snapshot(kind, string(LISTPACK)) for kind in (16, 17, 20)),
        *(snapshot(kind, string(ZIPLIST)) for kind in (10, 12, 13)),
        *(snapshot(kind, b"\x02\x01a\x011\x01b\xc0\x07") for kind in (1, 2, 3, 4)),
        snapshot(18, b"\x02\x02" + string(LISTPACK) + b"\x01\xc3\x05\x0a\x00a\xe0\x00\x00"),
        snapshot(19, STREAM + b"\x05\x00\x00\x00\x01\x01\x01g\x05\x00\x01" + PENDING),
        snapshot(15, STREAM + b"\x01\x01g\x05\x00" + PENDING),
        snapshot(24, bytes(8) + b"\x01\x00\x01a\x01b"),
        snapshot(25, bytes(8) + string(bytes.fromhex("0f00000003008161028162020001ff"))),
        snapshot(14, b"\x01" + string(ZIPLIST)),
        snapshot(5, b"\x01\x01a" + bytes(8)),
        snapshot(9, string(b"\x01\x01a\x01\x00b\xff")),
        snapshot(11, string(bytes.fromhex("02000000010000000500"))),
    ],
    "native": native_seeds.seeds(),
    "hll": [b"HYLL\x01" + bytes(11) + b"\x7f\xfe\x84", b"\x80\x80\x03\x41\x00\xff"],
    "simulation": [random.Random(seed).randbytes(500) for seed in range(8)],
    "msgpack": [bytes.fromhex("9301a16182a178cb3ff8000000000000c3d1ff7f"), b"\xd3" + bytes(8)],
    "struct": [b">!4bi3Hsxbc0fd\x00" + bytes(range(64))],
    "source": [b"--[=[ ]=] return redis.call('\\-', [[a]], 1e3)", b'{"a":[1,null,"\\u00e9"]}'],
    "rules": [
        b"on >a <a #" + b"0f" * 32 + b" ~a* %R~b %W~b &c +@all -@dangerous +keys -lpush",
        b"reset nopass allkeys +@list +select|0 -xgroup +xgroup|create +migrate -cluster|info (a)",
    ],
    "config": [
        SAMPLE.encode(),
        SAMPLE.encode("utf-16"),
        b"user default on #" + b"0f" * 32 + b" >x ~* &* +@all\nmaxmemory-policy allkeys-lru\n",
        b"hz 1\nmaxmemory 1gb\nuser 'a' \"b\"\n",
        b'file a.1.base.rdb seq 1 type b\nfile "a 2" seq 2 type i\n',
    ],
}


def fuzz(target: str) -> bool:
    corpus = BUILD / f"corpus-{target}"
    corpus.mkdir(exist_ok=True)
    for number, seed in enumerate(SEEDS[target]):
        (corpus / f"seed-{number}").write_bytes(seed)
    result = subprocess.run(
        [
            BUILD / f"fuzz_{target}",
            corpus,
            "-seed=1",
            f"-max_total_time={sys.argv[1]}",
            "-malloc_limit_mb=64",
            "-timeout=30",
            f"-artifact_prefix={BUILD}/{target}-",
        ],
        capture_output=True,
        text=True,
        errors="replace",
    )
    print(
        f"fuzz {target}:",
        result.stderr[-4000:] if result.returncode else result.stderr.splitlines()[-1],
        flush=True,
    )
    return result.returncode == 0


if __name__ == "__main__":
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        sys.exit(not all(list(pool.map(fuzz, sys.argv[2:] or SEEDS))))
