/* Transactions. */
#include "server/engine/transaction.h"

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

static void cmd_exec(struct call *call)
{
    struct session *session = call->session;
    const struct transaction *transaction = session->transaction;
    if (!transaction) {
        call_fail(call, "ERR EXEC without MULTI");
        return;
    }
    if (transaction->doomed) {
        call_fail(call, "EXECABORT Transaction discarded because of previous errors.");
    } else if (!transaction_watches_hold(session, call_expiry_time(call))) {
        reply_null_array(call->out);
    } else {
        reply_array(call->out, transaction->count);
        for (size_t i = 0; i < transaction->count; i++)
            invoke_queued(call, transaction->queue[i].command, transaction->queue[i].request);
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
        struct key key = call_find(call, at); /* One that has already expired goes now. */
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
    {"multi", cmd_multi, 1, CMD_FAST | CMD_UNQUEUED | CMD_REPLAYED, NO_KEYS, "",
     "O(1)", "Start queueing commands"},
    {"exec", cmd_exec, 1, CMD_UNQUEUED | CMD_REPLAYED | CMD_REVEALS, NO_KEYS, "",
     "that of its commands", "Run the queued commands as one, unless a watched key has changed"},
    {"discard", cmd_discard, 1, CMD_FAST | CMD_UNQUEUED, NO_KEYS, "",
     "O(queued)", "Drop the queued commands"},
    {"watch", cmd_watch, -2, CMD_FAST | CMD_UNQUEUED, ALL_KEYS, "key...",
     "O(k)", "Have the next EXEC fail if these keys change"},
    {"unwatch", cmd_unwatch, 1, CMD_FAST, NO_KEYS, "", "O(watched)", "Forget the watched keys"},
    {0},
}};
/* clang-format on */
