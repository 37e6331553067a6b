/* Runs a command's handler as a unit of the journal. Also times and counts the call, and reports it
 * to SLOWLOG and MONITOR. */
#ifndef SERVER_ENGINE_INVOKE_H
#define SERVER_ENGINE_INVOKE_H

#include "server/engine/call.h"

/* Times the commands of a session with few readings of the clock, since one reading costs as much
 * as a push to a list. The reading that ends one command also starts the next, and consecutive
 * small calls of the same O(1) command are timed together as a batch. If a batch turns out slow,
 * its last call enters the slowlog. In the latency histogram, each call of a batch is recorded with
 * the batch's average duration. */
struct stopwatch {
    struct session *session;
    int64_t now;                   /* The last reading of the clock, in Unix nanoseconds. */
    bool small_requests;           /* The requests are small enough to be timed in batches. */
    struct command *running;       /* The command of the open batch, or NULL. */
    const struct request *request; /* The last request of the open batch. */
    uint64_t calls;                /* The number of calls since `now`. */
};

/* Ends the open batch, if there is one, and records its time. Call this after the last of a series
 * of invoke() calls, while the last request is still valid. */
void stopwatch_flush(struct stopwatch *watch);

/* Runs a call that admit() has allowed. */
void invoke(struct call *call, const struct request *request, struct stopwatch *watch);

/* Like invoke(), for one step of a transaction or script. Returns the Unix time at its end, in
 * nanoseconds. */
int64_t invoke_nested(struct call *call, const struct request *request);

/* Like invoke(), for a blocked command that runs again. The call is not counted again or shown to
 * MONITOR again. */
void invoke_woken(struct call *call, const struct request *request);

#endif
