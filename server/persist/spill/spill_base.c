#include "server/persist/spill/spill_base.h"

#include "core/base/mem.h"
#include "core/base/number.h"
#include "server/persist/losses.h"
#include "server/persist/store.h"
#include "server/system/log.h"

#include <fcntl.h>
#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    HOLD_REWRITES_MS = 60 * 60 * 1000,
    LEAST_PINNED_FOR_REWRITE = 1 << 20,
};

static const char backup_command[] = "SPILLED";

static struct extent extent_of(struct cold_place place)
{
    return (struct extent){place.start, place.start + place.size};
}

static void move_all(struct extents *from, struct extents *to)
{
    while (from->bytes > 0)
        extents_add(to, extents_take_last(from, UINT64_MAX));
}

/* Whether this server may keep a spill file in the AOF's directory. */
static bool may_name_file(const struct store *store)
{
    return config_keeps_aof(store->config) && store->aof.dir.is_open && !*store->config->spill_dir;
}

bool spill_base_is_usable(const struct store *store)
{
    const struct spill *spill = &store->spill;
    return spill->file < 0 ? may_name_file(store) : spill->base.number && !spill->base.is_in_doubt;
}

int spill_base_create_file(struct store *store)
{
    return aof_dir_create_spill(&store->aof.dir, &store->spill.base.number, &store->spill.file);
}

static void free_rescued(struct tree_slot *slot, void *unused)
{
    (void)unused;
    mem_free(slot->item);
}

void spill_base_free(struct spill_base *base)
{
    extents_free(&base->fresh);
    extents_free(&base->backed_up);
    extents_free(&base->pinned_before);
    extents_free(&base->pinned_after);
    extents_free(&base->claimed);
    tree_release(&base->rescued, &(size_t){SIZE_MAX}, free_rescued, NULL);
}

/* Loading */

/* Copies a file to the same offsets in the scratch file, apart from its holes and whatever cannot
 * be read. Returns 0 or an errno. */
static int copy_to_scratch(struct store *store, int from, uint64_t size)
{
    enum { MOST_AT_ONCE = 64 << 10, PAGE = 4096 };
    char bytes[MOST_AT_ONCE];
    int error = spill_open(store);
    off_t at = 0;
    while (!error && (at = lseek(from, at, SEEK_DATA)) >= 0 && (uint64_t)at < size) {
        ssize_t got = pread(from, bytes, sizeof bytes, at);
        if (got > 0)
            error = files_write_at(store->spill.file, (uint64_t)at, bytes, (size_t)got);
        at += got > 0 ? got : PAGE - at % PAGE;
        if (!loading_attend(store))
            error = ECANCELED;
    }
    return error;
}

const char *spill_base_adopt_file(struct store *store, struct rdb_spill_file named)
{
    static char problem[2 * FILES_NAME_SIZE + PATH_MAX];
    struct spill *spill = &store->spill;
    if (spill->file >= 0)
        return "it refers to a spill file, and is not the AOF's first file";
    struct manifest_file found = manifest_name_spill(store->aof.dir.prefix, named.number);
    bool is_own = may_name_file(store);
    int file = openat(store->aof.dir.fd, found.name, (is_own ? O_RDWR : O_RDONLY) | O_CLOEXEC),
        error;
    struct stat status;
    if (file < 0 && store->salvages) {
        losses_report(store, "the spill file %s (%s)", found.name, strerror(errno));
        error = spill_open(store);
    } else if (file < 0 || fstat(file, &status) != 0) {
        error = errno;
    } else if (is_own) {
        spill->file = file;
        spill->base.number = named.number;
        spill->size = (uint64_t)status.st_size;
        /* The last process may have died before its manifest was durable. Until then, the base
         * before this one needs its space. */
        error = files_sync_dir(store->aof.dir.fd);
    } else if (store->is_read_only && config_spill_max(store->config) == 0) {
        spill->file = file; /* Nothing will be written to it. */
        error = 0;
    } else {
        error = copy_to_scratch(store, file, named.size);
    }
    if (file >= 0 && file != spill->file)
        close(file);
    store->loading.spill_number = named.number;
    spill->base.claimable = spill->size = MAX(spill->size, named.size);
    cold_set_replaying(store->engine->keyspace.cold, true);
    if (error && file >= 0 && !is_own) {
        store->loading.failure_is_not_damage = true;
        snprintf(problem, sizeof problem,
                 "cannot copy its spill file %s to the scratch directory %s: %s. Give another "
                 "--spill-dir",
                 found.name, spill_directory(store), strerror(error));
    } else {
        snprintf(problem, sizeof problem, "cannot use its spill file %s: %s", found.name,
                 strerror(error));
    }
    return error ? problem : NULL;
}

