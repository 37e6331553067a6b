/* Background work that commands defer: expiring keys, emptying the trash, compressing and spilling
 * cold data, and purging (returning free pages to the system). It runs between turns of the event
 * loop, in time slices that grow with the time spent on clients' commands. */
#ifndef SERVER_ENGINE_UPKEEP_H
#define SERVER_ENGINE_UPKEEP_H

#include "server/engine/engine.h"

/* The state of the background work. Initialize it to zero. */
struct upkeep {
    /* `unused` is the smallest amount of resident but unused memory seen since the last purge.
     * `used` and `freed_ever` are the memory in use and mem_freed_ever() when that purge began. */
    size_t unused, used, freed_ever;
    uint64_t compressed_ever; /* Cold storage's `background_bytes` when the last purge began. */
    /* Time spent purging, reduced by a fixed allowance each second. No new purge starts until this
     * has dropped to 0. */
    int64_t purge_ns;
    bool purging;
    size_t expiry_debt; /* How many keys expiry is behind the writes. 0 once none is overdue. */
    int64_t busy_ns;    /* Time spent on commands since the last upkeep_tick(). */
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
