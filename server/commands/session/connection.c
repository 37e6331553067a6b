/* Connection commands, such as PING, SELECT, AUTH, HELLO, RESET and QUIT. */
#include "server/commands/session/connection.h"

#include "core/base/mem.h"
#include "core/base/number.h"
#include "server/engine/session_end.h"
#include "server/engine/users/password.h"
#include "server/engine/version.h"

bool connection_check_label(struct call *call, size_t index, const char *subject)
{
    struct slice text = call_arg(call, index);
    for (size_t i = 0; i < text.length; i++) {
        if (text.data[i] < '!' || text.data[i] > '~') {
            reply_error(call->out, "ERR %s cannot contain spaces, newlines or special characters.",
                        subject);
            return false;
        }
    }
    return true;
}

void connection_set_label(char **label, struct slice text)
{
    mem_free(*label);
    MEM_UNCOUNTED_IN_SCOPE();
    *label = text.length > 0 ? mem_copy(text.data, text.length) : NULL;
}

static void cmd_ping(struct call *call)
{
    if (call->argc > 2) {
        call_fail_arity(call);
    } else if (session_is_resp2_subscriber(call->session)) {
        reply_array(call->out, 2);
        reply_string(call->out, "pong");
        call_reply_slice(call, call->argc == 2 ? call_arg(call, 1) : slice_of(""));
    } else if (call->argc == 2) {
        call_reply_slice(call, call_arg(call, 1));
    } else {
        reply_status(call->out, "PONG");
    }
}

static void cmd_echo(struct call *call)
{
    call_reply_slice(call, call_arg(call, 1));
}

static void cmd_quit(struct call *call)
{
    call->session->finished = true;
    reply_ok(call->out);
}

static void cmd_ok(struct call *call)
{
    reply_ok(call->out);
}

static void cmd_select(struct call *call)
{
    if (call_database(call, 1, &call->session->db))
        reply_ok(call->out);
}

static bool log_in(struct call *call, struct slice name, struct slice password)
{
    const struct user *user = users_log_in(&call->engine->users, name, password);
    if (!user) {
        denial_log_add(call, (struct denial){DENIED_LOGIN, call_arg(call, 0)}, name);
        return call_fail(call, "WRONGPASS invalid username-password pair or user is disabled.");
    }
    call->session->user = user;
    return call->session->authenticated = true;
}

static void cmd_auth(struct call *call)
{
    if (call->argc > 3)
        call_fail_syntax(call);
    else if (call->argc == 2 && call->engine->default_user->needs_no_password)
        call_fail(call,
                  "ERR AUTH <password> called without any password configured for the default "
                  "user. Are you sure your configuration is correct?");
    else if (log_in(call, call->argc == 3 ? call_arg(call, 1) : slice_of(USERS_DEFAULT),
                    call_arg(call, call->argc - 1)))
        reply_ok(call->out);
}

/* HELLO's parsed arguments. */
struct hello {
    int64_t version;
    size_t user_at, name_at; /* The argument indexes of the user and client names, or 0. */
};

static bool parse_hello(struct call *call, struct hello *hello)
{
    if (call->argc > 1 &&
        !call_integer_from(call, 1, INT64_MIN,
                           "ERR Protocol version is not an integer or out of range",
                           &hello->version))
        return false;
    if (hello->version != 2 && hello->version != 3)
        return call_fail(call, "NOPROTO unsupported protocol version");
    for (size_t at = 2; at < call->argc; at++) {
        if (call_arg_is(call, at, "auth") && at + 2 < call->argc) {
            hello->user_at = at + 1;
            at += 2;
        } else if (call_arg_is(call, at, "setname") && at + 1 < call->argc) {
            hello->name_at = ++at;
            if (!connection_check_label(call, at, "Client names"))
                return false;
        } else {
            reply_error(call->out, "ERR Syntax error in HELLO option '%.*s'", CALL_SHOW(call, at));
            return false;
        }
    }
    return true;
}

static void reply_field(struct reply *out, const char *name, const char *value)
{
    reply_string(out, name);
    reply_string(out, value);
}

