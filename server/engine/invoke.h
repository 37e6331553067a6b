/* Running a handler: as a unit of the journal, timed, counted and shown to SLOWLOG and MONITOR. */
#ifndef SERVER_ENGINE_INVOKE_H
#define SERVER_ENGINE_INVOKE_H

#include "server/engine/call.h"

/* Reading the clock costs as much as a push. So the reading that ends one command starts the next,
 * and a run of small calls of one O(1) command is timed as a whole. Should that be slow after
 * all, its last call enters the slowlog. In the histogram each call counts with the average. */
struct stopwatch {
    struct session *session;
    int64_t now;                   /* The last reading of clock_ns(). */
    bool small_requests;           /* Whether runs may be timed so. */
    struct command *running;       /* The command that the time since `now` belongs to, or NULL. */
    const struct request *request; /* Its last call. */
    uint64_t calls;                /* Since `now`. */
};

/* Bring the stopwatch up to date, after the last of some calls of invoke(). */
void stopwatch_settle(struct stopwatch *watch);

/* Run a call that has been admitted. */
void invoke(struct call *call, const struct request *request, struct stopwatch *watch);

/* The same for one step of a transaction or a script. Gives the time at its end. */
int64_t invoke_nested(struct call *call, const struct request *request);

/* The same for a blocked command that runs again. It is not counted or shown a second time. */
void invoke_woken(struct call *call, const struct request *request);

#endif
