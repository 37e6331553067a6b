/* Background work that commands defer: expiring keys, emptying the trash, compressing and spilling
 * cold data, and purging (returning free pages to the system). It runs between turns of the event
 * loop, in time slices that grow with the time spent on clients' commands. */
#ifndef SERVER_ENGINE_UPKEEP_H
#define SERVER_ENGINE_UPKEEP_H

#include "server/engine/engine.h"

/* Starts zeroed. The first four fields describe the last purge: the least resident but unused
 * memory seen since, and the memory in use, mem_freed_ever() and the bytes ever compressed when it
 * began. */
struct upkeep {
    size_t unused, used, freed_ever;
    uint64_t compressed_ever;
    /* Time spent purging, reduced by a fixed allowance each second. No purge starts until it is
     * 0. */
    int64_t purge_ns;
    bool purging;
    int64_t busy_ns; /* Time spent on commands since the last upkeep_tick(). */
};

/* Runs one time slice, after a turn of the event loop in which commands ran for `busy_ns`. Returns
 * true if work remains. */
bool upkeep_run(struct upkeep *upkeep, struct engine *engine, int64_t busy_ns);
/* Tells cold storage how much time has passed, and whether the server was busy. Call it every `ms`
 * milliseconds. */
void upkeep_tick(struct upkeep *upkeep, struct engine *engine, int64_t ms);
/* Starts a purge if one is worthwhile. Call it once a second. `resident` is the resident set size,
 * and `buffers` is the memory in use that mem.h does not track. */
void upkeep_consider_purge(struct upkeep *upkeep, const struct engine *engine, size_t resident,
                           size_t buffers);

#endif
