"""Configuration files: their encodings, and the errors in them."""
import pytest

SETTINGS = '# café\nMaxMemory\t1GB\nrequirepass "é 🔑\\x21"\n\nsave 900 1\nsave 60 5\nhz 10\nHZ 5\n'


def setting(client, name):
    return client("CONFIG", "GET", name)[1].decode()


@pytest.mark.parametrize(
    "encoding, line_end",
    [
        ("utf-8", "\n"),
        ("utf-8-sig", "\r\n"),
        ("utf-8", "\r"),
        ("utf-16-le", "\r\n"),
        ("utf-16-be", "\n"),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(start, tmp_path, encoding, line_end):
    text = "\ufeff" * ("16" in encoding) + SETTINGS.replace("\n", line_end)
    (tmp_path / "inner.conf").write_bytes(text.encode(encoding))
    (tmp_path / "outer.conf").write_text(f"timeout 5\ninclude {tmp_path}/inn*.conf")
    server = start("--timeout", 70, config=tmp_path / "outer.conf")
    client = server.connect()
    assert client("AUTH", "é 🔑!") == "OK"
    assert [setting(client, name) for name in ("maxmemory", "save", "timeout")] == [
        str(2**30),
        "900 1 60 5",
        "70",
    ]
    assert "are ignored: hz\n" in server.log


@pytest.mark.parametrize(
    "line, cause",
    [
        ("prot 1", "unknown directive"),
        ("port 70000", "between 0 and 65535"),
        ("port", "needs a value"),
        ("maxmemory 1 gb", "takes one value"),
        ("requirepass 'hunter2", "unbalanced quotes"),
        ("port 1 # mine", "a line of its own"),
        ("port\xa01", "non-breaking space"),
        ("requirepass=hunter2", "not '='"),
        ("requirepass “hunter2”", "straight quotes"),
        ("shutdown-on-sigterm save nosave", "simultaneously"),
        ("dbfilename a/b", "not a path"),
        ("replicaof host", "Invalid master port"),
        ("user a on >hunter2 maybe", "Syntax error"),
        ("rename-command KEYZ ''", "no such command"),
        ("rename-command KEYS get", "another command has that name"),
        ("rename-command KEYS", "its new name"),
        ("cluster-enabled yes", "no cluster"),
        ("loadmodule x", "no modules"),
        ("include /nonexistent", "No such file"),
        ("include {}", "include itself"),
    ],
)
def test_an_error_names_file_line_and_cause(prepare, tmp_path, line, cause):
    path = tmp_path / "bad.conf"
    path.write_text("cluster-enabled no\n" + line.format(path))
    message = prepare(config=path).fail_to_start()
    assert message.startswith(f"listpackd: {path}:2: ")
    assert message.count("\n") == 1
    assert cause in message
    assert "hunter2" not in message


def test_a_code_page_is_refused_except_in_comments(prepare, tmp_path):
    path = tmp_path / "old.conf"
    path.write_bytes("# café\ndbfilename données.rdb\n".encode("cp1252"))
    assert f"{path}:2: the line is not UTF-8" in prepare(config=path).fail_to_start()


@pytest.mark.parametrize("text", [b"\xf8\x88\x80\x80\x80", b"\xf4\x90\x80\x80", b"\xed\xa0\x80"])
def test_sequences_outside_unicode_are_not_utf8(prepare, tmp_path, text):
    (tmp_path / "odd.conf").write_bytes(b"requirepass a%b\n" % text)
    assert "not UTF-8" in prepare(config=tmp_path / "odd.conf").fail_to_start()


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32"])
def test_other_encodings_are_not_guessed(prepare, tmp_path, encoding):
    (tmp_path / "wide.conf").write_bytes("timeout 5\n".encode(encoding))
    assert "not UTF-8" in prepare(config=tmp_path / "wide.conf").fail_to_start()


@pytest.mark.parametrize("name", ["lua-replicate-commands", "lua-enable-insecure-api"])
def test_directives_for_lua_are_ignored_by_name(start, name):
    assert f"are ignored: {name}" in start(f"--{name}", "yes").log
