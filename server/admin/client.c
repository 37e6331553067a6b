/* The CLIENT command: inspecting and managing connections. */
#include "server/admin/client.h"

#include "proto/parser.h"
#include "server/commands/session/connection.h"
#include "server/engine/transaction.h"
#include "server/engine/waiting/waiters.h"
#include "server/net/input.h"
#include "server/net/peer.h"
#include "server/server.h"

#include <inttypes.h>

static const char *or_empty(const char *text)
{
    return text ? text : "";
}

void client_describe(struct session *session, struct buffer *text)
{
    const struct connection *connection = connection_of(session);
    const struct transaction *transaction = session->transaction;
    char remote[SESSION_ADDRESS_SIZE], local[SESSION_ADDRESS_SIZE], flags[10];
    snprintf(flags, sizeof flags, "%s%s%s%s%s%s%s%s%s",
             session->is_replica                  ? "S"
             : connection->type == CLIENT_PRIMARY ? "M"
                                                  : "",
             session->monitoring ? "O" : "", session->subscriptions ? "P" : "",
             transaction ? "x" : "", session_is_waiting(session) ? "b" : "",
             session->finished ? "c" : "", connection->handle.type == UV_TCP ? "" : "U",
             session->is_spared ? "e" : "", session->leaves_untouched ? "T" : "");
    uint64_t now = uv_now(connection->handle.loop);
    buffer_printf(text,
                  "id=%" PRIu64 " addr=%s laddr=%s fd=%d name=%s age=%" PRIu64 " idle=%" PRIu64,
                  session->id, peer_address(&connection->handle, true, remote),
                  peer_address(&connection->handle, false, local),
                  peer_descriptor(&connection->handle), or_empty(session->name),
                  (now - connection->created_ms) / 1000, (now - connection->active_ms) / 1000);
    /* Sharded channels are not supported, but client libraries expect the `ssub` field. */
    buffer_printf(text, " flags=%s db=%d sub=%zu psub=%zu ssub=0 multi=%zd qbuf=%zu qbuf-free=%zu",
                  *flags ? flags : "N", session->db->index, channels_count(session, TOPIC_CHANNEL),
                  channels_count(session, TOPIC_PATTERN),
                  transaction ? (ssize_t)transaction->count : -1, input_waiting(connection),
                  connection->unparsed.capacity - connection->unparsed.length);
    buffer_printf(text,
                  " argv-mem=%zu multi-mem=%zu obl=%zu oll=%d omem=%zu tot-mem=%zu events=%s%s",
                  connection->parser ? parser_argument_bytes(connection->parser) : 0,
                  transaction ? transaction->bytes : 0, session->out.bytes.length,
                  connection->writing != NULL,
                  connection_unsent(connection) - session->out.bytes.length +
                      (connection->user ? connection->user->unsent : 0),
                  sizeof *connection + connection_buffers(connection),
                  connection->paused ? "" : "r", connection->writing ? "w" : "");
    buffer_printf(text, " cmd=%s user=%s redir=-1 resp=%d lib-name=%s lib-ver=%s",
                  session->last_command ? session->last_command->row->name : "NULL",
                  session->user->name, session->out.resp3 ? 3 : 2, or_empty(session->library_name),
                  or_empty(session->library_version));
}

static void describe(struct buffer *text, struct connection *connection)
{
    client_describe(&connection->session, text);
    buffer_append(text, "\n", 1);
}

static struct connection *find_by_id(struct call *call, int64_t id)
{
    CHAIN_EACH (connection, &server_of(call->engine)->connections.open, struct connection, link)
        if (connection->session.id == (uint64_t)id)
            return connection;
    return NULL;
}

static bool parse_type(struct call *call, size_t at, enum client_type *type)
{
    *type =
        call_arg_is(call, at, "master") ? CLIENT_PRIMARY : config_client_type(call_arg(call, at));
    if (*type != CLIENT_ANY)
        return true;
    reply_error(call->out, "ERR Unknown client type '%.*s'", CALL_SHOW(call, at));
    return false;
}

static bool has_type(const struct connection *connection, enum client_type type)
{
    return type == CLIENT_ANY || type == connection_type(connection);
}

static void cmd_client_info(struct call *call)
{
    struct buffer text = {0};
    describe(&text, connection_of(call->session));
    reply_text(call->out, &text);
}

static void list_by_id(struct call *call)
{
    struct buffer text = {0};
    for (size_t at = 3; at < call->argc; at++) {
        int64_t id;
        if (!call_integer_from(call, at, INT64_MIN, "ERR Invalid client ID", &id)) {
            buffer_free(&text);
            return;
        }
        struct connection *connection = find_by_id(call, id);
        if (connection)
            describe(&text, connection);
    }
    reply_text(call->out, &text);
}

static void cmd_client_list(struct call *call)
{
    if (call->argc > 3 && call_arg_is(call, 2, "id")) {
        list_by_id(call);
        return;
    }
    enum client_type type = CLIENT_ANY;
    bool typed = call->argc == 4 && call_arg_is(call, 2, "type");
    if (typed ? !parse_type(call, 3, &type) : call->argc != 2 && !call_fail_syntax(call))
        return;
    struct buffer text = {0};
    CHAIN_EACH (connection, &server_of(call->engine)->connections.open, struct connection, link)
        if (has_type(connection, type))
            describe(&text, connection);
    reply_text(call->out, &text);
}

