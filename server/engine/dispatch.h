/* The engine's entry point: takes a request through admission and its handler to a reply. */
#ifndef SERVER_ENGINE_DISPATCH_H
#define SERVER_ENGINE_DISPATCH_H

#include "server/engine/invoke.h"

/* Returns the command that a request names, or NULL. Tries the session's previous command first,
 * since clients often send the same command many times in a row. */
static inline struct command *dispatch_look_up(const struct session *session,
                                               const struct request *request)
{
    struct command *last = session->last_command;
    struct slice name = {request->argv[0].data, request->argv[0].length};
    if (last && last->row->keys.first == 1 && !last->is_renamed && command_is_named(last, name))
        return last;
    const struct command_table *table = &session->engine->commands;
    return session->owner->is_replay ? command_for_replay(table, request)
                                     : command_for(table, request);
}

/* Runs, queues or refuses a request, then serves any waiters that it has woken. `first_hash` is the
 * hash of argument 1, or NULL. Returns false if the request has to wait; the session is then held,
 * as hold.h describes. */
bool dispatch(struct session *session, const struct request *request, const uint64_t *first_hash,
              struct stopwatch *watch);

#endif
