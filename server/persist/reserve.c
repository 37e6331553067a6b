#include "server/persist/reserve.h"

#include "core/base/mem.h"
#include "server/persist/store.h"

#include <sys/stat.h>

enum { LEAST_RESERVE = 16 << 20 };

/* The most bytes that each kind of file can take. */
struct sizes {
    uint64_t base, native_sync, snapshot;
};

static struct sizes sizes_of(const struct store *store)
{
    const struct cold_stats *stats = cold_stats(store->engine->keyspace.cold);
    uint64_t memory = mem_counted(), all = memory + spill_bytes_in_use(store);
    return (struct sizes){spill_base_is_usable(store) ? memory : all, all,
                          memory + stats->plain_bytes + stats->value_plain_bytes};
}

static uint64_t left_of(uint64_t whole, uint64_t used)
{
    return whole - MIN(whole, used);
}

/* Room for a new base beside the old one, and for the writes and the pinned space that may still
 * come before it is due. */
static uint64_t for_aof(const struct store *store, struct sizes sizes)
{
    const struct aof *aof = &store->aof;
    uint64_t growth =
        MAX(sizes.base, MIN((uint64_t)store->config->rewrite_min_size, sizes.snapshot));
    return sizes.base + left_of(growth, left_of(aof->size, aof->size_after_rewrite)) +
           left_of(mem_counted(), spill_base_pinned_bytes(&store->spill.base));
}

/* Room for a new snapshot beside the old one, and for the old one to grow to that size first. */
static uint64_t for_save_points(const struct store *store, struct sizes sizes)
{
    struct stat saved;
    if (fstatat(store->dir, store->config->dbfilename, &saved, 0) != 0)
        saved.st_size = 0;
    return sizes.snapshot + left_of(sizes.snapshot, (uint64_t)saved.st_size);
}

/* Room for a full sync's file, and for the new data while the old is still pinned. */
static uint64_t for_replication(struct sizes sizes)
{
    return 2 * sizes.native_sync;
}

/* During loading the reserve is at its least. With the full reserve, loading might be unable to
 * spill as much as the previous run did. */
uint64_t reserve_bytes(const struct store *store)
{
    if (!store->spill.on_data_disk || store->engine->loading)
        return LEAST_RESERVE;
    struct sizes sizes = sizes_of(store);
    bool saves = *store->config->save && !snapshots_would_rest(store);
    return LEAST_RESERVE + (config_keeps_aof(store->config) ? for_aof(store, sizes) : 0) +
           (saves ? for_save_points(store, sizes) : 0) +
           (store->replicates ? for_replication(sizes) : 0);
}
