/* The work that commands put off: expiring keys, emptying the trash, packing and spilling lists,
 * giving memory back. It is done between turns of the loop, in slices that grow with what the
 * clients have done.
 */
#ifndef SERVER_ENGINE_UPKEEP_H
#define SERVER_ENGINE_UPKEEP_H

#include "server/engine/engine.h"

/* All zeroes to begin with. The first four tell of the last purge. */
struct upkeep {
    size_t unused, used, freed_ever;
    uint64_t packed_ever;
    int64_t purge_ns; /* The time that purging has taken, less what it has rested since. */
    bool purging;
    int64_t busy_ns; /* Since the last tick. */
};

/* One slice, after a turn in which commands ran for `busy_ns`. True if there is more to do. */
bool upkeep_run(struct upkeep *upkeep, struct engine *engine, int64_t busy_ns);
/* Call every so many milliseconds. */
void upkeep_tick(struct upkeep *upkeep, struct engine *engine, int64_t ms);
/* Call once a second, with the resident bytes, and those in use that mem.h does not count. */
void upkeep_consider_purge(struct upkeep *upkeep, const struct engine *engine, size_t resident,
                           size_t buffers);

#endif
