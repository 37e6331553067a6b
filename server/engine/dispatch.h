/* The way into the engine: from a request to its reply. */
#ifndef SERVER_ENGINE_DISPATCH_H
#define SERVER_ENGINE_DISPATCH_H

#include "server/engine/invoke.h"

/* command_for(), knowing that a client tends to repeat itself. */
static inline struct command *dispatch_look_up(const struct session *session,
                                               const struct request *request)
{
    struct command *last = session->last_command;
    struct slice name = {request->argv[0].data, request->argv[0].length};
    if (last && last->row->keys.first == 1 && !last->is_renamed && command_is_named(last, name))
        return last;
    const struct command_table *table = &session->engine->commands;
    return session->owner->repeats ? command_for_repeat(table, request)
                                   : command_for(table, request);
}

/* Answer a request, then serve whoever it has woken. `first_hash` is as in struct call.
 * False if the request has to wait: the session is then held, as hold.h describes. */
bool dispatch(struct session *session, const struct request *request, const uint64_t *first_hash,
              struct stopwatch *watch);

#endif
