/* From a request to its handler: lookup, the checks that all commands share, statistics, logging.
 */
#ifndef SERVER_ENGINE_DISPATCH_H
#define SERVER_ENGINE_DISPATCH_H

#include "server/engine/call.h"

/* Reading the clock costs as much as a push. So the reading that ends one command starts the next,
 * and a run of small calls of one O(1) command is timed as a whole. Should that be slow after
 * all, its last call enters the slowlog. */
struct stopwatch {
    struct session *session;
    int64_t now;                   /* The last reading of clock_ns(). */
    bool small_requests;           /* Whether runs may be timed so. */
    struct command *running;       /* The command that the time since `now` belongs to, or NULL. */
    const struct request *request; /* Its last call. */
};

/* Bring the stopwatch up to date, after the last of some calls of dispatch(). */
void dispatch_settle(struct stopwatch *watch);

/* Answer a request, then serve whoever it has woken. `first_hash` is as in struct call. */
void dispatch(struct session *session, const struct request *request, const uint64_t *first_hash,
              struct stopwatch *watch);

/* Run a command that EXEC has taken from the queue. */
void dispatch_queued(struct call *exec, struct command *command, const struct request *request);

/* Run a blocked command again. False if it goes on waiting. */
bool dispatch_woken(struct session *session, struct command *command, const struct request *request,
                    struct slice key, int64_t now_ns);

#endif
