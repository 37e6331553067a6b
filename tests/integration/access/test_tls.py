"""TLS: settings, bad peers, certificate renewal, replication, and the guarantees that plain
connections have."""
import os
import random
import socket
import ssl
import subprocess
import time

import pytest

from support.certificates import Authority
from support.harness import LISTPACKD, RELEASE, ROOT, Client, block, catch_up, contents, encode
from support.harness import follow, reserved_port, wait_for

MB = 1 << 20
REFUSED = (ssl.SSLError, ConnectionError, EOFError)
REPLICATING = ["--tls-replication", "yes", "--repl-diskless-sync-delay", 0]


@pytest.fixture
def server(start, authority):
    return start(tls=authority)


def connect(server, context):
    return Client(("127.0.0.1", server.port), tls=context)


def name_shown(server):
    return dict(server.connect().socket.getpeercert()["subject"][0])["commonName"]


def client_hello(authority):
    incoming, outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
    with pytest.raises(ssl.SSLWantReadError):
        authority.context().wrap_bio(incoming, outgoing, server_hostname="localhost").do_handshake()
    return outgoing.read()


def test_both_ports_serve_the_same_data(start, authority):
    with reserved_port() as port:
        plain = start("--tls-port", port, *authority.flags()).connect()
    secure = Client(("127.0.0.1", port), tls=authority.context())
    values = [random.Random(size).randbytes(size) for size in (0, 1, 16_384, 300_000, 20 * MB)]
    assert secure.pipeline([["RPUSH", "q", value] for value in values]) == [1, 2, 3, 4, 5]
    assert secure("LRANGE q 0 -1") == plain("LRANGE q 0 -1") == values


def test_a_request_may_come_a_byte_at_a_time(server, authority):
    incoming, outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
    tls = authority.context().wrap_bio(incoming, outgoing, server_hostname="localhost")
    raw = Client(("127.0.0.1", server.port)).socket

    def complete(step):
        while True:
            try:
                return step()
            except ssl.SSLWantReadError:
                for byte in outgoing.read():
                    raw.sendall(bytes([byte]))
                incoming.write(raw.recv(65536))

    complete(tls.do_handshake), tls.write(encode("ECHO", "hello"))
    assert complete(tls.read) == b"$5\r\nhello\r\n"


@pytest.mark.parametrize(
    "setting, served", [("yes", "own"), ("optional", "own none"), ("no", "own none foreign")]
)
def test_client_certificates(start, authority, tmp_path, setting, served):
    server, foreign = start("--tls-auth-clients", setting, tls=authority), authority.context(None)
    foreign.load_cert_chain(*Authority(tmp_path / "other").pair("client"))
    for name, context in dict(
        own=authority.context(), none=authority.context(None), foreign=foreign
    ).items():
        if name in served:
            assert connect(server, context)("PING") == "PONG"
        else:
            with pytest.raises(ssl.SSLError, match="alert"):
                connect(server, context)("PING")


def test_protocols_and_ciphers(server, client, authority):
    old = authority.context()
    old.maximum_version = ssl.TLSVersion.TLSv1_2
    assert client.socket.version() == "TLSv1.3"
    assert connect(server, old)("PING") == "PONG"
    older = [
        "openssl",
        "s_client",
        "-connect",
        f"127.0.0.1:{server.port}",
        "-tls1_1",
        "-cipher",
        "ALL@SECLEVEL=0",
    ]
    assert (
        "alert protocol version"
        in subprocess.run(older, input="", capture_output=True, text=True).stderr
    )
    cipher, suite = "ECDHE-ECDSA-AES128-GCM-SHA256", "TLS_CHACHA20_POLY1305_SHA256"
    assert client("CONFIG", "SET", "tls-ciphers", cipher, "tls-ciphersuites", suite) == "OK"
    assert (connect(server, old).socket.cipher()[0], server.connect().socket.cipher()[0]) == (
        cipher,
        suite,
    )
    assert client("CONFIG SET tls-protocols TLSv1.3") == "OK"
    with pytest.raises(ssl.SSLError):
        connect(server, old)