void client_disconnect(struct call *call, struct session *session)
{
    if (session == call->session)
        session->finished = true;
    else
        connection_close(connection_of(session));
}

struct kill_filter {
    int64_t id;
    /* The indexes of the ADDR and LADDR values among the arguments, or 0 if not given. */
    size_t remote_at, local_at;
    enum client_type type;
    const struct user *user; /* NULL matches any user. */
    bool skip_caller;
};

static bool parse_filter(struct call *call, size_t at, struct kill_filter *filter)
{
    if (at + 1 == call->argc)
        return call_fail_syntax(call);
    if (call_arg_is(call, at, "id"))
        return call_integer_from(call, at + 1, 1, "ERR client-id should be greater than 0",
                                 &filter->id);
    if (call_arg_is(call, at, "type"))
        return parse_type(call, at + 1, &filter->type);
    if (call_arg_is(call, at, "skipme")) {
        filter->skip_caller = call_arg_is(call, at + 1, "yes");
        return filter->skip_caller || call_arg_is(call, at + 1, "no") || call_fail_syntax(call);
    }
    if (call_arg_is(call, at, "addr")) {
        filter->remote_at = at + 1;
    } else if (call_arg_is(call, at, "laddr")) {
        filter->local_at = at + 1;
    } else if (!call_arg_is(call, at, "user")) {
        return call_fail_syntax(call);
    } else if (!(filter->user = users_find(&call->engine->users, call_arg(call, at + 1)))) {
        reply_error(call->out, "ERR No such user '%.*s'", CALL_SHOW(call, at + 1));
        return false;
    }
    return true;
}

/* Returns whether argument `at` is the connection's remote address (if `remote`) or its local
 * address. An `at` of 0 matches any connection. */
static bool has_address(struct call *call, size_t at, const struct connection *connection,
                        bool remote)
{
    char address[SESSION_ADDRESS_SIZE];
    return at == 0 || call_arg_is(call, at, peer_address(&connection->handle, remote, address));
}

static void cmd_client_kill(struct call *call)
{
    bool old_form = call->argc == 3;
    struct kill_filter filter = {
        .remote_at = old_form ? 2 : 0, .type = CLIENT_ANY, .skip_caller = !old_form};
    for (size_t at = 2; !old_form && at < call->argc; at += 2)
        if (!parse_filter(call, at, &filter))
            return;
    size_t killed = 0;
    struct connection *connection = connection_at(server_of(call->engine)->connections.open.first),
                      *next;
    for (; connection; connection = next) {
        next = connection_at(connection->link.next);
        bool is_caller = &connection->session == call->session;
        if ((is_caller && filter.skip_caller) || !has_type(connection, filter.type) ||
            (filter.user &&
             (connection->session.user != filter.user || connection->type == CLIENT_PRIMARY)) ||
            (filter.id && connection->session.id != (uint64_t)filter.id) ||
            !has_address(call, filter.remote_at, connection, true) ||
            !has_address(call, filter.local_at, connection, false))
            continue;
        killed++;
        client_disconnect(call, &connection->session);
    }
    if (!old_form)
        reply_count(call->out, killed);
    else if (killed > 0)
        reply_ok(call->out);
    else
        call_fail(call, "ERR No such client");
}

static void cmd_client_unblock(struct call *call)
{
    int64_t id;
    bool with_error = call_arg_is(call, 3, "error");
    if (call->argc > 4) {
        call_fail_subcommand(call);
    } else if (call->argc == 4 && !with_error && !call_arg_is(call, 3, "timeout")) {
        call_fail(call, "ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR");
    } else if (call_integer(call, 2, &id)) {
        struct connection *connection = find_by_id(call, id);
        bool blocked = connection && connection->session.waiter;
        if (blocked)
            waiters_unblock(&connection->session,
                            with_error ? "UNBLOCKED client unblocked via CLIENT UNBLOCK" : NULL);
        reply_count(call->out, blocked);
    }
}

static void cmd_client_pause(struct call *call)
{
    int64_t milliseconds;
    bool only_writes = call_arg_is(call, 3, "write");
    if (call->argc > 4) {
        call_fail_subcommand(call);
    } else if (call->argc == 4 && !only_writes && !call_arg_is(call, 3, "all")) {
        call_fail(call, "ERR CLIENT PAUSE mode must be WRITE or ALL");
    } else if (call_timeout_ms(call, 2, &milliseconds)) {
        pause_request(call->engine, only_writes ? PAUSE_WRITES : PAUSE_ALL, milliseconds);
        reply_ok(call->out);
    }
}

static void cmd_client_unpause(struct call *call)
{
    pause_withdraw(call->engine);
    reply_ok(call->out);
}

static void cmd_client_id(struct call *call)
{
    reply_count(call->out, call->session->id);
}

