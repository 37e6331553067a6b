"""The team in INFO, and malformed greetings and REPLCONF options."""
from support.harness import wait_for
from support.sync_replication import FLAGS, HELLO, has_input


def test_info_shows_the_team(start, start_replica, greet):
    def fields(client):
        text = client("INFO replication").decode()
        return text[text.index("sync_replication:") :].split()

    primary = start(*FLAGS)
    replica, client, writer = start_replica(primary), primary.connect(), primary.connect()
    assert fields(client)[:2] == ["sync_replication:off", "sentinels:0"]
    assert fields(replica.connect()) == ["sync_replication:off", "sentinels:0", "in_sync:1"]
    greet(client, primary.port)
    assert writer("RPUSH q a") == 1
    assert fields(client) == [
        "sync_replication:on",
        "sentinels:1",
        "in_sync_replicas:1",
        f"in_sync_replica0:address=127.0.0.1:{replica.port},link=up",
        "clients_awaiting_replicas:0",
        "writes_held:0",
        "writes_refused:0",
        "writes_held_reason:none",
    ]
    with replica.frozen():
        wait_for(lambda: client.info("writes_held"))
        writer.send("RPUSH q b")
        assert not has_input(writer, client)
        assert client("LLEN q") == 1
        assert fields(client)[3:] == [
            f"in_sync_replica0:address=127.0.0.1:{replica.port},link=overdue",
            "clients_awaiting_replicas:0",
            "writes_held:1",
            "writes_refused:0",
            "writes_held_reason:replica-missing",
        ]
    assert writer.read() == 2


def test_malformed_greetings_are_only_published(start, reserve):
    server = start()
    client, listener = server.connect(), server.connect()
    listener("SUBSCRIBE", HELLO)
    good = ["127.0.0.1", reserve(), "a" * 40, 0, "jobs", "127.0.0.1", server.port, 0]
    hosts, ports = ["", "a\r\nrole:slave", "\0", "h" * 256], ["", "x", -1, 65536]
    flaws = {0: hosts, 1: ports, 3: ["", "x", 2**63], 5: hosts, 6: ports, 7: ["", "1.5", -1]}
    greetings = [[], [""] * 8, good[:-1], [*good, 0]]
    greetings += [[*good[:at], bad, *good[at + 1 :]] for at in flaws for bad in flaws[at]]
    for greeting in greetings:
        assert client("PUBLISH", HELLO, ",".join(map(str, greeting))) == 1
        assert client.info("sentinels") == 0, greeting
    client("PUBLISH", "other", ",".join(map(str, good)))
    assert client.info("sentinels") == 0
    client("PUBLISH", HELLO, ",".join(map(str, good)))
    assert client.info("sentinels") == 1


def test_malformed_replconf_options_are_refused(start):
    client = start().connect()
    numbers = ["", "x", -1, 2**63]
    flaws = {
        "token": ["abc", "g" * 16, "a" * 17, "a" * 15 + "\0", "a" * 5000],
        "stream": ["abc", "-" * 40, "a" * 41, "a" * 5000],
        "last-write": numbers,
        "waiting-from": numbers,
        "sentinels": [*numbers, 2**31],
        "priority": [*numbers, 2**31],
    }
    for option, values in flaws.items():
        assert client("REPLCONF", option).startswith("ERR")
        for value in values:
            assert client("REPLCONF", option, value).startswith("ERR"), (option, value)
    # A client that has asked for no sync is not on the roster, whatever it says.
    assert client("REPLCONF", "token", "a" * 16) == client("REPLCONF promoted yes") == "OK"
    assert (client.info("in_sync_replicas"), client("RPUSH q a")) == (0, 1)
