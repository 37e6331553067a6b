/* Putting back the handouts (see handouts.h) whose replies have not arrived. Each goes back to the
 * end that it came from, by a plain LPUSH, RPUSH, SADD or ZADD, whatever `maxmemory` says. */
#ifndef SERVER_ENGINE_RETURNS_H
#define SERVER_ENGINE_RETURNS_H

#include "server/engine/engine.h"

static inline bool returns_are_due(const struct engine *engine)
{
    return engine->returns.first && !engine->stopped && !pause_is_for_a_switch(&engine->pause);
}

/* Puts back about a megabyte of what has been given back, the latest pops first, so that the AOF
 * can be written in between. A job is dropped, and counted, if its database has been flushed, its
 * key has expired or has another type, or the server has become a replica. Call it between
 * commands, and serve the waiters afterwards. */
void returns_put_back_some(struct engine *engine);

#endif
