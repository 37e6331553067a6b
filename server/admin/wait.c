/* WAIT and WAITAOF, with which a client learns how safe its writes are. */
#include "server/engine/waiting/waiters.h"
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

/* How many AOFs have fsynced a client's writes: this server's, and those of its replicas. */
struct fsync_counts {
    int64_t local, replicas;
};

static struct fsync_counts count_fsyncs(const struct call *call)
{
    const struct server *server = server_of(call->engine);
    const struct script_terms *script = call->session->script;
    const struct session *writer = script ? script->caller : call->session;
    /* The writes of a running transaction or script have reached no AOF yet. */
    if (call->engine->journal.commands > 0)
        return (struct fsync_counts){0};
    uint64_t offset = MIN(writer->last_offset, call->engine->role.offset);
    return (struct fsync_counts){
        aof_has_fsynced(&server->store.aof, writer->last_unit),
        (int64_t)replicas_count_fsynced(&server->replication.replicas, (int64_t)offset)};
}

static void cmd_waitaof(struct call *call)
{
    struct server *server = server_of(call->engine);
    struct wait_terms terms = {0};
    struct fsync_counts wanted;
    if (!call_integer_within(call, 1, 0, 1, &wanted.local) ||
        !call_count(call, 2, &wanted.replicas) || !call_timeout_ms(call, 3, &terms.timeout_ms))
        return;
    if (!call->woken_for && terms.timeout_ms > INT64_MAX - call->now) {
        call_fail(call, "ERR timeout is out of range");
        return;
    }
    if (call->engine->role.is_replica) {
        call_fail(call, "ERR WAITAOF cannot be used with replica instances. Please also note that "
                        "writes to replicas are just local and are not propagated.");
        return;
    }
    if (wanted.local && !config_keeps_aof(&server->config)) {
        call_fail(call,
                  "ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.");
        return;
    }
    struct fsync_counts counts = count_fsyncs(call);
    bool lacks_replicas = counts.replicas < wanted.replicas;
    if ((counts.local < wanted.local || lacks_replicas) && waiters_block(call, &terms)) {
        server->replication.wants_acks |= lacks_replicas && !call->woken_for;
        return;
    }
    reply_array(call->out, 2);
    reply_integer(call->out, counts.local);
    reply_integer(call->out, counts.replicas);
}

/* clang-format off */
const struct command_family wait_commands = {"server", (const struct command_row[]){
    {"wait", cmd_wait, 3, CMD_NO_SCRIPT | CMD_NEEDS_DATA, NO_KEYS, "numreplicas timeout",
     "O(replicas)", "Block until a number of replicas have acknowledged this connection's writes",
     .categories = CATEGORY_CONNECTION},
    {"waitaof", cmd_waitaof, 4, CMD_BLOCKING | CMD_NEEDS_DATA, NO_KEYS,
     "numlocal numreplicas timeout", "O(replicas)",
     "Block until this connection's writes are fsynced here, or on a number of replicas",
     .categories = CATEGORY_CONNECTION},
    {0},
}};
/* clang-format on */
