/* Timing of the disk operations that block the event loop, so that a slow disk leaves a trace. */
#ifndef SERVER_PERSIST_STALL_H
#define SERVER_PERSIST_STALL_H

#include "server/engine/observation/latency.h"

#include <stdbool.h>

/* An operation that takes this long gets a line in the server log. */
enum { STALL_LOGGED_FROM_MS = 2000 };

/* Returns the time to pass to stall_end(). */
int64_t stall_begin(void);
/* Records the operation in the latency monitor. If it took STALL_LOGGED_FROM_MS or more, also
 * writes to the server log and returns true. `what` is the subject of that sentence. */
bool stall_end(struct engine *engine, enum latency_event event, int64_t begun, const char *what);

#endif