def test_the_systems_lowest_version_holds_unless_the_versions_are_given(start, authority, tmp_path):
    policy = tmp_path / "openssl.cnf"
    policy.write_text(
        "openssl_conf = a\n[a]\nssl_conf = b\n[b]\nsystem_default = c\n[c]\nMinProtocol = TLSv1.3\n"
    )
    strict = {"OPENSSL_CONF": str(policy)}
    server, old = start(tls=authority, env=strict), authority.context()
    old.maximum_version = ssl.TLSVersion.TLSv1_2
    with pytest.raises(ssl.SSLError, match="protocol version"):
        connect(server, old)
    assert server.connect()("CONFIG SET tls-protocols TLSv1.2") == "OK"
    assert connect(server, old)("PING") == "PONG"

    replica = start(*REPLICATING, tls=authority, env=strict).connect()
    replica("REPLICAOF", "127.0.0.1", server.port)
    wait_for(lambda: "protocol version" in str(replica.info("master_link_error")))


def test_dhe_ciphers_need_no_file_of_parameters(start, tmp_path):
    authority, cipher = Authority(tmp_path / "own"), "DHE-RSA-AES128-GCM-SHA256"
    authority.issue("server", "rsa")
    context = authority.context()
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    try:
        context.set_ciphers(cipher)
    except ssl.SSLError:
        pytest.skip("this system's OpenSSL has no DHE ciphers")
    client = connect(start(tls=authority), context)
    assert (client("PING"), client.socket.cipher()[0]) == ("PONG", cipher)


@pytest.mark.parametrize("caching", ["yes", "no"])
def test_a_session_is_resumed(start, authority, caching):
    server, context = start("--tls-session-caching", caching, tls=authority), authority.context()
    first = connect(server, context)
    assert first("PING") == "PONG"
    raw = socket.create_connection(("127.0.0.1", server.port))
    with context.wrap_socket(
        raw, server_hostname="localhost", session=first.socket.session
    ) as again:
        assert again.session_reused == (caching == "yes")


def test_renewal_keeps_connections_and_a_bad_one_changes_nothing(start, tmp_path):
    authority = Authority(tmp_path / "own")
    server = start(tls=authority)
    client, (certificate, key) = server.connect(), authority.issue("new", "rsa")
    locked, expired = authority.issue("locked", passphrase="hunter2"), authority.issue(
        "old", days=-1
    )
    for files, more, cause in [
        ([certificate, tmp_path / "none"], [], "No such file"),
        ([key, key], [], "no certificate in PEM form"),
        ([certificate, certificate], [], "no private key"),
        ([certificate, authority.pair("client")[1]], [], "not the certificate's key"),
        (
            [authority.pair("server")[0], authority.pair("client")[1]],
            [],
            "not the certificate's key",
        ),
        (locked, [], "needs a passphrase"),
        (locked, ["tls-key-file-pass", "hunter3"], "passphrase is wrong"),
        (expired, [], "tls-cert-file: the certificate has expired"),
        (authority.issue("worker", usage="clientAuth"), [], "not issued for a server"),
        ([certificate, key], ["tls-ciphers", "none"], "tls-ciphers: no cipher match"),
        ([certificate, key], ["tls-protocols", "SSLv3"], "the choices are TLSv1,"),
        ([certificate, key], ["tls-ca-cert-file", ""], "needed for tls-auth-clients"),
        ([certificate, key], ["tls-dh-params-file", key], "no DH parameters"),
    ]:
        error = client("CONFIG", "SET", "tls-cert-file", files[0], "tls-key-file", files[1], *more)
        assert cause in error
        assert "hunter" not in error
        assert name_shown(server) == "server"
    files = ["tls-cert-file", locked[0], "tls-key-file", locked[1]]
    assert client("CONFIG", "SET", *files, "tls-key-file-pass", "hunter2") == "OK"
    assert name_shown(server) == "locked"
    locked[0].write_bytes(certificate.read_bytes()), locked[1].write_bytes(key.read_bytes())
    assert client("CONFIG", "SET", *files[:2]) == "OK"
    assert name_shown(server) == "new"


