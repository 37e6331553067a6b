"""Functions: bad libraries in files, memory, pauses and rights."""
import subprocess

from support.harness import LISTPACKD, Error, wait_for

LIBRARY = """#!lua name=queue
local calls = 0
redis.register_function('count', function() calls = calls + 1 return calls end)
redis.register_function('hog', function() local t = {} while true do t[#t + 1] = {} end end)
redis.register_function('put', function(k, a) return redis.call('RPUSH', k[1], a[1]) end)
redis.register_function('take', function(k)
    local job = redis.call('LPOP', k[1])
    redis.call('SET', 'last', job)
    return job
end)
redis.register_function('join', function(k)
    return redis.call('XGROUP', 'CREATE', k[1], 'workers', 0, 'MKSTREAM')
end)
redis.register_function{function_name='peek', flags={'no-writes'}, callback=function() end}
"""


def with_snapshot(folder, *sources):
    records = [b"\xf5\x80" + len(s).to_bytes(4, "big") + s.encode() for s in sources]
    (folder / "dump.rdb").write_bytes(b"REDIS0010" + b"".join(records) + b"\xff" + bytes(8))
    return folder


def test_bad_libraries_in_a_file_are_kept_and_reported(start, tmp_path):
    bad = [
        "#!lua name=typo\nx(",
        "#!lua name=loop\nwhile true do end",
        "#!lua name=clash\nredis.register_function('PUT', function() end)",
    ]
    server = start(directory=with_snapshot(tmp_path, LIBRARY, *bad))
    client = server.connect()
    assert client("FCALL put 1 q job") == 1
    assert "library typo has failed to load" in client("FCALL other 0")
    for reason in "unexpected symbol", "timeout", "PUT already exists":
        wait_for(lambda: reason in server.log)
    assert "typo has failed to load" in client("FUNCTION", "LOAD", "REPLACE", LIBRARY)
    kept = [entry[-1].decode() for entry in client("FUNCTION LIST WITHCODE")]
    assert kept == [LIBRARY, *bad]
    client.pipeline([["FUNCTION", "DELETE", name] for name in ("typo", "loop", "clash")])
    assert client("FCALL other 0") == "ERR Function not found"


def test_a_library_without_a_name_stops_the_start(prepare, tmp_path):
    assert "library" in prepare(directory=with_snapshot(tmp_path, "#!lua\n")).fail_to_start()


def test_a_salvage_keeps_the_valid_libraries(start, tmp_path):
    source, target = tmp_path / "source", tmp_path / "target"
    source.mkdir()
    with_snapshot(source, "#!lua\n", LIBRARY)
    target.mkdir()
    command = [LISTPACKD, "--export", source, target / "dump.rdb", "--salvage"]
    assert b"a library" in subprocess.run(command, capture_output=True, timeout=30).stdout
    checked = subprocess.run([LISTPACKD, "--check", target], capture_output=True, timeout=30)
    assert b"Libraries of functions: 1\n" in checked.stdout
    assert start(directory=target).connect()("FCALL count 0") == 1


def test_a_library_keeps_its_state(start):
    client = start("--lua-max-memory", "4mb").connect()
    client("FUNCTION", "LOAD", LIBRARY)
    assert client("FCALL count 0") == 1
    assert "not enough memory" in client("FCALL hog 0")
    for source in "local t = {} while true do t = {t} end", "x(":
        assert isinstance(
            client("FUNCTION", "LOAD", "REPLACE", f"#!lua name=queue\n{source}"), Error
        )
    client("EVAL", "cjson.encode_max_depth(1)", 0), client("SCRIPT FLUSH"), client("FLUSHALL")
    assert client("FCALL count 0") == 2


def test_a_new_worker_drains_a_full_server(start):
    server = start("--maxmemory", "4mb", "--compression", "no")
    producer, worker = server.connect(), server.connect()
    producer("FUNCTION", "LOAD", LIBRARY)
    replies = producer.pipeline([["FCALL", "put", 1, "q", "x" * 50000]] * 200)
    assert replies[-1].startswith("OOM")
    assert worker("FUNCTION", "LOAD", "REPLACE", LIBRARY) == b"queue"
    assert worker("FCALL join 1 events") == "OK"
    for _ in range(worker("LLEN q")):
        assert worker("FCALL take 1 q") == b"x" * 50000


def test_pauses_and_rights(start):
    server = start()
    admin, user = server.connect(), server.connect()
    admin("FUNCTION", "LOAD", LIBRARY), admin("CLIENT PAUSE 60000 WRITE")
    assert user("FCALL peek 0") is None
    user.send("FCALL put 1 q job")
    wait_for(lambda: admin.info("blocked_clients") == 1)
    admin("CLIENT UNPAUSE")
    assert user.read() == 1
    admin("ACL SETUSER u on nopass +@scripting -@write ~q"), user("AUTH u x")
    assert "can't run this command" in user("FCALL put 1 q job")
    assert user("FCALL peek 1 other").startswith("NOPERM")
    assert user("FUNCTION FLUSH").startswith("NOPERM")