static void set_label(struct call *call, char **label, const char *subject)
{
    if (!connection_check_label(call, call->argc - 1, subject))
        return;
    connection_set_label(label, call_arg(call, call->argc - 1));
    reply_ok(call->out);
}

static void cmd_client_setname(struct call *call)
{
    set_label(call, &call->session->name, "Client names");
}

static void cmd_client_setinfo(struct call *call)
{
    if (call_arg_is(call, 2, "lib-name"))
        set_label(call, &call->session->library_name, "lib-name");
    else if (call_arg_is(call, 2, "lib-ver"))
        set_label(call, &call->session->library_version, "lib-ver");
    else
        reply_error(call->out, "ERR Unrecognized option '%.*s'", CALL_SHOW(call, 2));
}

static void cmd_client_getname(struct call *call)
{
    if (call->session->name)
        reply_string(call->out, call->session->name);
    else
        reply_null(call->out);
}

static void cmd_client_reply(struct call *call)
{
    struct session *session = call->session;
    if (call_arg_is(call, 2, "on")) {
        session->silent = false;
        session->replies_to_skip = 0;
    } else if (call_arg_is(call, 2, "off")) {
        session->silent = true;
    } else if (call_arg_is(call, 2, "skip")) {
        session->replies_to_skip = 2;
    } else {
        call_fail_syntax(call);
        return;
    }
    reply_ok(call->out); /* The dispatcher drops this reply unless replies are on. */
}

static void set_switch(struct call *call, bool *is_on)
{
    if (!call_arg_is(call, 2, "on") && !call_arg_is(call, 2, "off")) {
        call_fail_syntax(call);
        return;
    }
    *is_on = call_arg_is(call, 2, "on");
    reply_ok(call->out);
}

static void cmd_client_no_evict(struct call *call)
{
    set_switch(call, &call->session->is_spared);
}

static void cmd_client_no_touch(struct call *call)
{
    set_switch(call, &call->session->leaves_untouched);
}

/* clang-format off */
const struct command_family client_commands = {"connection", (const struct command_row[]){
    {"client", NULL, -2, 0, NO_KEYS, "", "", "Inspect and manage connections"},
    {"client|id", cmd_client_id, 2, CMD_NO_SCRIPT, NO_KEYS, "",
     "O(1)", "Return this connection's ID"},
    {"client|setname", cmd_client_setname, 3, CMD_NO_SCRIPT, NO_KEYS, "name",
     "O(1)", "Set this connection's name"},
    {"client|getname", cmd_client_getname, 2, CMD_NO_SCRIPT, NO_KEYS, "",
     "O(1)", "Return this connection's name"},
    {"client|setinfo", cmd_client_setinfo, 4, CMD_NO_SCRIPT, NO_KEYS,
     "<LIB-NAME libname|LIB-VER libver>",
     "O(1)", "Set the name or version of this connection's client library"},
    {"client|info", cmd_client_info, 2, CMD_NO_SCRIPT, NO_KEYS, "", "O(1)",
     "Describe this connection"},
    {"client|list", cmd_client_list, -2, CMD_ADMIN | CMD_NO_SCRIPT, NO_KEYS,
     "[TYPE type|ID client-id...]",
     "O(clients)", "Describe all connections, or those with a given type or ID"},
    {"client|kill", cmd_client_kill, -3, CMD_ADMIN | CMD_NO_SCRIPT, NO_KEYS,
     "[address] [ID client-id] [TYPE type] [USER username] [ADDR address] [LADDR address] "
     "[SKIPME yes/no]", "O(clients)", "Close the connections that match the filters"},
    {"client|unblock", cmd_client_unblock, -3, CMD_ADMIN | CMD_NO_SCRIPT, NO_KEYS,
     "client-id [TIMEOUT|ERROR]",
     "O(clients)", "Unblock a connection that is waiting in a blocking command"},
    {"client|pause", cmd_client_pause, -3, CMD_ADMIN | CMD_NO_SCRIPT | CMD_AFTER_START, NO_KEYS,
     "timeout [WRITE|ALL]",
     "O(1)", "Suspend writes, or all commands, for a number of milliseconds"},
    {"client|unpause", cmd_client_unpause, 2, CMD_ADMIN | CMD_NO_SCRIPT, NO_KEYS, "",
     "O(paused clients)", "End a CLIENT PAUSE"},
    {"client|reply", cmd_client_reply, 3, CMD_NO_SCRIPT, NO_KEYS, "<ON|OFF|SKIP>",
     "O(1)", "Turn replies on or off, or skip the next reply"},
    {"client|no-evict", cmd_client_no_evict, 3, CMD_ADMIN | CMD_NO_SCRIPT, NO_KEYS, "<ON|OFF>",
     "O(1)", "Keep this connection from being closed to free memory for others"},
    {"client|no-touch", cmd_client_no_touch, 3, CMD_NO_SCRIPT, NO_KEYS, "<ON|OFF>",
     "O(1)", "Keep this connection's reads of keys from putting off their eviction"},
    HELP_ROW("client"),
    {0},
}};
/* clang-format on */
