/* Replays one command from the AOF or from a primary's replication stream. */
#ifndef SERVER_ENGINE_REPEAT_H
#define SERVER_ENGINE_REPEAT_H

#include "server/engine/invoke.h"

enum repeated {
    REPEAT_DONE,
    REPEAT_LACKING, /* The command is unknown, or is not one that may be replayed. */
    /* The command failed, and the session's `out` holds its reply. If it was EXEC, the
     * transaction's other commands have run. */
    REPEAT_FAILED,
};

/* Replays a request, first discarding the session's previous reply. The session must have
 * owner->repeats set. */
enum repeated repeat(struct session *session, const struct request *request,
                     struct stopwatch *watch);

#endif
