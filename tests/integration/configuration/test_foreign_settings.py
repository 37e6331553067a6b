"""The settings that Helm charts, Kubernetes operators and deployment roles commonly use."""
import pytest


def test_config_set_judges_foreign_directives_as_the_file_does(server, client):
    assert client("CONFIG", "SET", "hz", 20, "timeout", 7, "notify-keyspace-events", "") == "OK"
    assert "are ignored: hz notify-keyspace-events\n" in server.log
    assert "no keyspace notifications" in client("CONFIG SET timeout 8 notify-keyspace-events KEA")
    assert "Unknown option" in client("CONFIG SET timeout 8 herz 20")
    assert client("CONFIG GET timeout") == [b"timeout", b"7"]


@pytest.mark.parametrize("name", ["redis-server", "valkey-server"])
def test_no_setting_of_a_newer_server_is_unknown(start, newer, client, name):
    reply = start(program=newer(name)).connect()("CONFIG GET *")
    # The unknown setting at the end makes each command fail, so that nothing changes.
    errors = [client("CONFIG", "SET", *pair, "herz", 1) for pair in zip(reply[::2], reply[1::2])]
    assert len(errors) > 150
    assert [error for error in errors if "Unknown" in error and "herz" not in error] == []


@pytest.mark.parametrize("name", ["redis-server", "valkey-server"])
def test_the_defaults_of_a_newer_server_can_be_read(start, newer, client, tmp_path, name):
    reply = [word.decode() for word in start(program=newer(name)).connect()("CONFIG GET *")]
    ours = {setting.decode() for setting in client("CONFIG GET *")[::2]}
    lines = [
        f'{setting} "{value}"' for setting, value in zip(reply[::2], reply[1::2]) if setting in ours
    ]
    assert len(lines) > 80
    (tmp_path / "defaults.conf").write_text("\n".join(lines))
    assert start(config=tmp_path / "defaults.conf").connect()("PING") == "PONG"