def test_only_an_expired_issuer_that_clients_need_is_refused(start, tmp_path):
    root, retired = Authority(tmp_path / "root"), Authority(tmp_path / "retired")
    middle, unrelated = Authority(tmp_path / "middle"), Authority(tmp_path / "unrelated")
    leaf, key = middle.issue("leaf")
    issuer, old_issuer = root.vouch_for(middle, days=30), root.vouch_for(middle, days=-1)
    old_cross_signature = retired.vouch_for(root, days=-1)
    server = start(tls=root)
    client, bundle, authorities = server.connect(), tmp_path / "bundle", tmp_path / "authorities"

    def renew(chain, trusted):
        bundle.write_bytes(leaf.read_bytes() + chain), authorities.write_bytes(trusted)
        files = ["tls-cert-file", bundle, "tls-key-file", key, "tls-ca-cert-file", authorities]
        return client("CONFIG", "SET", *files)

    trusted = root.file.read_bytes()
    assert "a certificate of its chain has expired" in renew(old_issuer, trusted)
    assert "a certificate of its chain has expired" in renew(b"", trusted + old_issuer)
    assert "has expired" in renew(issuer + old_cross_signature, retired.file.read_bytes())
    assert name_shown(server) == "server"
    for chain in (issuer + old_cross_signature, issuer + old_issuer):
        assert renew(chain, unrelated.file.read_bytes()) == "OK"
        assert renew(chain, trusted) == "OK"
        assert name_shown(server) == "leaf"


def test_starts_that_fail_and_one_that_needs_no_files(prepare, start, authority):
    assert (
        "tls-key-file: it is not set"
        in prepare("--tls-key-file", "", tls=authority).fail_to_start()
    )
    assert (
        "yes, no, optional" in prepare("--tls-auth-clients", "maybe", tls=authority).fail_to_start()
    )
    client = start("--tls-replication", "yes", "--tls-cert-file", "none").connect()
    assert client("SET a 1") == "OK"


@pytest.mark.slow
def test_peers_that_stall_or_send_no_tls(start, authority):
    server = start("--maxclients", 3, tls=authority)
    client, hello = server.connect(), client_hello(authority)
    for garbage, cause in [
        (b"PING\r\n", "plain text to the TLS port"),
        (hello[:9] + os.urandom(900), ""),
    ]:
        peer, lines = Client(("127.0.0.1", server.port)), server.log.count("Closing the TLS")
        peer.write(garbage)
        assert b"PONG" not in peer.read_to_end()
        assert cause in server.log
        assert server.log.count("Closing the TLS") == lines + 1
    began, stalled = time.monotonic(), [Client(("127.0.0.1", server.port)) for _ in range(2)]
    stalled[0].write(hello[:50])
    wait_for(lambda: client.info("connected_clients") == 3)
    assert server.connect().read() == "ERR max number of clients reached"
    assert [peer.read_to_end() for peer in stalled] == [b"", b""]
    assert time.monotonic() - began > 9
    assert "handshake has taken over" in server.log
    assert server.connect()("PING") == "PONG"


def test_a_client_is_served_in_the_middle_of_many_handshakes(start, tmp_path):
    authority = Authority(tmp_path / "own")
    authority.issue("server", "rsa")
    server = start("--tls-auth-clients", "no", tls=authority)
    client, hello = server.connect(), client_hello(authority)
    peers = [Client(("127.0.0.1", server.port)).socket for _ in range(500)]
    wait_for(lambda: client.info("connected_clients") == 501)
    with server.frozen():
        for peer in peers:
            peer.sendall(hello)
        client.send("CLIENT LIST")
    waiting = client.read().count(b" events= ")
    assert waiting > 250
    assert all(peer.recv(1) for peer in peers)


def test_a_damaged_record_closes_the_connection(server, client):
    other = server.connect()
    assert other("PING") == "PONG"
    os.write(other.socket.fileno(), b"\x17\x03\x03\x00\x40" + bytes(64))
    with pytest.raises(REFUSED):
        other.read()
    wait_for(lambda: "Closing the TLS connection" in server.log)
    assert client("PING") == "PONG"


