/* Admission: the one place that decides whether a command may run. It checks the name, the number
 * of arguments, the password, the user's rights, memory, the state of the files, the server's role
 * and the pause. */
#ifndef SERVER_ENGINE_ADMIT_H
#define SERVER_ENGINE_ADMIT_H

#include "server/engine/call.h"

/* The ways in which a command can reach its handler. */
enum call_path {
    PATH_REQUEST, /* A session's owner has sent it, to be run or queued. */
    PATH_EXEC,    /* It was queued, and EXEC is running it. */
    PATH_SCRIPT,  /* A script calls it. */
    PATH_WOKEN,   /* It was blocked, and one of its keys has changed. */
};

enum admission {
    ADMIT_RUN,
    ADMIT_REFUSE, /* The call has been given its error. */
    ADMIT_WAIT,   /* Nothing has happened. Ask again after hold_release_all(). */
};

/* Also sets the call's `flags`. Its `command` is NULL if the request names none that we have. */
enum admission admit(struct call *call, enum call_path path);

/* For a script that declares what it does: whether memory, the files and the role allow a command
 * with these flags. If not, the call has been given its error. */
bool admit_to_data(struct call *call, unsigned flags);
/* Give the error -OOM, -MASTERDOWN or -BUSY, and return false. */
bool admit_refuse_for_memory(struct call *call);
bool admit_refuse_stale(struct call *call);
bool admit_refuse_busy(struct call *call);

#endif
