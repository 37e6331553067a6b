/* Commands on whole databases. */
#include "core/base/number.h"
#include "server/engine/call.h"

static void cmd_dbsize(struct call *call)
{
    reply_count(call->out, call->session->db->keys.table.count);
}

/* Empties `count` databases, starting at `first`, and replies. `name` is the command, for the log.
 * Returns false if the reply is an error. */
static bool flush(struct call *call, const char *name, struct db *first, int count)
{
    struct engine *engine = call->engine;
    bool later = call_arg_is(call, 1, "async");
    if (call->argc > 2 || (call->argc == 2 && !later && !call_arg_is(call, 1, "sync")))
        return call_fail_syntax(call);
    size_t keys = 0;
    for (struct db *db = first; db < first + count; db++) {
        interest_db_replaced(&engine->interests, db, NULL);
        keys += db->keys.table.count;
        db_clear(db);
    }
    engine->changes += keys;
    if (keys > 0 && !call->session->owner->is_replay)
        engine->host->log(LOG_NOTICE, "%s deleted %zu keys", name, keys);
    if (!later)
        trash_empty(&engine->keyspace.trash, SIZE_MAX);
    call->changed = true;
    reply_ok(call->out);
    return true;
}

static void cmd_flushdb(struct call *call)
{
    flush(call, "FLUSHDB", call->session->db, 1);
}

static void cmd_flushall(struct call *call)
{
    struct engine *engine = call->engine;
    if (flush(call, "FLUSHALL", engine->keyspace.dbs, engine->keyspace.db_count) &&
        !engine->loading)
        engine->host->flushed(engine, call->in_transaction);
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
        interest_db_replaced(&call->engine->interests, a, b);
        interest_db_replaced(&call->engine->interests, b, a);
        db_swap(a, b);
        call->engine->changes++;
        call->changed = true;
    }
    reply_ok(call->out);
}

/* clang-format off */
const struct command_family databases_commands = {"server", (const struct command_row[]){
    {"dbsize", cmd_dbsize, 1, CMD_READ | CMD_FAST, NO_KEYS, "",
     "O(1)", "Return the number of keys in this database",
     .categories = CATEGORY_KEYSPACE},
    {"flushdb", cmd_flushdb, -1, CMD_WRITE, NO_KEYS, "[ASYNC|SYNC]",
     "O(keys); O(1) with ASYNC", "Delete every key in this database",
     .categories = CATEGORY_KEYSPACE | CATEGORY_DANGEROUS},
    {"flushall", cmd_flushall, -1, CMD_WRITE, NO_KEYS, "[ASYNC|SYNC]",
     "O(keys); O(1) with ASYNC", "Delete every key in every database",
     .categories = CATEGORY_KEYSPACE | CATEGORY_DANGEROUS},
    {"swapdb", cmd_swapdb, 3, CMD_WRITE | CMD_FAST, NO_KEYS, "index1 index2",
     "O(keys that clients watch or block on)", "Swap the contents of two databases",
     .categories = CATEGORY_KEYSPACE | CATEGORY_DANGEROUS},
    {0},
}};
/* clang-format on */