def test_a_worker_that_has_said_goodbye_is_handed_no_job(server, client):
    """The worker sends close_notify but keeps its socket open. The server reads the push first."""
    worker = block(server, "BLPOP q 0")
    with server.frozen():
        client.send("RPUSH q job")
        worker.socket.setblocking(False)
        with pytest.raises(ssl.SSLWantReadError):
            worker.socket.unwrap()
    assert client.read() == 1
    assert client("LPOP q") == b"job"


def test_what_a_blocked_worker_has_sent_ahead_runs_in_order(server, client):
    worker = block(server, "BLPOP q 0")
    with server.frozen():
        client.send("RPUSH q job")
        worker.write(b"".join(encode("ECHO", number) for number in range(3000)))
    assert client.read() == 1
    assert worker.read() == [b"q", b"job"]
    assert [int(worker.read()) for _ in range(3000)] == [*range(3000)]


def test_the_server_says_goodbye(client):
    client.socket.suppress_ragged_eofs = False
    client.socket.context.options &= ~ssl.OP_IGNORE_UNEXPECTED_EOF
    client.write(encode("ECHO", bytes(5 * MB)) + encode("QUIT"))
    assert len(client.read()) == 5 * MB
    assert client.read() == "OK"
    assert client.socket.unwrap()


def test_a_client_that_does_not_read_costs_little(start, authority):
    server = start(tls=authority, program=RELEASE)
    client, silent = server.connect(), server.connect()
    client("SET", "k", bytes(MB))
    silent.write(encode("GET", "k") * 300)
    wait_for(lambda: b" events=rw " in client("CLIENT LIST"))
    assert server.peak_bytes() < 30 * MB
    assert all(len(silent.read()) == MB for _ in range(300))


def test_replies_wait_for_the_aof(start_faulty, faults, authority):
    server = start_faulty("--appendonly", "yes", "--appendfsync", "always", tls=authority)
    writer, observer = server.connect(), server.connect()
    assert writer("PING") == "PONG"
    (faults / "write").touch()
    writer.send("RPUSH q job")
    wait_for(lambda: observer.info("aof_last_write_status") == "err")
    writer.socket.setblocking(False)
    with pytest.raises(ssl.SSLWantReadError):
        writer.socket.recv(1)
    writer.socket.setblocking(True), (faults / "write").unlink()
    assert writer.read() == 1


@pytest.mark.slow
def test_a_new_client_can_kill_a_busy_script_once_a_stalled_handshake_is_closed(start, authority):
    server = start("--busy-reply-threshold", 10, "--maxclients", 3, tls=authority)
    runner = server.connect()
    runner.send("EVAL", "while true do end", 0)
    killer = server.connect()
    wait_for(lambda: killer("PING").startswith("BUSY"))
    assert Client(("127.0.0.1", server.port)).read_to_end() == b""
    assert server.connect()("SCRIPT KILL") == "OK"
    assert "killed" in runner.read()


@pytest.mark.parametrize("roles", ["ours ours", "ours redis", "redis ours"])
def test_replication(start, start_redis, authority, roles):
    first, second = (
        dict(ours=start, redis=start_redis)[role](*REPLICATING, tls=authority)
        for role in roles.split()
    )
    primary, replica, jobs = (
        first.connect(),
        second.connect(),
        [os.urandom(100_000) for _ in range(100)],
    )
    primary("RPUSH", "before", *jobs), follow(replica, first.port)
    with second.frozen():  # So that the socket fills up.
        primary.pipeline([["RPUSH", "after", job] for job in jobs])
    assert primary("WAIT 1 0") == 1
    assert contents(replica) == contents(primary)
    assert f"port={second.port}," in primary.info("slave0")
    assert primary("FAILOVER") == "OK"
    wait_for(lambda: primary.info("master_link_status") == "up")
    replica("LPOP after"), catch_up(replica, primary)
    assert primary("LLEN after") == 99


def test_a_replica_refuses_a_primary_that_its_authority_has_not_signed(start, authority, tmp_path):
    stranger = start("--tls-auth-clients", "no", tls=Authority(tmp_path / "other"))
    replica = start(*REPLICATING, "--masterauth", "secret", tls=authority).connect()
    replica("REPLICAOF", "localhost", stranger.port)
    wait_for(lambda: "TLS has failed" in str(replica.info("master_link_error")))
    assert "certificate" in replica.info("master_link_error")
    assert stranger.connect().info("cmdstat_auth") is None


