"""Saving and reloading never open the server: CONFIG REWRITE, ACL SAVE and ACL LOAD, with every
source of passwords and users."""
import itertools
import random
import re

import pytest

from support.harness import Client, Error

ADMIN = "user admin on >chief ~* &* +@all"
NAMES = ["default", "ann", "bob"]
PASSWORDS = ["one", "two", "three"]
ACTIONS = [["GET", "a"], ["GET", "b"], ["LLEN", "a"], ["PUBLISH", "c", "x"]]
SET_AND_UNDO = ["CONFIG SET requirepass two", "CONFIG SET requirepass one"]


def write(path, *lines):
    path.write_text("".join(f"{line}\n" for line in lines))
    return path


def append(path, line):
    path.write_text(f"{path.read_text()}{line}\n")


def as_admin(server):
    client = server.connect()
    assert client("AUTH admin chief") == "OK"
    return client


def passwords_of(server, name="default"):
    client = server.connect()
    return [password for password in PASSWORDS if client("AUTH", name, password) == "OK"]


def admissions(server):
    """Return the (name, password, action) triples that succeed. The name "nobody" stands for a
    client that does not log in, and "stranger" for one that also comes from another address."""
    logins = list(itertools.product(NAMES, PASSWORDS))
    client = server.connect()
    found = {
        ("nobody", None, action[0] + action[1])
        for action, reply in zip(ACTIONS, client.pipeline(ACTIONS))
        if not isinstance(reply, Error)
    }
    for login in logins:
        accepted, *replies = client.pipeline([["AUTH", *login], *ACTIONS])
        found |= {
            (*login, action[0] + action[1])
            for action, reply in zip(ACTIONS, replies)
            if accepted == "OK" and not isinstance(reply, Error)
        }
    server.clients.append(Client(("127.0.0.1", server.port), source="127.0.0.2"))
    if not isinstance(server.clients[-1]("GET a"), Error):
        found.add(("stranger", None, "GETa"))
    return found


def only(names, found):
    return {admission for admission in found if admission[0] in names}


def random_user(chance, name):
    login = chance.choice(["nopass", ">one", ">two", ">one >three", ""])
    rights = chance.choice(["~* &* +@all", "~* +@all", "~a +@all -llen", "~* resetchannels +get"])
    return f"user {name} {chance.choice(['on', 'on', 'on', 'off'])} {login} {rights}"


def random_command(chance):
    name, password = chance.choice(["default", *NAMES]), chance.choice(PASSWORDS)
    rules = [f">{password}", f"<{password}", f"resetpass >{password}", "resetpass", "nopass", "on"]
    rules += ["off", "-get", "+@all", "resetkeys ~b", "allkeys", "resetchannels", "allchannels"]
    return chance.choice(
        [
            *[["ACL", "SETUSER", name, *chance.choice(rules).split()]] * 5,
            ["ACL", "SETUSER", name, "reset", *random_user(chance, name).split()[2:]],
            ["ACL", "DELUSER", name],
            *[["CONFIG", "SET", "requirepass", chance.choice(["", *PASSWORDS])]] * 2,
            ["CONFIG", "SET", "protected-mode", chance.choice(["yes", "no"])],
            [
                "CONFIG",
                "SET",
                "acl-pubsub-default",
                chance.choice(["allchannels", "resetchannels"]),
            ],
            *[["CONFIG", "REWRITE"]] * 3,
            ["ACL", "SAVE"],
            ["ACL", "LOAD"],
        ]
    )


