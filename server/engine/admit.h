/* Admission: the one place that decides whether a command may run. It checks the command's name,
 * the number of arguments, authentication, the user's ACL rights, `maxmemory`, whether the AOF and
 * snapshots can be written, the server's replication role, and any pause of clients. */
#ifndef SERVER_ENGINE_ADMIT_H
#define SERVER_ENGINE_ADMIT_H

#include "server/engine/call.h"

/* The ways in which a command can reach its handler. */
enum call_path {
    PATH_REQUEST, /* The session's owner sent the command, to be run or queued. */
    PATH_EXEC,    /* The command was queued after MULTI, and EXEC is running it. */
    PATH_SCRIPT,  /* A script calls the command. */
    PATH_WOKEN,   /* The command was blocked, and is to run again. */
};

/* The message of the PING that --healthcheck sends. Unlike others, it fails while role.is_unready.
 */
#define ADMIT_HEALTH_CHECK "listpackd-healthcheck"

enum admission {
    ADMIT_RUN,
    ADMIT_REFUSE, /* An error reply has been written to the call's `out`. */
    ADMIT_WAIT,   /* Nothing was done or replied. Ask again after hold_release_all(). */
};

/* Decides whether a call may run, and sets call->flags. call->command may be NULL, for a request
 * that names an unknown command; such a call is refused. */
enum admission admit(struct call *call, enum call_path path);

/* Returns whether `maxmemory`, the state of the AOF and snapshots, and the replication role allow a
 * command with these flags. If not, it writes the error reply. A script that declares its flags is
 * checked with this before it starts. */
bool admit_to_data(struct call *call, unsigned flags);
/* These reply with -OOM, -MASTERDOWN and -BUSY respectively, and return false. */
bool admit_refuse_for_memory(struct call *call);
bool admit_refuse_stale(struct call *call);
bool admit_refuse_busy(struct call *call);

#endif
