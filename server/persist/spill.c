#include "server/persist/spill.h"

#include "core/base/mem.h"
#include "server/persist/store.h"
#include "server/system/log.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

enum {
    LEAST_RESERVE = 16 << 20,
    GIVEN_BACK_AT_ONCE = 1 << 20,
    EXTENTS_PER_TICK = 32,
    HOLES_TRIED = 16, /* Before the file grows instead. */
    DISK_BLOCK = 4096,
    WARN_EVERY_MS = 10000,
};

static struct store *store_of(struct block_store *blocks)
{
    return CONTAINER_OF(blocks, struct store, spill.blocks);
}

static struct blocks *blocks_of(const struct store *store)
{
    return &store->engine->keyspace.packer.blocks;
}

static bool is_time_to_warn(struct store *store, bool of_reads)
{
    uint64_t now = uv_now(store->loop), *last = &store->spill.warned_ms[of_reads];
    if (*last > 0 && now - *last < WARN_EVERY_MS)
        return false;
    *last = now;
    return true;
}

/* Space */

/* A base takes no more than the data unpacked, and the log grows by as much before it is rewritten.
 * A full copy takes as much again. Loading needs none of that, and would otherwise not get as far
 * as the last run did. */
static uint64_t reserve(const struct store *store)
{
    const struct config *config = store->config;
    uint64_t copies = (config->appendonly ? 2u : *config->save ? 1u : 0u) + store->replicates;
    if (!store->spill.beside_log || store->engine->loading)
        copies = 0;
    return LEAST_RESERVE + copies * (mem_counted() + blocks_of(store)->unpacked_bytes);
}

/* The disk is asked for each block that adds to the file, since the reserve grows by many times
 * that block's size. */
static bool disk_has_room(struct store *store, size_t size)
{
    struct spill *spill = &store->spill;
    uint64_t needed = blocks_of(store)->spilled_bytes + size;
    struct statvfs disk;
    if (store->child.job != CHILD_NONE)
        needed += spill->dropped.bytes;
    if (needed <= spill->allowed)
        return true;
    if (fstatvfs(spill->file, &disk) == 0 && disk.f_blocks > 0 &&
        (uint64_t)disk.f_bavail * disk.f_frsize < reserve(store) + size)
        return false;
    spill->allowed = needed;
    return true;
}

/* Move a piece of `dropped` to `holes`. Where the disk cannot take a hole back, it gets the space
 * once the hole has reached the end of the file. */
static void give_back(struct spill *spill)
{
    struct extent piece = extents_take_last(&spill->dropped, GIVEN_BACK_AT_ONCE);
    struct extent hole = extents_add(&spill->holes, piece);
    if (hole.end == spill->size && ftruncate(spill->file, (off_t)hole.start) == 0) {
        spill->size = extents_take_last(&spill->holes, UINT64_MAX).start;
        return;
    }
    uint64_t start = piece.start - MIN(piece.start - hole.start, DISK_BLOCK),
             end = MIN(piece.end + DISK_BLOCK, hole.end);
    start += -start % DISK_BLOCK;
    end -= end % DISK_BLOCK;
    if (start < end)
        fallocate(spill->file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)start,
                  (off_t)(end - start));
}

static bool find_place(struct store *store, size_t size, uint64_t *place)
{
    struct spill *spill = &store->spill;
    bool may_reuse = store->child.job == CHILD_NONE;
    if ((may_reuse && extents_take(&spill->dropped, size, HOLES_TRIED, place)) ||
        extents_take(&spill->holes, size, HOLES_TRIED, place))
        return true;
    while (spill->size + size > (uint64_t)store->config->list_spill_max) {
        if (extents_take(&spill->holes, size, SIZE_MAX, place))
            return true;
        if (!may_reuse || spill->dropped.bytes == 0)
            return false;
        for (size_t left = EXTENTS_PER_TICK; left > 0 && spill->dropped.bytes > 0; left--)
            give_back(spill);
    }
    *place = spill->size;
    spill->size += size;
    return true;
}

/* As a store of blocks */

static void drop(struct block_store *blocks, uint64_t place, size_t size)
{
    extents_add(&store_of(blocks)->spill.dropped, (struct extent){place, place + size});
}

static const char *put(struct block_store *blocks, const void *data, size_t size, uint64_t *place)
{
    struct store *store = store_of(blocks);
    struct spill *spill = &store->spill;
    if (spill->write_error)
        return strerror(spill->write_error);
    if (!disk_has_room(store, size))
        return "the disk is down to its reserve";
    if (blocks_of(store)->spilled_bytes + size > (uint64_t)store->config->list_spill_max ||
        !find_place(store, size, place))
        return "list-spill-max is reached";
    if (!(spill->write_error = files_write_at(spill->file, *place, data, size)))
        return NULL;
    drop(blocks, *place, size);
    spill->failed_writes++;
    if (is_time_to_warn(store, false))
        log_write(LOG_WARNING, "Cannot write the spill file: %s", strerror(spill->write_error));
    return strerror(spill->write_error);
}

static const char *get(struct block_store *blocks, uint64_t place, void *data, size_t size)
{
    int error = files_read(store_of(blocks)->spill.file, place, data, size);
    return error ? strerror(error) : NULL;
}

static void expect(struct block_store *blocks, uint64_t place, size_t size)
{
    posix_fadvise(store_of(blocks)->spill.file, (off_t)place, (off_t)size, POSIX_FADV_WILLNEED);
}

/* The file */

int spill_open(struct store *store)
{
    struct spill *spill = &store->spill;
    const char *dir = store->config->list_spill_dir;
    struct stat own, data;
    if (spill->file >= 0)
        return 0;
    int error = files_create_scratch(*dir ? dir : ".", &spill->file);
    if (error)
        return error;
    spill->beside_log =
        fstat(spill->file, &own) != 0 || fstat(store->dir, &data) != 0 || own.st_dev == data.st_dev;
    spill->blocks = (struct block_store){put, get, drop, expect};
    blocks_of(store)->store = &spill->blocks;
    return 0;
}

bool spill_tidy(struct store *store)
{
    struct spill *spill = &store->spill;
    const struct blocks *blocks = blocks_of(store);
    if (blocks->failed_reads != spill->failed_reads_reported && is_time_to_warn(store, true)) {
        spill->failed_reads_reported = blocks->failed_reads;
        log_write(LOG_WARNING,
                  "A spilled block cannot be read (%s). A restart recovers its jobs from the log, "
                  "or from the last snapshot if that has them",
                  blocks->fault);
    }
    if (spill->dropped.bytes < GIVEN_BACK_AT_ONCE || store->child.job != CHILD_NONE)
        return false;
    give_back(spill);
    return true;
}

void spill_tick(struct store *store)
{
    struct spill *spill = &store->spill;
    spill->write_error = 0;
    /* A block that is opened leaves room for itself, so that edits stay within `maxmemory`. */
    spill->allowed = blocks_of(store)->spilled_bytes;
    for (size_t left = store->child.job == CHILD_NONE ? EXTENTS_PER_TICK : 0;
         left > 0 && spill->dropped.bytes > 0; left--)
        give_back(spill);
}

void spill_free(struct spill *spill)
{
    extents_free(&spill->holes);
    extents_free(&spill->dropped);
    if (spill->file >= 0)
        close(spill->file);
}