static void cmd_hello(struct call *call)
{
    struct reply *out = call->out;
    struct hello hello = {.version = out->resp3 ? 3 : 2};
    if (!parse_hello(call, &hello) || (hello.user_at && !log_in(call, call_arg(call, hello.user_at),
                                                                call_arg(call, hello.user_at + 1))))
        return;
    if (session_lacks_password(call->session)) {
        call_fail(call,
                  "NOAUTH HELLO must be called with the client already authenticated, otherwise "
                  "the HELLO AUTH <user> <pass> option can be used to authenticate the client "
                  "and select the RESP protocol version at the same time");
        return;
    }
    if (hello.name_at)
        connection_set_label(&call->session->name, call_arg(call, hello.name_at));
    out->resp3 = hello.version == 3;
    reply_map(out, 7);
    reply_field(out, "server", "redis");
    reply_field(out, "version", VERSION_REDIS);
    reply_string(out, "proto");
    reply_integer(out, hello.version);
    reply_string(out, "id");
    reply_count(out, call->session->id);
    reply_field(out, "mode", "standalone");
    reply_field(out, "role", call->engine->role.is_replica ? "replica" : "master");
    reply_string(out, "modules");
    reply_array(out, 0);
}

static void cmd_reset(struct call *call)
{
    struct session *session = call->session;
    session_abandon(session);
    connection_set_label(&session->name, slice_of(""));
    session->db = call->engine->keyspace.dbs;
    session_log_out(session);
    session->out.resp3 = session->silent = false;
    session->leaves_untouched = session->is_spared = false;
    reply_status(call->out, "RESET");
}

/* clang-format off */
const struct command_family connection_commands = {"connection", (const struct command_row[]){
    {"ping", cmd_ping, -1, CMD_FAST | CMD_REPLAYED | CMD_SUBSCRIBED | CMD_NEEDS_DATA | CMD_PROBE,
     NO_KEYS, "[message]", "O(1)", "Reply with PONG, or with the message"},
    {"echo", cmd_echo, 2, CMD_FAST, NO_KEYS, "message", "O(1)", "Reply with the message"},
    {"select", cmd_select, 2, CMD_FAST | CMD_REPLAYED, NO_KEYS, "index",
     "O(1)", "Select the database for this connection"},
    {"auth", cmd_auth, -2, CMD_FAST | CMD_NO_AUTH | CMD_NO_SCRIPT | CMD_ALLOW_BUSY, NO_KEYS,
     "[username] password", "O(1)", "Authenticate, as the default user if no user name is given",
     .is_secret = password_in_any_argument},
    {"hello", cmd_hello, -1, CMD_FAST | CMD_NO_AUTH | CMD_NO_SCRIPT | CMD_ALLOW_BUSY, NO_KEYS,
     "[protover [AUTH username password] [SETNAME clientname]]",
     "O(1)", "Choose RESP2 or RESP3, optionally authenticate, and return server details",
     .is_secret = password_after_first_argument},
    {"readonly", cmd_ok, 1, CMD_FAST, NO_KEYS, "",
     "O(1)", "Do nothing; accepted because some clients send it to every server"},
    {"readwrite", cmd_ok, 1, CMD_FAST, NO_KEYS, "",
     "O(1)", "Do nothing; accepted for the same clients as READONLY"},
    {"reset", cmd_reset, 1,
     CMD_FAST | CMD_NO_AUTH | CMD_UNQUEUED | CMD_SUBSCRIBED | CMD_NO_SCRIPT | CMD_ALLOW_BUSY,
     NO_KEYS, "", "O(1)", "Reset the connection to its initial state"},
    {"quit", cmd_quit, -1,
     CMD_FAST | CMD_NO_AUTH | CMD_UNQUEUED | CMD_SUBSCRIBED | CMD_NO_SCRIPT | CMD_ALLOW_BUSY,
     NO_KEYS, "", "O(1)", "Close the connection"},
    {0},
}};
/* clang-format on */
