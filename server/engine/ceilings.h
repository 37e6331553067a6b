/* The *ceilings* are the amounts of counted memory at which writes are refused, once nothing is
 * left to compress or spill. Workers have to write in order to drain a full server, so there are
 * three:
 *
 *  - Writes that add jobs stop at `maxmemory`.
 *  - Other writes stop at the middle ceiling. They may be a new worker's, or come from a connection
 *    on which a worker only acknowledges jobs or stores results.
 *  - A *worker*, a session that has lately taken a job, may write anything up to the top ceiling.
 *
 * Pops, deletions and plain moves have no ceiling. A move in a script stops at the top one, because
 * the rest of the script then runs unchecked. */
#ifndef SERVER_ENGINE_CEILINGS_H
#define SERVER_ENGINE_CEILINGS_H

#include "server/engine/call.h"

enum { WORKER_FOR_MS = 60 * 1000 };

/* Call when a command with CMD_TAKES has changed something. */
static inline void ceilings_note_take(const struct call *call)
{
    struct session *session = session_client(call->session);
    call->engine->workers_until = session->worker_until = call->now + WORKER_FOR_MS;
}

/* Returns whether the call's session, or the one that started its script, is a worker. */
bool ceilings_is_worker(const struct call *call);

bool ceilings_is_below_middle(const struct engine *engine);

/* Returns whether a write with these flags may run although engine_make_room() has failed. For
 * EXEC, this may instead set the transaction's `must_take`. */
bool ceilings_admit(const struct call *call, unsigned flags);

#endif
