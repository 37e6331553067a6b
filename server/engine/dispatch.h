/* The way into the engine: from a request to its reply. */
#ifndef SERVER_ENGINE_DISPATCH_H
#define SERVER_ENGINE_DISPATCH_H

#include "server/engine/invoke.h"

/* Answer a request, then serve whoever it has woken. `first_hash` is as in struct call. */
void dispatch(struct session *session, const struct request *request, const uint64_t *first_hash,
              struct stopwatch *watch);

#endif
