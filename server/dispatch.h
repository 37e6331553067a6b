/* From a request to its handler: lookup, the checks that all commands share, statistics, logging.
 */
#ifndef SERVER_DISPATCH_H
#define SERVER_DISPATCH_H

#include "server/call.h"

/* Answer a request, then serve whoever it has woken. `first_hash` is as in struct call.
 * *clock is clock_ns() as of now, and afterwards as of then: one reading serves two commands. */
void dispatch(struct session *session, const struct request *request, const uint64_t *first_hash,
              int64_t *clock);

/* Run a command that EXEC has taken from the queue. */
void dispatch_queued(struct call *exec, struct command *command, const struct request *request);

/* Run a blocked command again. False if it goes on waiting. */
bool dispatch_woken(struct session *session, struct command *command, const struct request *request,
                    struct slice key, int64_t now_ns);

#endif
