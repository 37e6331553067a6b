#include "server/engine/budget.h"

struct budget budget_begin(const struct call *call, size_t request_bytes)
{
    return (struct budget){call, room_free(call->engine, 0), mem_counted(),
                           ROOM_AT_LEAST + ROOM_FOR_WRITE * request_bytes};
}

static void measure(struct budget *budget)
{
    const struct call *call = budget->call;
    size_t used = mem_counted() - MIN(mem_counted(), budget->counted) +
                  call->engine->journal.unit.out.bytes.length +
                  (call->out->bytes.length - MIN(call->out->bytes.length, call->reply_start));
    budget->largest_step = MAX(budget->largest_step, used - MIN(used, budget->used));
    budget->used = used;
}

bool budget_admit(struct budget *budget, struct call *step)
{
    measure(budget);
    if (!(step->flags & (CMD_TAKES | CMD_DENY_OOM)) || step->session->owner->is_replay)
        return true;
    /* One job of any size may be taken and then stored. */
    size_t most = step->flags & CMD_TAKES
                      ? budget->room / ROOM_FOR_REPLY + budget->largest_step
                      : budget->room / ROOM_FOR_VALUE + 2 * budget->largest_step;
    if (budget->used <= budget->assured + most)
        return true;
    step->command->stats.rejected++;
    step->reply_start = step->out->bytes.length;
    return call_fail_for_room(step);
}
