/* Running a command that another server, or an earlier run, has recorded. */
#ifndef SERVER_ENGINE_REPEAT_H
#define SERVER_ENGINE_REPEAT_H

#include "server/engine/invoke.h"

enum repeated {
    REPEAT_DONE,
    REPEAT_LACKING, /* There is no such command, or it cannot be a record. */
    REPEAT_FAILED,  /* The session's `out` holds its reply. A transaction's other steps have run. */
};

/* The session's owner `repeats`. */
enum repeated repeat(struct session *session, const struct request *request,
                     struct stopwatch *watch);

#endif
