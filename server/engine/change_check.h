/* Checks that handlers report their changes, in builds with CHECKS_ARE_ON. A change that is not
 * reported would be missing from the AOF and the replicas, and would wake no waiter.
 *
 * The check compares fingerprints of the request's first keys from before and after the handler.
 * It reads no cold value and walks no large one, so it misses an edit of those that keeps their
 * length. */
#ifndef SERVER_ENGINE_CHANGE_CHECK_H
#define SERVER_ENGINE_CHANGE_CHECK_H

#include "server/engine/call.h"

/* Runs the call's handler. Aborts if it changes a key without call_changed() for that key, or a
 * stream's counters or groups without at least call_changed_quietly(). */
void change_check_run(struct call *call);

#endif
