#include "server/commands/common/multi_pop.h"

#include "server/engine/waiting/waiters.h"

static bool parse_end_and_count(struct call *call, size_t at, const char *const ends[2],
                                struct multi_pop *pop)
{
    *pop = (struct multi_pop){.second_end = call_arg_is(call, at, ends[1]), .count = 1};
    if (call_arg_among(call, at++, ends, 2) == 2)
        return call_fail_syntax(call);
    if (at + 1 < call->argc && call_arg_is(call, at, "count")) {
        if (!call_positive_count(call, at + 1, &pop->count))
            return false;
        at += 2;
    }
    return at == call->argc || call_fail_syntax(call);
}

bool multi_pop_find(struct call *call, enum entry_type type, const char *const ends[2],
                    struct multi_pop *pop)
{
    bool blocking = call->command->row->flags & CMD_BLOCKING;
    struct wait_terms terms = {.first_key = blocking ? 3 : 2, .type = type};
    if (!call_key_count(call, terms.first_key - 1, 1, &terms.key_count) ||
        !parse_end_and_count(call, terms.first_key + terms.key_count, ends, pop) ||
        (blocking && !call_timeout(call, 1, &terms.timeout_ms)) ||
        !call_find_first(call, terms.first_key, terms.key_count, type, &pop->key))
        return false;
    if (pop->key.ref) {
        reply_array(call->out, 2);
        call_reply_slice(call, pop->key.name);
    } else if (!blocking || !waiters_block(call, &terms)) {
        reply_null_array(call->out);
    }
    return pop->key.ref != NULL;
}
