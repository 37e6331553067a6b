/* Evicts a cache's strings, to keep the memory just below a written `maxmemory`. Cold storage
 * chooses them: see core/cold/evictions.h.
 *
 * It runs only between commands, so that no transaction or script sees a key vanish. Like expiry,
 * it does not run on a replica or during a pause, and journals a DEL for each key. */
#ifndef SERVER_ENGINE_EVICTION_H
#define SERVER_ENGINE_EVICTION_H

#include "server/engine/engine.h"

/* Does a bounded amount of work. Well above `maxmemory`, it goes on until it has freed what was
 * added since the last call. Returns true if there is more to do. */
bool eviction_run(struct engine *engine);

#endif