def prepare_at_random(chance, prepare, folder, has_acl_file):
    """Spread settings and users over flags, the file, other files and the environment. Returns the
    server, and a command line for it without those flags."""
    secret = write(folder / "secret", chance.choice(PASSWORDS))
    places = {"before": [], "file": [], "included": [], "after": [], "first": [], "last": []}
    users = [ADMIN, *(random_user(chance, name) for name in NAMES if chance.random() < 0.6)]
    lines = [
        f"requirepass {chance.choice(PASSWORDS)}",
        f"requirepass {chance.choice(PASSWORDS)}",
        f"requirepass-file {secret}",
        "protected-mode no",
        "acl-pubsub-default allchannels",
    ]
    lines = [line for line in lines if chance.random() < 0.35]
    if has_acl_file:
        lines.append(f"aclfile {write(folder / 'users.acl', *users)}")
    else:
        lines += [*users, random_user(chance, chance.choice(NAMES))]
    for line in lines:
        places[chance.choice([*places, "file", "included"])].append(line)
    own = places["file"]
    included = write(folder / "included.conf", *places["included"])
    own.insert(chance.randint(0, len(own)), f"include {included}")
    environments = [{"LISTPACKD_REQUIREPASS": "two"}, {"LISTPACKD_REQUIREPASS_FILE": str(secret)}]
    server = prepare(
        "--save",
        "",
        config=write(folder / "server.conf", *own),
        env=chance.choice([*environments, {}, {}, {}, {}]),
    )
    first = [str(write(folder / "first.conf", *places["first"]))]
    last = ["--include", str(write(folder / "last.conf", *places["last"]))]
    program, *rest = server.command
    plain = [program, *first, *rest, *last]
    server.command = [program, *first, *(f"--{line}" for line in places["before"]), *rest]
    server.command += [*(f"--{line}" for line in places["after"]), *last]
    return server, plain


def add_by_hand(chance, admin, folder):
    """Give a user a password both in a file and on the running server. Returns the user's name."""
    name, path = chance.choice(["ann", "bob"]), chance.choice(["server", "included"])
    rules = f"on >{chance.choice(PASSWORDS)} ~* &* +@all"
    append(folder / f"{path}.conf", f"user {name} {rules}")
    assert admin(f"ACL SETUSER {name} reset {rules}") == "OK"
    return name


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("has_acl_file", [False, True], ids=["lines", "aclfile"])
def test_a_restart_admits_nobody_whom_it_should_not(prepare, tmp_path, seed, has_acl_file):
    chance = random.Random(f"{seed} {has_acl_file}")
    server, plain_command = prepare_at_random(chance, prepare, tmp_path, has_acl_file)
    saves_users = "ACL SAVE" if has_acl_file else "CONFIG REWRITE"
    allowed, history = admissions(server.start()), [server.command]
    for _ in range(4):
        admin = as_admin(server)
        for command in [*(random_command(chance) for _ in range(8)), ["CONFIG", "REWRITE"]]:
            if not has_acl_file and chance.random() < 0.15:
                name = add_by_hand(chance, admin, tmp_path)
                allowed |= only([name], admissions(server))
                history.append(("by hand", name))
                if chance.random() < 0.5:
                    history.append(("ACL DELUSER", admin(f"ACL DELUSER {name}")))
            line = " ".join(command)
            if line == "CONFIG REWRITE" and chance.random() < 0.05:
                (tmp_path / "server.conf").rename(tmp_path / "moved.conf")
            was_open = server.connect()("PING")[:6] != "NOAUTH"
            reply = admin(*command)
            history.append((line, reply))
            if not (tmp_path / "server.conf").exists():
                (tmp_path / "moved.conf").rename(tmp_path / "server.conf")
            if reply != "OK":
                continue
            if line == saves_users:  # protected-mode may be unsaved, or overridden by a flag.
                allowed = admissions(server) | only(["stranger"], allowed)
            elif line == "CONFIG REWRITE":
                allowed |= admissions(server)
            elif line == "ACL LOAD":
                assert was_open or server.connect()("PING").startswith("NOAUTH"), history
        server.crash_and_restart()
        history.append("restart")
        assert admissions(server) <= allowed, history
        allowed = admissions(server)

    assert as_admin(server)("CONFIG REWRITE") == "OK", history
    server.command = plain_command
    server.crash_and_restart()
    assert only(["nobody", "stranger", "ann", "bob"], admissions(server)) <= allowed, history
    assert as_admin(server)("PING") == "PONG"


@pytest.fixture
def start_with(start, tmp_path):
    """Provide a function that starts a server from lines. {acl} is an aclfile with `users`, and
    {included} a file to include with them."""

    def make(*lines, users=(), flags=(), env=None):
        path = write(tmp_path / "users", ADMIN, *users)
        secret = write(tmp_path / "secret", "one")
        words = dict(acl=f"aclfile {path}", included=f"include {path}", secret=secret)
        config = write(tmp_path / "server.conf", *(line.format(**words) for line in lines))
        return start("--save", "", *flags, config=config, env=env)

    return make