def test_a_server_whose_key_has_vanished_is_demoted_and_waits_for_it(start, tmp_path):
    authority = Authority(tmp_path / "own")
    key, plain = authority.pair("server")[1], start()
    first, second = start(tls=authority), start(*REPLICATING, *authority.flags())
    replica = second.connect()
    hidden = key.rename(tmp_path / "hidden.key")
    assert replica("REPLICAOF", "127.0.0.1", plain.port) == "OK"
    assert replica("SET a 1").startswith("READONLY")
    assert "tls-key-file" in wait_for(lambda: replica.info("master_link_error"))
    assert plain.connect().info("total_connections_received") == 1
    assert replica("REPLICAOF", "127.0.0.1", first.port) == "OK"
    wait_for(lambda: replica.info("master_link_error"))
    hidden.rename(key)
    wait_for(lambda: replica.info("master_link_status") == "up")


def test_sentinel_fails_over(start, watch, authority):
    first, second = (start(*REPLICATING, tls=authority) for _ in range(2))
    primary, replica = first.connect(), second.connect()
    follow(replica, first.port), primary("RPUSH q job"), catch_up(primary, replica)
    sentinel = watch(first, quorum=1, tls=authority).connect()
    wait_for(lambda: b"'ok'" in repr(sentinel("SENTINEL replicas jobs")).encode())
    first.kill()
    wait_for(lambda: sentinel("SENTINEL get-master-addr-by-name jobs")[1] == b"%d" % second.port)
    assert second.connect()("LPOP q") == b"job"


@pytest.mark.parametrize("protocol", ["TLSv1.2", "TLSv1.3"])
@pytest.mark.parametrize("passphrase", ["", "hunter2"])
def test_the_health_check(start, tmp_path, passphrase, protocol):
    """With a passphrase, the health check cannot decrypt the key, and must still succeed."""
    authority = Authority(tmp_path / "own")
    authority.issue("server", passphrase=passphrase)
    server = start("--tls-key-file-pass", passphrase, "--tls-protocols", protocol, tls=authority)
    check = [
        LISTPACKD,
        "--healthcheck",
        "--port",
        "0",
        "--tls-port",
        str(server.port),
        *authority.flags(),
    ]
    assert subprocess.run(check).returncode == 0
    assert bool(server.connect().info("cmdstat_ping")) == (not passphrase)
    server.stop()
    assert subprocess.run(check).returncode == 1


def test_the_health_check_fails_if_no_cipher_suits_the_certificate(start, authority):
    flags = ["--tls-protocols", "TLSv1.2", "--tls-ciphers", "ECDHE-RSA-AES128-GCM-SHA256"]
    server = start(*flags, tls=authority)
    check = subprocess.run([LISTPACKD, "--healthcheck", *server.command[1:]], capture_output=True)
    assert check.returncode == 1
    assert b"handshake failure" in check.stderr
    assert "no shared cipher" in server.log


@pytest.mark.slow
def test_a_build_without_openssl(prepare, start, authority, tmp_path):
    flags = ["-DLISTPACKD_TLS=OFF", "-DCMAKE_BUILD_TYPE=None", "-DCMAKE_RULE_MESSAGES=OFF"]
    subprocess.run(["cmake", "-S", ROOT, "-B", tmp_path, *flags], check=True, capture_output=True)
    subprocess.run(
        ["cmake", "--build", tmp_path, "-j2", "--target", "listpackd"],
        check=True,
        capture_output=True,
    )
    program = tmp_path / "listpackd"
    assert b"libssl" not in subprocess.check_output(["ldd", program])
    assert "built without TLS" in prepare(tls=authority, program=program).fail_to_start()
    server = start(program=program)
    assert server.connect()("PING") == "PONG"
    for check in (
        ["--preflight", f"redis://127.0.0.1:{server.port}"],
        ["--healthcheck", "--port", str(server.port)],
    ):
        assert subprocess.run([program, *check], capture_output=True).returncode == 0
