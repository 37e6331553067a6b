#include "server/persist/spill/spill.h"

#include "core/base/mem.h"
#include "server/persist/spill/reserve.h"
#include "server/persist/store.h"
#include "server/system/log.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

enum {
    GIVEN_BACK_AT_ONCE = 1 << 20,
    EXTENTS_AT_ONCE = 32,
    HOLES_TRIED = 16, /* How many free extents are tried before the file grows instead. */
    DISK_BLOCK = 4096,
    /* See consider_compacting(). */
    MOST_DISK_PER_BYTE = 3,
    SWEPT_PER_FREED_BYTE = 16,
    WARN_EVERY_MS = 10000,
    RETRIES_AT_START = 3,
};

static struct store *store_of(struct cold_spill_file *interface)
{
    return CONTAINER_OF(interface, struct store, spill.interface);
}

static const struct cold_stats *stats_of(const struct store *store)
{
    return cold_stats(store->engine->keyspace.cold);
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

uint64_t spill_bytes_in_use(const struct store *store)
{
    return stats_of(store)->spilled_bytes + stats_of(store)->spilled_value_bytes;
}

/* Moves one piece of `dropped` to `holes`, and gives its space back to the file system. A file
 * system that cannot punch holes gets the space back only when the hole reaches the end of the
 * file, which is then truncated. */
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

/* Returns how large the file may get. Pinned space does not count against `spill-max`. */
static uint64_t most_size(const struct store *store)
{
    return MIN(config_spill_max(store->config) + spill_base_pinned_bytes(&store->spill.base),
               COLD_SPILL_MOST_BYTES - 1);
}

/* Allocates `size` contiguous bytes at *start. Returns false if there is no such room. */
static bool find_room(struct store *store, size_t size, bool may_grow, uint64_t *start)
{
    struct spill *spill = &store->spill;
    bool may_reuse = store->child.job == CHILD_NONE;
    if ((may_reuse && extents_take(&spill->dropped, size, HOLES_TRIED, start)) ||
        extents_take(&spill->holes, size, HOLES_TRIED, start))
        return true;
    if (!may_grow || spill->size + size > most_size(store))
        return false;
    *start = spill->size;
    spill->size += size;
    return true;
}

/* Returns the pieces of the data at `start`, and moves the cursor to their slot in `scattered`.
 * Returns NULL if the data is in one piece. */
static struct extent *find_pieces(const struct spill *spill, uint64_t start,
                                  struct tree_cursor *cursor)
{
    const struct tree_slot *slot =
        tree_find(&spill->scattered, tree_ends_before, &start, cursor, &(size_t){0});
    return slot && slot->end == start ? slot->item : NULL;
}

/* Allocates `size` bytes as several pieces, so that a file at its maximum size can take a block
 * however fragmented its free space is. Returns false if there is too little room. */
static bool gather_room(struct store *store, size_t size, uint64_t *start)
{
    struct spill *spill = &store->spill;
    uint64_t most = most_size(store);
    uint64_t reusable = store->child.job == CHILD_NONE ? spill->dropped.bytes : 0;
    if (spill->holes.bytes + reusable + (most - MIN(most, spill->size)) < size)
        return false;
    struct extent *pieces = NULL;
    size_t count = 0;
    do {
        struct extent piece;
        if (spill->holes.bytes > 0)
            piece = extents_take_last(&spill->holes, size);
        else if (reusable > 0 && spill->dropped.bytes > 0)
            piece = extents_take_last(&spill->dropped, size);
        else
            piece = (struct extent){spill->size, spill->size + size};
        spill->size = MAX(spill->size, piece.end);
        pieces = mem_resize(pieces, (count + 1) * sizeof piece);
        pieces[count++] = piece;
        size -= piece.end - piece.start;
    } while (size > 0);
    *start = pieces[0].start;
    tree_insert(&spill->scattered, tree_search(&spill->scattered, tree_ends_before, start),
                (struct tree_slot){1, .item = pieces, .end = *start});
    return true;
}

/* The callbacks of struct cold_spill_file */

/* An iterator over the contiguous pieces of the file that hold the bytes of a place. */
struct walk {
    struct cold_place place;
    struct extent *pieces; /* NULL if there is only one. */
    size_t number;         /* The index of the next piece. */
    struct extent piece;   /* The current piece, and its offset within the place. */
    size_t offset;
};

static struct walk walk_over(const struct spill *spill, struct cold_place place)
{
    struct tree_cursor cursor;
    return (struct walk){place, find_pieces(spill, place.start, &cursor)};
}

static bool next_piece(struct walk *walk)
{
    struct cold_place place = walk->place;
    if ((walk->offset += walk->piece.end - walk->piece.start) == place.size)
        return false;
    walk->piece = walk->pieces ? walk->pieces[walk->number++]
                               : (struct extent){place.start, place.start + place.size};
    return true;
}

static void drop(struct cold_spill_file *interface, struct cold_place place)
{
    struct spill *spill = &store_of(interface)->spill;
    struct tree_cursor cursor;
    struct walk walk = {place, find_pieces(spill, place.start, &cursor)};
    while (next_piece(&walk)) {
        if (spill_base_pin(store_of(interface), walk.piece))
            continue;
        extents_add(&spill->dropped, walk.piece);
        /* Jobs that workers take are read just before their space is freed. */
        if (place.start != spill->last_read.start)
            grace_note_fresh_spill(&store_of(interface)->grace);
    }
    spill->freed_since_compacting += place.size;
    if (walk.pieces)
        tree_remove(&spill->scattered, &cursor);
    mem_free(walk.pieces);
}

static const char file_is_full[] = "spill-max is reached";

/* Returns why `size` bytes cannot be spilled, or NULL if they can. */
static const char *reason_not_to_spill(struct store *store, size_t size)
{
    if (!store->spill.write_error)
        store->spill.write_error = spill_open(store);
    if (store->spill.write_error)
        return strerror(store->spill.write_error);
    if (!reserve_leaves_room(store, size))
        return "the disk is down to its reserve";
    return spill_bytes_in_use(store) + size > config_spill_max(store->config) ? file_is_full : NULL;
}

/* Writes `data` to its place. Returns NULL, or the reason for a failure, after which the place is
 * free again. */
static const char *write_to(struct store *store, struct cold_place place, const void *data)
{
    struct spill *spill = &store->spill;
    int64_t begun = latency_begin(store->engine);
    for (struct walk walk = walk_over(spill, place); next_piece(&walk);) {
        read_ahead_forget(&spill->read_ahead, walk.piece);
        spill_base_note_write(&spill->base, walk.piece);
        if (!spill->write_error)
            spill->write_error =
                files_write_at(spill->file, walk.piece.start, (const char *)data + walk.offset,
                               walk.piece.end - walk.piece.start);
    }
    latency_end(store->engine, LATENCY_SPILL_WRITE, begun);
    if (!spill->write_error)
        return NULL;
    drop(&spill->interface, place);
    spill->failed_writes++;
    if (is_time_to_warn(store, false))
        log_write(LOG_WARNING, "Cannot write the spill file: %s", strerror(spill->write_error));
    return strerror(spill->write_error);
}

static const char *put(struct cold_spill_file *interface, const void *data, size_t size,
                       uint64_t *start)
{
    struct store *store = store_of(interface);
    const char *obstacle = reason_not_to_spill(store, size);
    if (obstacle)
        return obstacle;
    if (!find_room(store, size, true, start) && !gather_room(store, size, start))
        return file_is_full;
    return write_to(store, (struct cold_place){*start, size}, data);
}

/* Writes a batch of values contiguously. When more than half of the file is holes, the batch may
 * not grow the file, and fails if no hole is large enough. The caller then writes the values one by
 * one, which fills the small holes. */
static bool put_batch(struct cold_spill_file *interface, const void *data, size_t size,
                      uint64_t *start)
{
    struct store *store = store_of(interface);
    bool may_grow = store->spill.holes.bytes <= store->spill.size / 2;
    return !reason_not_to_spill(store, size) && find_room(store, size, may_grow, start) &&
           !write_to(store, (struct cold_place){*start, size}, data);
}

/* Logs a failure of the last read. `get` cannot, because its caller verifies the checksum. */
static void look_at_last_read(struct store *store)
{
    struct spill *spill = &store->spill;
    const struct cold_stats *stats = stats_of(store);
    if (stats->failed_reads == spill->failed_reads_seen)
        return;
    spill->failed_reads_seen = stats->failed_reads;
    bool has_other_copy = spill_base_note_unreadable(store, spill->last_read);
    if (is_time_to_warn(store, true))
        log_write(LOG_WARNING, "A spilled block or value cannot be read (%s). %s",
                  stats->last_fault.cause,
                  !has_other_copy
                      ? "Commands that need its jobs fail until it can be read, or they are deleted"
                  : spill->base.number ? "A restart recovers its jobs, but only before the next "
                                         "AOF rewrite. Automatic ones now wait for an hour"
                                       : "A restart recovers its jobs from the AOF, or from the "
                                         "last snapshot if that has them");
}

static int read_place(struct spill *spill, struct cold_place place, char *data, bool in_bulk)
{
    int error = 0;
    for (struct walk walk = walk_over(spill, place); !error && next_piece(&walk);)
        error = read_ahead_get(&spill->read_ahead, spill->file, in_bulk ? spill->size : 0,
                               walk.piece, data + walk.offset);
    return error;
}

static const char *get(struct cold_spill_file *interface, struct cold_place place, void *data,
                       bool in_bulk)
{
    struct store *store = store_of(interface);
    struct spill *spill = &store->spill;
    look_at_last_read(store);
    const void *rescued = spill_base_rescued(&spill->base, spill->last_read = place);
    if (rescued) {
        memcpy(data, rescued, place.size);
        return NULL;
    }
    int64_t begun = latency_begin(store->engine);
    int error = read_place(spill, place, data, in_bulk);
    /* A client can try again, but a replayed command cannot. */
    for (int left = RETRIES_AT_START; error && store->engine->starting && left > 0; left--)
        error = read_place(spill, place, data, false);
    latency_end(store->engine, LATENCY_SPILL_READ, begun);
    return error ? strerror(error) : NULL;
}

/* Whether the disk blocks that a place touches are mostly free. */
static bool is_stranded(struct cold_spill_file *interface, struct cold_place place)
{
    const struct spill *spill = &store_of(interface)->spill;
    uint64_t end = place.start + place.size;
    struct extent touched = {place.start - place.start % DISK_BLOCK, end + -end % DISK_BLOCK};
    return place.size < DISK_BLOCK && !walk_over(spill, place).pieces &&
           2 * extents_bytes_within(&spill->holes, touched) > touched.end - touched.start;
}

static uint64_t move(struct cold_spill_file *interface, struct cold_place place, const void *data)
{
    struct store *store = store_of(interface);
    struct spill *spill = &store->spill;
    struct cold_place to = place;
    if (spill->write_error || !extents_take(&spill->holes, place.size, HOLES_TRIED, &to.start) ||
        write_to(store, to, data))
        return place.start;
    if (spill_base_wants_backup(store, place))
        spill_base_back_up(store, place, data);
    drop(interface, place);
    return to.start;
}

static bool can_refer_to(struct cold_spill_file *interface, struct cold_place place)
{
    const struct spill *spill = &store_of(interface)->spill;
    return !walk_over(spill, place).pieces && !spill_base_rescued(&spill->base, place);
}

static bool claim(struct cold_spill_file *interface, struct cold_place place)
{
    return spill_base_claim(&store_of(interface)->spill.base, place);
}

static bool wants_backup(struct cold_spill_file *interface, struct cold_place place)
{
    return spill_base_wants_backup(store_of(interface), place) && can_refer_to(interface, place);
}

static void back_up(struct cold_spill_file *interface, struct cold_place place, const void *data)
{
    spill_base_back_up(store_of(interface), place, data);
}

static void expect(struct cold_spill_file *interface, struct cold_place place)
{
    const struct spill *spill = &store_of(interface)->spill;
    for (struct walk walk = walk_over(spill, place); next_piece(&walk);)
        posix_fadvise(spill->file, (off_t)walk.piece.start,
                      (off_t)(walk.piece.end - walk.piece.start), POSIX_FADV_WILLNEED);
}

/* The file */

/* Guesses whether two files are on the same disk by comparing file system sizes. Device numbers are
 * unreliable, because overlayfs gives one disk several. Mistaking two disks for one only keeps more
 * space free than is needed. */
static bool are_on_one_disk(int one, int other)
{
    struct statvfs a, b;
    return fstatvfs(one, &a) != 0 || fstatvfs(other, &b) != 0 ||
           (uint64_t)a.f_blocks * a.f_frsize == (uint64_t)b.f_blocks * b.f_frsize;
}

const char *spill_directory(const struct store *store)
{
    return *store->config->spill_dir ? store->config->spill_dir : ".";
}

int spill_probe(const struct store *store)
{
    int file, error = files_create_scratch(spill_directory(store), &file);
    if (!error)
        close(file);
    return error;
}

int spill_open(struct store *store)
{
    struct spill *spill = &store->spill;
    if (spill->file >= 0)
        return 0;
    int error = spill_base_is_usable(store)
                    ? spill_base_create_file(store)
                    : files_create_scratch(spill_directory(store), &spill->file);
    if (!error && !spill->base.number)
        spill->on_data_disk = are_on_one_disk(spill->file, store->dir);
    return error;
}

void spill_init(struct store *store)
{
    store->spill = (struct spill){{put, put_batch, get, drop, is_stranded, move, can_refer_to,
                                   claim, wants_backup, back_up, expect},
                                  .file = -1,
                                  .on_data_disk = true};
    cold_set_spill_file(store->engine->keyspace.cold, &store->spill.interface);
}

/* Starts to compact the file if it takes far more of the disk than its data does. Since that visits
 * every key, it waits until enough has been freed to pay for it. */
static void consider_compacting(struct store *store)
{
    struct spill *spill = &store->spill;
    uint64_t used = spill_bytes_in_use(store),
             least = MAX(mem_counted() / SWEPT_PER_FREED_BYTE, GIVEN_BACK_AT_ONCE);
    struct stat file;
    if (spill->freed_since_compacting < MAX(used / 2, least) || fstat(spill->file, &file) != 0 ||
        (uint64_t)file.st_blocks * FILES_STAT_BLOCK <
            MOST_DISK_PER_BYTE * used + least + spill_base_pinned_bytes(&spill->base))
        return;
    spill->freed_since_compacting = 0;
    spill->holes.next = 0; /* Fill the holes from the start of the file. */
    cold_compact_spill_file(store->engine->keyspace.cold);
}

bool spill_tidy(struct store *store)
{
    struct spill *spill = &store->spill;
    look_at_last_read(store);
    if (!(spill->is_tidying |= spill->dropped.bytes >= GIVEN_BACK_AT_ONCE) ||
        store->child.job != CHILD_NONE)
        return false;
    /* Individually spilled values leave many small extents, so handle several per call. */
    uint64_t enough = spill->dropped.bytes - MIN(spill->dropped.bytes, GIVEN_BACK_AT_ONCE);
    for (size_t left = EXTENTS_AT_ONCE; left > 0 && spill->dropped.bytes > enough; left--)
        give_back(spill);
    if (!(spill->is_tidying = spill->dropped.bytes > 0))
        consider_compacting(store);
    return true;
}

void spill_tick(struct store *store)
{
    struct spill *spill = &store->spill;
    spill_base_check_file(store);
    spill_base_relieve_disk(store);
    spill->write_error = 0;
    /* Until the next tick, the space of a block that is read back into memory can be refilled
     * without a check of the disk. An edited block can thus be spilled again, which keeps edits
     * within `maxmemory`. */
    spill->allowed = spill_bytes_in_use(store);
    spill->is_tidying = spill->dropped.bytes > 0;
    read_ahead_free_unused(&spill->read_ahead);
}

void spill_free(struct spill *spill)
{
    read_ahead_forget(&spill->read_ahead, (struct extent){0, INT64_MAX});
    extents_free(&spill->holes);
    extents_free(&spill->dropped);
    spill_base_free(&spill->base);
    if (spill->file >= 0)
        close(spill->file);
}