@pytest.mark.parametrize("place, save", [("{acl}", "ACL SAVE"), ("{included}", "CONFIG REWRITE")])
@pytest.mark.parametrize("change, left", [("<one", []), (">two <one", ["two"])])
@pytest.mark.parametrize(
    "line, options",
    [
        ("requirepass one", {}),
        ("requirepass-file {secret}", {}),
        ("", {"flags": ["--requirepass", "one"]}),
        ("", {"env": {"LISTPACKD_REQUIREPASS": "one"}}),
    ],
    ids=["line", "file", "flag", "environment"],
)
def test_a_revoked_password_stays_revoked(start_with, place, save, change, left, line, options):
    server = start_with(line, place, **options)
    assert as_admin(server)(f"ACL SETUSER default {change}") == "OK"
    for _ in range(2):
        assert as_admin(server)(save) == "OK"
        assert server.crash_and_restart()("PING").startswith("NOAUTH")
        assert passwords_of(server) == left


def test_a_new_external_password_wins_and_redis_reads_the_file(start_with, start_redis, tmp_path):
    server = start_with("{acl}", env={"LISTPACKD_REQUIREPASS": "one"})
    admin = as_admin(server)
    assert admin("CONFIG SET requirepass two") == admin("ACL SAVE") == "OK"
    assert passwords_of(start_redis("--aclfile", tmp_path / "users")) == ["two"]
    server.env["LISTPACKD_REQUIREPASS"] = "three"
    server.crash_and_restart()
    assert passwords_of(server) == ["three"]


def test_a_rewrite_keeps_the_only_password_on_disk(start_with):
    server = start_with("requirepass one", "{acl}")
    admin = as_admin(server)
    assert admin("ACL SETUSER default resetpass >two") == admin("CONFIG REWRITE") == "OK"
    server.crash_and_restart()
    assert passwords_of(server) == ["one"]


def test_a_file_that_has_gone_is_written_in_full(start_with, tmp_path):
    lines = ["requirepass one", "rename-command FLUSHALL ''", "{included}"]
    server = start_with(*lines, users=["user default on nopass ~* +@all -keys"])
    admin = as_admin(server)
    users = admin("ACL LIST")
    (tmp_path / "server.conf").unlink()
    assert admin("CONFIG REWRITE") == "OK"
    server.crash_and_restart()
    assert as_admin(server)("ACL LIST") == users
    assert "unknown command" in as_admin(server)("FLUSHALL")


def test_a_rewrite_keeps_edits_of_users_who_have_not_changed(start_with, tmp_path):
    ann, bob = (f"user {name} on >one ~* +@all" for name in ("ann", "bob"))
    server = start_with("{included}", bob, users=["requirepass one", ann])
    admin, config = as_admin(server), tmp_path / "server.conf"
    config.write_text(config.read_text().replace(bob, "user bob off"))
    assert admin("ACL SETUSER new on") == admin("CONFIG REWRITE") == "OK"
    write(tmp_path / "users", "requirepass two", "user ann off")
    server.crash_and_restart()
    assert [passwords_of(server, name) for name in NAMES] == [["two"], [], []]


def test_a_deleted_user_of_an_included_file_stays_out(start_with):
    server = start_with("{included}", users=["user ann on >one ~* +@all"])
    assert as_admin(server).pipeline([["ACL", "DELUSER", "ann"], ["CONFIG", "REWRITE"]]) == [
        1,
        "OK",
    ]
    server.crash_and_restart()
    assert passwords_of(server, "ann") == []
    notice = r'/users:2: "user": ignored, since this user is defined again at .*/server.conf:\d+\n'
    assert re.search(notice, server.log)


@pytest.mark.parametrize(
    "lines, flags, commands, remedy",
    [
        (["{included}"], ["--user bob on >one"], ["ACL DELUSER bob"], "--user flag"),
        (["{acl}"], [], ["CONFIG SET acl-pubsub-default allchannels"], "ACL SAVE first"),
        (["{acl}"], [], ["ACL SETUSER default >one", "CONFIG SET protected-mode no"], "ACL SAVE"),
        (["{acl}", "requirepass one"], [], ["ACL SETUSER default nopass -@all"], "ACL SAVE"),
        (
            ["{included}", "requirepass one"],
            ["--protected-mode no"],
            ["CONFIG SET protected-mode yes", "ACL SETUSER default nopass"],
            "give it a password",
        ),
    ],
)
def test_a_rewrite_that_would_open_the_server_fails(
    start_with, tmp_path, lines, flags, commands, remedy
):
    admin = as_admin(start_with(*lines, users=["user ann on >one ~* +@all"], flags=flags))
    text = (tmp_path / "server.conf").read_text()
    for command in commands:
        assert not isinstance(admin(command), Error)
    assert remedy in admin("CONFIG REWRITE")
    assert (tmp_path / "server.conf").read_text() == text
    if "ACL SAVE" in remedy:
        assert admin("ACL SAVE") == admin("CONFIG REWRITE") == "OK"