bool spill_base_claim(struct spill_base *base, struct cold_place place)
{
    uint64_t expected = base->claimed.bytes + place.size;
    if (place.start + place.size <= base->claimable)
        extents_add(&base->claimed, extent_of(place));
    return base->claimed.bytes == expected;
}

void spill_base_end_claims(struct store *store)
{
    struct spill_base *base = &store->spill.base;
    extents_add_gaps(&store->spill.dropped, &base->claimed, base->claimable);
    base->claimable = 0;
    store->loading.spilled_bytes = base->claimed.bytes;
    /* Giving space back takes time, and a base can claim any size. Skip what the file lacks. */
    struct stat status;
    struct extents *dropped = &store->spill.dropped;
    uint64_t size = fstat(store->spill.file, &status) == 0 ? (uint64_t)status.st_size : UINT64_MAX;
    while (dropped->bytes > size)
        extents_add(&store->spill.holes, extents_take_last(dropped, dropped->bytes - size));
    if (may_name_file(store))
        aof_dir_remove_other_spills(&store->aof.dir, base->number);
}

/* Keeps a backup in memory, unless the file has the same bytes. */
static void rescue_if_lost(struct spill *spill, uint64_t start, struct slice backup)
{
    struct tree *rescued = &spill->base.rescued;
    struct extent part = {start, start + backup.length};
    char *bytes = mem_alloc_uncounted(backup.length);
    if (read_ahead_get(&spill->read_ahead, spill->file, spill->size, part, bytes) == 0 &&
        memcmp(bytes, backup.data, backup.length) == 0) {
        mem_free(bytes);
        return;
    }
    memcpy(bytes, backup.data, backup.length);
    tree_insert(rescued, tree_search(rescued, tree_ends_before, &start),
                (struct tree_slot){1, .item = bytes, .end = start});
}

bool spill_base_take_backup(struct store *store, const struct request *request)
{
    int64_t start;
    if (request->argc != 3 || !slice_is(command_word(request, 0), backup_command) ||
        !number_parse_integer(command_word(request, 1), &start) || start < 0)
        return false;
    struct slice backup = command_word(request, 2);
    struct spill_base *base = &store->spill.base;
    struct cold_place place = {(uint64_t)start, backup.length};
    /* Pass over the backups of what is gone, and those for a base that was never committed. */
    if (place.size > 0 && extents_contain(&base->claimed, extent_of(place)) &&
        !extents_contain(&base->backed_up, extent_of(place)) &&
        extents_bytes_within(&base->pinned_after, extent_of(place)) == 0) {
        extents_add(&base->backed_up, extent_of(place));
        rescue_if_lost(&store->spill, place.start, backup);
    }
    return true;
}

void spill_base_end_load(struct store *store)
{
    struct spill_base *base = &store->spill.base;
    /* If the file has been copied, the next base lets go of the original. */
    if (!base->number && base->claimed.bytes > 0 && config_keeps_aof(store->config))
        aof_schedule_rewrite(&store->aof);
    if (!base->number)
        move_all(&base->pinned_after, &store->spill.dropped);
    extents_free(&base->claimed);
    extents_free(&base->backed_up);
    cold_set_replaying(store->engine->keyspace.cold, false);
}

/* Running */

static const struct tree_slot *first_rescued(const struct spill_base *base, uint64_t from,
                                             struct tree_cursor *cursor)
{
    return base->rescued.weight == 0
               ? NULL
               : tree_find(&base->rescued, tree_ends_before, &from, cursor, &(size_t){0});
}

const void *spill_base_rescued(const struct spill_base *base, struct cold_place place)
{
    const struct tree_slot *slot = first_rescued(base, place.start, &(struct tree_cursor){0});
    return slot && slot->end == place.start && mem_size(slot->item) >= place.size ? slot->item
                                                                                  : NULL;
}

/* Forgets the backups that start within an extent. */
static void forget_rescued(struct spill_base *base, struct extent extent)
{
    struct tree_cursor cursor;
    for (const struct tree_slot *slot;
         (slot = first_rescued(base, extent.start, &cursor)) && slot->end < extent.end;
         tree_remove(&base->rescued, &cursor))
        mem_free(slot->item);
}

void spill_base_note_write(struct spill_base *base, struct extent written)
{
    forget_rescued(base, written);
    if (base->number)
        extents_add(&base->fresh, written);
}

