/* Replays one command from the AOF or from a primary's replication stream. */
#ifndef SERVER_ENGINE_REPLAY_COMMAND_H
#define SERVER_ENGINE_REPLAY_COMMAND_H

#include "server/engine/invoke.h"

enum replay_result {
    REPLAY_DONE,
    REPLAY_UNSUPPORTED, /* The command is unknown, or is not one that may be replayed. */
    /* The command failed, and the session's `out` holds its reply. If it was EXEC, the
     * transaction's other commands have run. */
    REPLAY_FAILED,
};

/* Replays a request, first discarding the session's previous reply. The session must have
 * owner->is_replay set. */
enum replay_result replay_command(struct session *session, const struct request *request,
                                  struct stopwatch *watch);

#endif