def test_no_open_user_is_saved_before_the_protected_mode_that_guards_it(start_with):
    admin = as_admin(start_with("{acl}", "protected-mode no", users=["user default off"]))
    assert admin("CONFIG SET protected-mode yes") == admin("ACL SETUSER default on nopass") == "OK"
    assert "save protected-mode" in admin("ACL SAVE")
    assert admin("CONFIG REWRITE") == admin("ACL SAVE") == "OK"


@pytest.mark.parametrize("file", ["server.conf", "users"])
@pytest.mark.parametrize(
    "line, commands, name, left",
    [
        ("user bob on >two", ["ACL SETUSER bob on >two", "ACL DELUSER bob"], "bob", []),
        ("user ann on >one >two", ["ACL SETUSER ann >two", "ACL SETUSER ann <two"], "ann", ["one"]),
        ("requirepass two", SET_AND_UNDO, "default", ["one"]),
        ("user default on >two", SET_AND_UNDO, "default", ["one"]),
    ],
)
@pytest.mark.parametrize("between", ["PING", "CONFIG REWRITE"])
def test_a_change_that_was_also_made_by_hand_can_be_undone(
    start_with, tmp_path, file, line, commands, name, left, between
):
    server = start_with("requirepass one", "{included}", users=["user ann on >one"])
    admin = as_admin(server)
    append(tmp_path / file, line)
    for command in [commands[0], between, commands[1], "CONFIG REWRITE", "CONFIG REWRITE"]:
        assert not isinstance(admin(command), Error)
    server.crash_and_restart()
    assert passwords_of(server, name) == left


def test_a_rewrite_does_not_rely_on_what_the_last_one_wrote(start_with, tmp_path):
    server = start_with(ADMIN, "requirepass one")
    admin, config = as_admin(server), tmp_path / "server.conf"
    config.write_text(f"{ADMIN}\nrequirepass two\nuser bob on >two\n")
    for command in [*SET_AND_UNDO, "ACL SETUSER bob", "ACL DELUSER bob", "CONFIG REWRITE"]:
        assert not isinstance(admin(command), Error)
    assert "user bob" not in config.read_text()
    assert "user default" not in config.read_text()
    server.crash_and_restart()
    assert passwords_of(server) == ["one"]


@pytest.mark.parametrize("text", ["", "timeout 0"])
@pytest.mark.parametrize("place", ["earlier file", "earlier flag", "later flag"])
def test_a_rewrite_copies_nothing_from_the_command_lines_other_files(
    prepare, tmp_path, place, text
):
    lines = [ADMIN, "requirepass one", "user ann on >one", "timeout 9"]
    other = write(tmp_path / "other.conf", *lines)
    config = tmp_path / "server.conf"
    config.write_text(text)
    server = prepare("--save", "", config=config)
    at = len(server.command) if place == "later flag" else 1
    server.command[at:at] = [str(other)] if place == "earlier file" else ["--include", str(other)]
    assert as_admin(server.start())("CONFIG REWRITE") == "OK"
    assert "timeout 9" not in config.read_text()
    write(other, "requirepass two")
    server.crash_and_restart()
    assert [passwords_of(server, name) for name in NAMES] == [["two"], [], []]


def test_a_deleted_user_of_an_earlier_file_stays_out_if_the_main_file_has_gone(prepare, tmp_path):
    config = write(tmp_path / "server.conf", ADMIN)
    server = prepare("--save", "", config=config)
    server.command.insert(1, str(write(tmp_path / "first.conf", "user ann on >one")))
    admin = as_admin(server.start())
    assert admin("ACL DELUSER ann") == 1
    assert admin("CONFIG REWRITE") == "OK"
    config.unlink()
    assert admin("CONFIG REWRITE") == "OK"
    server.crash_and_restart()
    assert passwords_of(server, "ann") == []