static bool is_based(const struct spill_base *base, struct extent extent)
{
    return base->number ? !extents_contain(&base->fresh, extent)
                        : base->claimed.bytes > 0 && extents_contain(&base->claimed, extent);
}

bool spill_base_pin(struct store *store, struct extent freed)
{
    struct spill_base *base = &store->spill.base;
    forget_rescued(base, freed);
    if (!is_based(base, freed))
        return false;
    extents_add(&base->pinned_after, freed);
    /* A job that a worker has taken has a backup, unless it is large. */
    if (!extents_contain(&base->backed_up, freed))
        grace_note_spilled(&store->grace, freed.end - freed.start);
    return true;
}

bool spill_base_note_unreadable(struct store *store, struct cold_place place)
{
    struct spill_base *base = &store->spill.base;
    if (is_based(base, extent_of(place)))
        return false;
    if (base->number)
        base->holds_rewrites_until_ms = uv_now(store->loop) + HOLD_REWRITES_MS;
    return true;
}

void spill_base_check_file(struct store *store)
{
    struct spill_base *base = &store->spill.base;
    struct stat status;
    if (!base->number || base->is_expendable || fstat(store->spill.file, &status) != 0 ||
        status.st_nlink > 0)
        return;
    base->is_in_doubt = base->is_expendable = true;
    log_write(LOG_WARNING,
              "The AOF's spill file has been deleted. Its jobs will be written to a new base file");
    aof_note_files_lost(store);
}

/* Once the AOF is fsynced, a restart does not need the pinned data: every write that depends on it
 * has a backup. A copy of the directory that is under way does need it, but whoever makes one has
 * turned automatic rewrites off. */
void spill_base_relieve_disk(struct store *store)
{
    struct spill_base *base = &store->spill.base;
    const struct aof *aof = &store->aof;
    if (spill_base_pinned_bytes(base) == 0 || store->config->rewrite_percentage == 0 ||
        !(aof->state->aof_lacks_room ||
          (aof->rewrite_failures > 0 && files_is_disk_full(aof->rewrite_error))) ||
        store->engine->loading || store->engine->busy_script || !aof_make_durable(store))
        return;
    move_all(&base->pinned_before, &store->spill.dropped);
    move_all(&base->pinned_after, &store->spill.dropped);
}

bool spill_base_wants_backup(const struct store *store, struct cold_place place)
{
    const struct spill_base *base = &store->spill.base;
    return is_based(base, extent_of(place)) && aof_is_appending(&store->aof) &&
           !extents_contain(&base->backed_up, extent_of(place));
}

void spill_base_back_up(struct store *store, struct cold_place place, const void *data)
{
    char digits[DECIMAL_SIZE];
    const struct slice words[] = {slice_of(backup_command),
                                  number_format_integer((int64_t)place.start, digits),
                                  {data, place.size}};
    aof_add_record(store, words, COUNT_OF(words));
    extents_add(&store->spill.base.backed_up, extent_of(place));
}

/* Rewriting */

/* A rewrite costs about as much as writing what is in memory. One that follows the last spilled job
 * frees the whole file, and leaves nothing to pin. */
bool spill_base_wants_rewrite(const struct store *store, struct deleted deleted)
{
    uint64_t pinned = spill_base_pinned_bytes(&store->spill.base);
    pinned -= MIN(pinned, deleted.spilled_bytes);
    return pinned >= MAX(mem_counted() + deleted.memory_bytes, LEAST_PINNED_FOR_REWRITE) ||
           (pinned > 0 && !deleted.has_fresh_spill &&
            spill_bytes_in_use(store) + deleted.spilled_bytes == 0);
}

void spill_base_begin_rewrite(struct spill_base *base)
{
    extents_free(&base->fresh);
    extents_free(&base->backed_up);
    move_all(&base->pinned_after, &base->pinned_before);
}

int spill_base_sync_file(const struct store *store, struct rdb_spill_file *file)
{
    const struct spill *spill = &store->spill;
    if (spill_bytes_in_use(store) == 0 || !spill_base_is_usable(store))
        return 0;
    *file = (struct rdb_spill_file){spill->base.number, spill->size};
    return fdatasync(spill->file) == 0 ? 0 : FILES_SPILL_NOT_SYNCED;
}

void spill_base_end_rewrite(struct store *store, int error)
{
    struct spill_base *base = &store->spill.base;
    base->is_in_doubt |= error == FILES_SPILL_NOT_SYNCED;
    if (error)
        return;
    base->is_expendable = base->is_in_doubt;
    move_all(&base->pinned_before, &store->spill.dropped);
    aof_dir_remove_other_spills(&store->aof.dir, base->number);
}
