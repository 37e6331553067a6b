/* Transaction commands: MULTI, EXEC, DISCARD, WATCH and UNWATCH. */
#include "server/engine/transaction.h"

#include "core/types/map.h"
#include "server/engine/admit.h"
#include "server/engine/budget.h"
#include "server/engine/ceilings.h"
#include "server/engine/handouts.h"
#include "server/engine/invoke.h"

static void cmd_multi(struct call *call)
{
    if (call->session->transaction) {
        call_fail(call, "ERR MULTI calls can not be nested");
        return;
    }
    transaction_begin(call->session);
    reply_ok(call->out);
}

/* Returns whether any queued ZREM will find a member. RQ ends a job on a new connection, with a
 * transaction that stores the result or pushes the retry before it removes the job's ID. */
static bool removes_a_member(const struct call *call, const struct transaction *transaction)
{
    for (size_t i = 0; i < transaction->count; i++) {
        const struct queued_command *queued = &transaction->queue[i];
        if (strcmp(queued->command->row->name, "zrem") != 0)
            continue;
        struct call step = call_for(call->session, queued->command, queued->request, call->now);
        struct key key = call_find(&step, 1);
        for (size_t at = 2; key.ref && (*key.ref)->type == ENTRY_ZSET && at < step.argc; at++)
            if (map_get(*key.ref, call_arg(&step, at), &(struct map_item){0}))
                return true;
    }
    return false;
}

/* Once a command has lacked room, the writes after it do not run. They may delete what that command
 * was to read or move, as LTRIM does after LRANGE.
 *
 * Returns false if the transaction must take a job, and the takes and reads that it begins with
 * have found none. Nothing has then changed, so it can still be refused as a whole. */
static bool run_queue(struct call *call, struct transaction *transaction)
{
    struct budget budget = budget_begin(call, transaction->bytes);
    bool has_lacked_room = false;
    bool must_take = transaction->must_take && !removes_a_member(call, transaction);
    transaction->running = true;
    reply_array(call->out, transaction->count);
    for (size_t i = 0; i < transaction->count; i++) {
        const struct queued_command *queued = &transaction->queue[i];
        if (must_take && !(queued->command->row->flags & (CMD_TAKES | CMD_READ)) &&
            !ceilings_is_worker(call))
            return false;
        struct call step = call_for(call->session, queued->command, queued->request, call->now);
        if (has_lacked_room && queued->command->row->flags & (CMD_WRITE | CMD_SCRIPT))
            call_fail(&step,
                      "ERR not run, since an earlier command in the transaction lacked room");
        else if (admit(&step, PATH_EXEC) == ADMIT_RUN && budget_admit(&budget, &step))
            invoke_nested(&step, queued->request);
        has_lacked_room |= step.lacks_room;
        /* A script's flags include those of the commands it called. */
        call->flags |= step.flags;
    }
    if (call->session->handouts)
        handouts_extend_to_exec(call->session);
    buffer_append(&call->out->bytes, transaction->messages.data, transaction->messages.length);
    buffer_free(&transaction->messages);
    return true;
}

static void cmd_exec(struct call *call)
{
    struct session *session = call->session;
    struct transaction *transaction = session->transaction;
    if (!transaction) {
        call_fail(call, "ERR EXEC without MULTI");
        return;
    }
    if (transaction->is_aborted) {
        call_fail(call, "EXECABORT Transaction discarded because of previous errors.");
    } else if (!transaction_watches_hold(session, call_now_for_expiry(call))) {
        reply_null_array(call->out);
    } else if (!run_queue(call, transaction)) {
        reply_rewind(call->out, call->reply_start);
        admit_refuse_for_memory(call);
    }
    transaction_discard(session);
}

static void cmd_discard(struct call *call)
{
    if (!call->session->transaction) {
        call_fail(call, "ERR DISCARD without MULTI");
        return;
    }
    transaction_discard(call->session);
    reply_ok(call->out);
}

static void cmd_watch(struct call *call)
{
    if (call->session->transaction) {
        call_fail(call, "ERR WATCH inside MULTI is not allowed");
        return;
    }
    for (size_t at = 1; at < call->argc; at++) {
        /* The lookup deletes a key that has already expired, before the watch begins. */
        struct key key = call_find(call, at);
        transaction_watch(call->session, &key);
    }
    reply_ok(call->out);
}

static void cmd_unwatch(struct call *call)
{
    transaction_unwatch(call->session);
    reply_ok(call->out);
}

/* clang-format off */
const struct command_family transaction_commands = {"transactions", (const struct command_row[]){
    {"multi", cmd_multi, 1, CMD_FAST | CMD_UNQUEUED | CMD_REPLAYED | CMD_NO_SCRIPT | CMD_ALLOW_BUSY,
     NO_KEYS, "", "O(1)", "Start a transaction, which queues commands until EXEC"},
    {"exec", cmd_exec, 1,
     CMD_EXEC | CMD_UNQUEUED | CMD_REPLAYED | CMD_SHOWS_WRITES | CMD_NO_SCRIPT, NO_KEYS, "",
     "The total of the queued commands",
     "Run the queued commands atomically, unless a watched key has changed"},
    {"discard", cmd_discard, 1, CMD_FAST | CMD_UNQUEUED | CMD_NO_SCRIPT | CMD_ALLOW_BUSY, NO_KEYS,
     "", "O(queued commands)", "Cancel the transaction and drop its queued commands"},
    {"watch", cmd_watch, -2,
     CMD_FAST | CMD_UNQUEUED | CMD_NO_SCRIPT | CMD_ALLOW_BUSY | CMD_AFTER_START, ALL_KEYS, "key...",
     "O(k)", "Make the next EXEC fail if any of these keys changes"},
    {"unwatch", cmd_unwatch, 1, CMD_FAST | CMD_NO_SCRIPT | CMD_ALLOW_BUSY, NO_KEYS, "",
     "O(watched keys)", "Stop watching all keys"},
    {0},
}};
/* clang-format on */
