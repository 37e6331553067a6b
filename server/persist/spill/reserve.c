#include "server/persist/spill/reserve.h"

#include "core/base/mem.h"
#include "server/persist/store.h"
#include "server/system/log.h"

#include <inttypes.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

enum { LEAST_RESERVE = 16 << 20, WARNED_PERCENT = 75 };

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

static uint64_t for_data_disk(const struct store *store)
{
    struct sizes sizes = sizes_of(store);
    bool saves = *store->config->save && !snapshots_would_rest(store);
    return LEAST_RESERVE + (config_keeps_aof(store->config) ? for_aof(store, sizes) : 0) +
           (saves ? for_save_points(store, sizes) : 0) +
           (store->replicates ? for_replication(sizes) : 0);
}

/* During loading the reserve is at its least. With the full reserve, loading might be unable to
 * spill as much as the previous run did. */
uint64_t reserve_bytes(const struct store *store)
{
    return !store->spill.on_data_disk || store->engine->loading ? LEAST_RESERVE
                                                                : for_data_disk(store);
}

/* Returns a disk's free space, with what a rewrite has just let go of, and is being freed. */
static uint64_t unused_on(const struct store *store, const struct statvfs *disk)
{
    return (uint64_t)disk->f_bavail * disk->f_frsize +
           (store->spill.on_data_disk ? files_bytes_being_freed() : 0);
}

/* Warns when the backlog has taken WARNED_PERCENT of the space that it may have, and not again
 * until it has been below half. */
static void watch_room(struct store *store, uint64_t unused, uint64_t reserve)
{
    uint64_t used = spill_bytes_in_use(store), room = left_of(unused, reserve);
    if (store->spill.is_nearly_full || 100 * used < WARNED_PERCENT * (used + room)) {
        store->spill.is_nearly_full &= used > room;
        return;
    }
    store->spill.is_nearly_full = true;
    log_write(LOG_WARNING,
              "The disk is filling with spilled jobs. It has %" PRIu64
              " MB free, and spilling stops "
              "at a reserve of %" PRIu64 " MB",
              unused >> 20, reserve >> 20);
}

/* Free space is checked for every block that adds to the bytes in use, because the reserve may grow
 * by many times the block's compressed size. */
bool reserve_leaves_room(struct store *store, size_t size)
{
    struct spill *spill = &store->spill;
    uint64_t needed = spill_bytes_in_use(store) + size;
    struct statvfs disk;
    if (store->child.job != CHILD_NONE)
        needed += spill->dropped.bytes;
    if (needed <= spill->allowed)
        return true;
    if (fstatvfs(spill->file, &disk) == 0 && disk.f_blocks > 0) {
        uint64_t unused = unused_on(store, &disk), reserve = reserve_bytes(store);
        watch_room(store, unused, reserve);
        if (unused < reserve + size)
            return false;
    }
    spill->allowed = needed;
    return true;
}

bool reserve_is_near(const struct store *store)
{
    struct statvfs disk;
    return fstatvfs(store->dir, &disk) == 0 && disk.f_blocks > 0 &&
           unused_on(store, &disk) < for_data_disk(store) * 3 / 2;
}

bool reserve_disk_free(const struct store *store, uint64_t *bytes)
{
    struct statvfs disk;
    if (statvfs(spill_directory(store), &disk) != 0)
        return false;
    *bytes = unused_on(store, &disk);
    return true;
}

uint64_t reserve_most_spilled(const struct store *store)
{
    const struct config *config = store->config;
    uint64_t unused = 0;
    if (config->spill_max != CONFIG_AUTO || config_spill_max(config) == 0)
        return config_spill_max(config);
    reserve_disk_free(store, &unused);
    return spill_bytes_in_use(store) + left_of(unused, reserve_bytes(store));
}
