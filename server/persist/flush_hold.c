#include "server/persist/flush_hold.h"

#include "server/persist/reserve.h"
#include "server/persist/store.h"

enum { HOLD_MS = 60 * 60 * 1000 };

void flush_hold_reset(struct store *store)
{
    store->flush_hold = (struct flush_hold){store->engine->keyspace.next_generation};
}

void flush_hold_tick(struct store *store)
{
    uint32_t generation = store->engine->keyspace.next_generation;
    if (generation != store->flush_hold.generation)
        store->flush_hold = (struct flush_hold){generation, uv_now(store->loop) + HOLD_MS};
}

bool flush_hold_is_on(const struct store *store)
{
    uint64_t free_bytes;
    return uv_now(store->loop) < store->flush_hold.until_ms &&
           !store->engine->storage.aof_lacks_room && reserve_disk_free(store, &free_bytes) &&
           free_bytes > reserve_bytes(store) + spill_base_pinned_bytes(&store->spill.base);
}