def test_no_rewrite_can_delete_a_user_of_a_later_include_flag(start_with, tmp_path):
    flags = ["--include", tmp_path / "users"]
    admin = as_admin(start_with(flags=flags, users=["user ann on >one"]))
    assert admin("ACL DELUSER ann") == 1
    assert "--include" in admin("CONFIG REWRITE")


@pytest.mark.parametrize("first", ["PING", "CONFIG SET requirepass three"])
@pytest.mark.parametrize("line", ["requirepass two", "user default on >two"])
def test_a_password_can_move_to_an_included_file(start_with, tmp_path, first, line):
    server = start_with(ADMIN, "requirepass one")
    admin = as_admin(server)
    assert admin.pipeline([first.split(), ["CONFIG", "REWRITE"]])[1] == "OK"
    write(tmp_path / "server.conf", f"include {write(tmp_path / 'users', line)}")
    assert admin("CONFIG REWRITE") == "OK"
    server.crash_and_restart()
    assert passwords_of(server) == ["two"]


def test_saved_flags_override_an_included_file(start_with):
    lines = ["user default on >two ~* +@all", "protected-mode no", "appendonly yes"]
    flags = ["--requirepass one", "--protected-mode yes", "--appendonly auto"]
    server = start_with("{included}", users=lines, flags=flags)
    assert as_admin(server)("CONFIG REWRITE") == "OK"
    server.command = [word for word in server.command if word not in flags]
    server.crash_and_restart()
    assert passwords_of(server) == ["one"]
    assert as_admin(server)("CONFIG GET protected-mode")[1] == b"yes"
    assert as_admin(server)("CONFIG GET appendonly")[1] == b"no"


@pytest.mark.parametrize("flag", ["--requirepass=one", "--requirepass one", "--user default off"])
def test_a_flag_is_not_taken_for_a_value_that_was_dropped(prepare, flag):
    assert '"masterauth": needs a value' in prepare("--masterauth", flag).fail_to_start()


def test_a_load_warns_if_the_next_start_would_lift_the_default_users_limits(start_with, tmp_path):
    server = start_with("{acl}", users=["user default on nopass +ping"])
    assert as_admin(server)("ACL LOAD") == "OK"
    assert "until the next start" not in server.log
    write(tmp_path / "users", ADMIN)
    assert as_admin(server)("ACL LOAD") == "OK"
    assert "until the next start" in server.log


@pytest.mark.parametrize(
    "change, left",
    [
        ("CONFIG SET requirepass two", ["two"]),
        ("ACL SETUSER default nopass", ["one"]),
        ("ACL SETUSER default off >two", ["one"]),
    ],
)
def test_a_load_activates_no_overridden_password(start_with, change, left):
    environment = {"LISTPACKD_REQUIREPASS": "one"}
    server = start_with("{acl}", users=["user default on >three"], env=environment)
    admin = as_admin(server)
    assert admin(change) == admin("ACL LOAD") == "OK"
    assert passwords_of(server) == left


def test_a_value_that_starts_with_a_curly_quote_is_saved(start_with):
    server = start_with(ADMIN)
    admin = as_admin(server)
    assert admin("CONFIG SET masterauth “x”") == admin("ACL SETUSER ‘ann’ on >one") == "OK"
    assert admin("CONFIG REWRITE") == "OK"
    assert server.crash_and_restart()("CONFIG GET masterauth")[1] == "“x”".encode()
    assert passwords_of(server, "‘ann’") == ["one"]


@pytest.mark.parametrize("first, save, is_on", [("yes", "", 1), ("no", "3600 1", 0)])
def test_appendonly_auto_leaves_the_aof_as_it_is(start, tmp_path, first, save, is_on):
    server = start("--save", save, config=write(tmp_path / "a.conf", f"appendonly {first}"))
    client = server.connect()
    assert client("CONFIG SET appendonly auto") == client("CONFIG REWRITE") == "OK"
    assert client.info("aof_enabled") == is_on
    assert (server.directory / "appendonlydir").exists() == is_on
    assert server.crash_and_restart().info("aof_enabled") == is_on


def test_the_server_log_says_when_automatic_spilling_stops(start):
    server = start("--save", "3600 1")
    for size in ["1gb", "2gb"]:
        assert server.connect()(f"CONFIG SET maxmemory {size}") == "OK"
        assert server.log.count("Automatic spilling stops") == 1
