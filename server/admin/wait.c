/* WAIT, with which a client learns how safe its writes are. */
#include "server/engine/waiters.h"
#include "server/server.h"

static void cmd_wait(struct call *call)
{
    struct replication *replication = &server_of(call->engine)->replication;
    struct wait_terms terms = {0};
    int64_t wanted;
    if (call->engine->role.is_replica) {
        call_fail(call,
                  "ERR WAIT cannot be used with replica instances. Please also note that since "
                  "Redis 4.0 if a replica is configured to be writable (which is not the "
                  "default) writes to replicas are just local and are not propagated.");
        return;
    }
    if (!call_integer(call, 1, &wanted) || !call_timeout_ms(call, 2, &terms.timeout_ms))
        return;
    uint64_t offset = MIN(call->session->last_offset, call->engine->role.offset);
    size_t count = replicas_count(&replication->replicas, (int64_t)offset, INT64_MAX);
    if ((int64_t)count >= wanted || !waiters_block(call, &terms))
        reply_count(call->out, count);
    else if (!call->woken_for)
        replication->wants_acks = true;
}

/* clang-format off */
const struct command_family wait_commands = {"server", (const struct command_row[]){
    {"wait", cmd_wait, 3, CMD_NO_SCRIPT | CMD_NEEDS_DATA, NO_KEYS, "numreplicas timeout",
     "O(replicas)", "Block until a number of replicas have acknowledged this connection's writes",
     .categories = CATEGORY_CONNECTION},
    {0},
}};
/* clang-format on */
