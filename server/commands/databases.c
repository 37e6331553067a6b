/* Commands on whole databases. */
#include "core/base/number.h"
#include "server/server.h"

static void cmd_dbsize(struct call *call)
{
    reply_count(call->out, call->session->db->keys.count);
}

/* False if an error has been given. */
static bool flush(struct call *call, struct db *first, int count)
{
    struct server *server = call->server;
    bool later = call_arg_is(call, 1, "async");
    if (call->argc > 2 || (call->argc == 2 && !later && !call_arg_is(call, 1, "sync")))
        return call_fail_syntax(call);
    for (struct db *db = first; db < first + count; db++) {
        interest_db_replaced(&server->interests, db, NULL);
        server->snapshots.changes += db->keys.count;
        db_clear(db);
    }
    if (!later)
        trash_empty(&server->keyspace.trash, SIZE_MAX);
    call->changed = true;
    reply_ok(call->out);
    return true;
}

static void cmd_flushdb(struct call *call)
{
    flush(call, call->session->db, 1);
}

/* As in Redis, the snapshot is emptied too, so that a crash does not bring the data back. */
static void cmd_flushall(struct call *call)
{
    struct server *server = call->server;
    if (!flush(call, server->keyspace.dbs, server->keyspace.db_count) || call->session->replaying)
        return;
    if (server->child.job == CHILD_SNAPSHOT)
        child_cancel(server);
    if (*server->config.save && call->in_transaction)
        server->snapshots.scheduled = true; /* Now it would hold half a transaction. */
    else if (*server->config.save)
        snapshots_save(server);
}

static bool check_index(struct call *call, size_t at, const char *error)
{
    int64_t index;
    return (number_parse_integer(call_arg(call, at), &index) && index == (int32_t)index) ||
           call_fail(call, error);
}

static void cmd_swapdb(struct call *call)
{
    struct db *a, *b;
    if (!check_index(call, 1, "ERR invalid first DB index") ||
        !check_index(call, 2, "ERR invalid second DB index") || !call_database(call, 1, &a) ||
        !call_database(call, 2, &b))
        return;
    if (a != b) {
        interest_db_replaced(&call->server->interests, a, b);
        interest_db_replaced(&call->server->interests, b, a);
        db_swap(a, b);
        call->server->snapshots.changes++;
        call->changed = true;
    }
    reply_ok(call->out);
}

/* clang-format off */
const struct command_family databases_commands = {"server", (const struct command_row[]){
    {"dbsize", cmd_dbsize, 1, CMD_READ | CMD_FAST, NO_KEYS, "",
     "O(1)", "The number of keys in this database"},
    {"flushdb", cmd_flushdb, -1, CMD_WRITE, NO_KEYS, "[ASYNC|SYNC]",
     "O(keys); O(1) with ASYNC", "Delete every key of this database"},
    {"flushall", cmd_flushall, -1, CMD_WRITE, NO_KEYS, "[ASYNC|SYNC]",
     "O(keys); O(1) with ASYNC", "Delete every key of every database"},
    {"swapdb", cmd_swapdb, 3, CMD_WRITE | CMD_FAST, NO_KEYS, "index1 index2",
     "O(keys watched or waited for)", "Exchange the keys of two databases"},
    {0},
}};
/* clang-format on */
