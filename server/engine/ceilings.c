#include "server/engine/ceilings.h"

#include "server/engine/transaction.h"

enum { LEAST_FOR_REGISTERING = 256 << 10, MOST_TIMES_MAXMEMORY = 5 };

bool ceilings_is_worker(const struct call *call)
{
    return call->now < session_client(call->session)->worker_until;
}

/* Returns whether workers have taken jobs since the server filled up, or it has been full from its
 * start. This does not time out. Otherwise a new worker might have no room to register. */
static bool is_being_drained(const struct engine *engine)
{
    return engine->workers_until >= engine->had_room_at;
}

bool ceilings_is_below_middle(const struct engine *engine)
{
    size_t limit = engine->settings.maxmemory, room = engine_workers_room(&engine->settings);
    size_t above =
        is_being_drained(engine) ? room / 2 : MIN(MAX(limit / 16, LEAST_FOR_REGISTERING), room / 4);
    return mem_counted() <= limit + above;
}

/* A tiny `maxmemory` is a way to refuse writes. */
static bool is_far_over_limit(const struct engine *engine)
{
    return mem_counted() / MOST_TIMES_MAXMEMORY > engine->settings.maxmemory;
}

/* Returns whether a transaction that is too large for its session's ceiling may yet take a job, and
 * so earn the top one. The queued writes are counted, so they may hold only a part of that room. */
static bool may_turn_out_to_take(const struct call *call, const struct transaction *transaction)
{
    return transaction->bytes <= engine_workers_room(&call->engine->settings) / 4 &&
           (transaction->flags & CMD_TAKES ||
            (!command_is_exec(call->command) && is_being_drained(call->engine)));
}

/* Any write of a script may be the start of a job, except one that makes a consumer or its group.
 */
static bool may_add_jobs(const struct call *call, unsigned flags)
{
    struct slice name = slice_of(call->command->row->name);
    return flags & CMD_ADDS_JOBS || call->command->row->flags & CMD_SCRIPT ||
           (call->session->script && !slice_take_prefix(&name, "xgroup|"));
}

bool ceilings_admit(const struct call *call, unsigned flags)
{
    struct transaction *transaction = call->session->transaction;
    bool is_move = call->command->row->flags & CMD_TAKES;
    if (is_move && !call->session->script)
        return true;
    /* A worker loads its library when it starts, and libraries are not counted. */
    if (call->command->row->flags & CMD_CHANGES_SCRIPTS)
        return !is_far_over_limit(call->engine);
    if (engine_room_below_top(call->engine) == 0)
        return false;
    if (is_move || ceilings_is_worker(call))
        return true;
    if (!may_add_jobs(call, flags) && ceilings_is_below_middle(call->engine) &&
        !is_far_over_limit(call->engine))
        return true;
    if (!transaction || transaction->running || !may_turn_out_to_take(call, transaction))
        return false;
    transaction->must_take = command_is_exec(call->command);
    return true;
}
