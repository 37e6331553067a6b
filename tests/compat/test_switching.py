"""Planned failovers between listpackd and Redis under load, using the manual's recipes."""
import subprocess

import pytest

from support.harness import ROOT, catch_up, contents, wait_for
from support.switching import Workload, run_recipe, script_under

FLAGS = ["--repl-diskless-sync-delay", 0, "--repl-backlog-size", "100mb"]
RUNS = pytest.mark.parametrize("first, switches", [("ours", 20), ("redis", 2)])


@pytest.fixture
def pair(start, start_redis):
    def make(first):
        old = start_redis(*FLAGS) if first == "redis" else start(*FLAGS)
        servers = [old, start(*FLAGS)]
        run_recipe("Moving in from Redis, and back", *servers)
        return servers

    return make


def switch_repeatedly(servers, switches, switch, full_syncs=1):
    """`full_syncs` is the expected total in the servers' statistics. Only the initial pairing needs
    a full sync, and a restart resets the count."""
    old, new = servers
    with Workload(servers).running() as workload:
        for _ in range(switches):
            switch(old, new)
            old, new = new, old
            catch_up(old.connect(), new.connect())
            workload.await_progress()
    primary, replica = old.connect(), new.connect()
    catch_up(primary, replica)
    assert contents(replica) == contents(primary)
    assert primary.info("sync_full") + replica.info("sync_full") == full_syncs
    workload.check(old)


@RUNS
def test_switches_by_failover(pair, first, switches):
    def switch(old, new):
        run_recipe("A switch without Sentinel", old, new)

    switch_repeatedly(pair(first), switches, switch)


def is_ready_to_switch(sentinel, primary):
    client = sentinel.connect()
    state = client("SENTINEL master jobs")
    replicas = client("SENTINEL replicas jobs")
    client.close()
    return (
        b"%d" % primary.port == state[state.index(b"port") + 1]
        and state[state.index(b"flags") + 1] == b"master"
        and replicas
    )


@pytest.mark.slow
@RUNS
def test_switches_by_a_pause_and_sentinel(pair, watch, first, switches):
    servers = pair(first)
    sentinel = watch(servers[0], quorum=1)

    def switch(old, new):
        wait_for(lambda: is_ready_to_switch(sentinel, old), pause=0.05)
        run_recipe("A switch with a pause", old, new, sentinel)

    switch_repeatedly(servers, switches, switch)


def test_every_procedure_with_the_tls_and_users_of_the_guide(start, watch, authority, tmp_path):
    guide = (ROOT / "docs/guide.md").read_text()
    subprocess.run(["sh", "-ec", script_under("4. Secure it", guide, 1)], cwd=tmp_path, check=True)
    passwords = {file.stem: file.read_text().strip() for file in tmp_path.glob("*.password")}
    tls = f"--tls --cacert {authority.file}"
    variables = {
        "OPTIONS": f"{tls} --user admin",
        "REDISCLI_AUTH": passwords["admin"],
        "SENTINEL_OPTIONS": tls,
        "SENTINEL_AUTH": "discovery",
    }

    def start_server(name):
        (tmp_path / name).write_text(
            f"tls-auth-clients no\ntls-replication yes\naclfile {tmp_path}/users.acl\n"
            f"masteruser replica\nmasterauth {passwords['replica']}\n"
        )
        return start(*FLAGS, config=tmp_path / name, tls=authority)

    def admin(server):
        client = server.connect()
        assert client("AUTH", "admin", passwords["admin"]) == "OK"
        return client

    servers = one, two = start_server("one.conf"), start_server("two.conf")
    run_recipe("Moving in from Redis, and back", one, two, variables=variables)
    with Workload(servers, login=["jobs", passwords["jobs"]]).running() as workload:
        run_recipe("A switch without Sentinel", one, two, variables=variables)
        run_recipe("A rolling restart", two, one, variables=variables)
        settings = (
            "tls-auth-clients no\nrequirepass discovery\nsentinel auth-user jobs sentinel\n"
            f"sentinel auth-pass jobs {passwords['sentinel']}\n"
        )
        sentinel = watch(two, settings, quorum=1, tls=authority)
        for heading, old, new in [
            ("A switch with a pause", two, one),
            ("A switch under Sentinel", one, two),
        ]:
            for client in map(admin, servers):
                wait_for(lambda: client.info("sync_replication") == "on", pause=0.05)
            run_recipe("A rolling restart", old, new, variables=variables)
            run_recipe(heading, old, new, sentinel, variables)
            workload.await_progress()
    workload.check(two)
    for client in map(admin, servers):
        assert b"name=sentinel-" in client("CLIENT LIST")
        assert client("ACL LOG") == []


def test_a_rolling_restart_as_a_stop_hook_does_it(pair, watch):
    servers = pair("ours")
    sentinel = watch(servers[0], quorum=1)

    def switch(old, new):
        wait_for(lambda: is_ready_to_switch(sentinel, old), pause=0.05)
        hook, client = old.connect(), sentinel.connect()
        assert hook("CLIENT PAUSE 60000 WRITE") == "OK"
        wait_for(lambda: client("SENTINEL FAILOVER jobs") == "OK", pause=0.1)
        wait_for(lambda: is_ready_to_switch(sentinel, new), pause=0.05)
        hook.send("SHUTDOWN SAVE")
        assert old.process.wait(60) == old.stop() == 0
        old.command += ["--replicaof", "127.0.0.1", str(new.port)]
        old.start()

    switch_repeatedly(servers, 1, switch, full_syncs=0)


def test_switches_by_the_coordinated_failover_of_valkey(pair, watch, newer):
    servers = pair("ours")
    sentinel = watch(servers[0], quorum=1, program=newer("valkey-server"))

    def switch(old, new):
        wait_for(lambda: is_ready_to_switch(sentinel, old), pause=0.05)
        client = sentinel.connect()
        wait_for(lambda: client("SENTINEL FAILOVER jobs COORDINATED") == "OK", pause=0.1)
        wait_for(lambda: is_ready_to_switch(sentinel, new), pause=0.05)

    switch_repeatedly(servers, 2, switch)
