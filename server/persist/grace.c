#include "server/persist/grace.h"

#include "core/base/mem.h"
#include "server/persist/spill/reserve.h"
#include "server/persist/store.h"
#include "server/system/clock.h"

enum { GRACE_MS = 60 * 60 * 1000, LARGE_BYTES = 1 << 20 };

static void begin_hour(struct grace *grace)
{
    grace->until_ms = (uint64_t)clock_steady_ms() + GRACE_MS;
}

void grace_reset(struct grace *grace)
{
    *grace = (struct grace){.peak_memory = mem_counted(), .recent_memory = mem_counted()};
}

void grace_watch_memory(struct grace *grace)
{
    uint64_t memory = mem_counted();
    grace->peak_memory = MAX(grace->peak_memory, memory);
    grace->recent_memory = MAX(grace->recent_memory, memory);
    if (grace->recent_memory - memory < LARGE_BYTES)
        return;
    grace->recent_memory = memory;
    grace->deleted.memory_bytes = MAX(grace->deleted.memory_bytes, grace->peak_memory - memory);
    begin_hour(grace);
}

void grace_note_spilled(struct grace *grace, uint64_t bytes)
{
    grace->deleted.spilled_bytes += bytes;
    begin_hour(grace);
}

void grace_note_fresh_spill(struct grace *grace)
{
    grace->deleted.has_fresh_spill = true;
    begin_hour(grace);
}

void grace_tick(struct grace *grace)
{
    grace_watch_memory(grace);
    if (grace->until_ms > 0 && (uint64_t)clock_steady_ms() >= grace->until_ms)
        grace_reset(grace);
}

struct deleted grace_deleted(const struct store *store)
{
    bool applies = store->grace.until_ms > 0 && !store->engine->storage.aof_lacks_room &&
                   !reserve_is_near(store);
    return applies ? store->grace.deleted : (struct deleted){0};
}
