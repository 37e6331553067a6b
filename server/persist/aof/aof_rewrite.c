#include "server/persist/aof/aof_rewrite.h"

#include "server/persist/aof/aof_append.h"
#include "server/persist/aside.h"
#include "server/persist/rdb_file.h"
#include "server/persist/stall.h"
#include "server/persist/store.h"
#include "server/system/clock.h"
#include "server/system/log.h"

#include <fcntl.h>
#include <unistd.h>

enum {
    /* The first delay after a failed rewrite. It doubles with each failure, up to
     * MOST_REWRITE_DOUBLINGS times, or MOST_DOUBLINGS_WITHOUT_BASE times while the AOF needs a
     * base. */
    REWRITE_RETRY_MS = 1000,
    MOST_REWRITE_DOUBLINGS = 10,
    MOST_DOUBLINGS_WITHOUT_BASE = 2,
    /* The maximum number of files in the manifest. Each failed rewrite can add one. */
    MOST_FILES = 64,
    /* How many bytes of commands it may take to delete a byte of memory. A spilled job keeps little
     * more than its key's name there, and a library deletes several such names for each job. */
    AOF_BYTES_PER_DELETED_BYTE = 4,
};

/* Switches to a new incremental file, whose writes will follow the new base. If the manifest is
 * full, keeps the old file and records in `after_base` where those writes begin. */
static int switch_file(struct store *store)
{
    struct aof *aof = &store->aof;
    int file, error = aof_is_current(aof) ? aof_store_pending(store, true) : 0;
    aof->after_base = 0;
    if (error || (aof_is_current(aof) && aof->offset == 0))
        return error;
    if (aof_is_current(aof) && aof->dir.manifest.count >= MOST_FILES) {
        aof->after_base = aof->offset;
        aof->reader.text.db = -1;
        return 0;
    }
    struct manifest_file increment;
    if ((error = aof_dir_name_increment(&aof->dir, &increment)) ||
        (error = files_create(aof->dir.fd, increment.name, &file)))
        return error;
    if (aof_is_current(aof) && (error = aof_dir_append(&aof->dir, &increment))) {
        close(file);
        return error;
    }
    aof->increment = increment;
    aof_use_file(aof, file);
    return 0;
}

static int commit_base(struct store *store, const struct manifest_file *increment, bool *in_doubt)
{
    struct pairing pairing = pairing_with(store->config->dbfilename, store->snapshots.id);
    return aof_dir_commit_base(&store->aof.dir, increment, &pairing, in_doubt);
}

/* Commits the new base when the rewrite could not switch files. The writes that follow the base are
 * copied from the old incremental file into a new one. */
static int commit_with_copy(struct store *store)
{
    struct aof *aof = &store->aof;
    struct manifest_file copy;
    int error = aof_store_pending(store, aof->state->fsync_always), file = -1;
    uint64_t size = aof->offset - aof->after_base;
    bool in_doubt = false;
    if (error || (error = aof_dir_name_increment(&aof->dir, &copy)) ||
        (error = files_copy(aof->file, aof->after_base, size, aof->dir.fd, copy.name)))
        return error;
    if ((file = openat(aof->dir.fd, copy.name, O_RDWR | O_CLOEXEC)) < 0 ||
        lseek(file, 0, SEEK_END) < 0) {
        error = errno;
        files_remove(store->loop, aof->dir.fd, copy.name);
    } else if (!(error = commit_base(store, &copy, &in_doubt))) {
        aof_use_file(aof, file);
        aof->increment = copy;
        aof->offset = aof->fsynced = size;
        aof_note_fsynced(aof);
        return 0;
    }
    if (file >= 0)
        close(file);
    /* Either the old or the new manifest may be on disk. They list no file in common, so there is
     * no safe place for the next write. */
    if (in_doubt)
        aof_give_up_on_file(store, error);
    return error;
}

/* Finishes a rewrite: commits the new base unless `error` says that writing it failed, and records
 * the outcome. */
static int conclude_rewrite(struct store *store, int error)
{
    struct aof *aof = &store->aof;
    if (!error && !aof_is_current(aof))
        error = aof_store_pending(store, true);
    if (!error)
        error = aof->after_base ? commit_with_copy(store)
                                : commit_base(store, &aof->increment, &(bool){false});
    else if (!aof_is_current(aof) && aof->file >= 0) /* No manifest lists this file yet. */
        files_remove(store->loop, aof->dir.fd, aof->increment.name);
    spill_base_end_rewrite(store, error);
    if (!error) {
        aof->size = aof->size_after_rewrite = aof_dir_size(&aof->dir, false);
        aof->has_bookmark = false; /* Those in the increment have the old base's size. */
        aof->rewrite_error = 0;
        aof->rewrite_failures = 0;
        aof->rewrites++;
        if (!aof_is_current(aof)) {
            if (aof_awaits_base(aof))
                aof_set_phase(aof, AOF_CURRENT);
            aof_note_stored(aof);
            aof_set_error(aof, 0);
        }
        log_write(LOG_NOTICE, "The AOF has been rewritten");
        aside_single_file_aof(store);
        return 0;
    }

    aof_dir_discard_base(&aof->dir);
    if (!aof_is_current(aof))
        aof_use_file(aof, -1);
    if (error == ECANCELED)
        return error;
    log_write(LOG_WARNING, "Cannot rewrite the AOF: %s", files_explain(error));
    if (!aof_is_current(aof))
        aof_set_error(aof, error);
    unsigned most = aof_is_current(aof) ? MOST_REWRITE_DOUBLINGS : MOST_DOUBLINGS_WITHOUT_BASE;
    aof->rewrite_retry_ms =
        uv_now(store->loop) + ((uint64_t)REWRITE_RETRY_MS << MIN(aof->rewrite_failures, most));
    aof->rewrite_failures++;
    return aof->rewrite_error = error;
}

static void on_child_done(struct store *store, int error)
{
    store->aof.last_rewrite_seconds = (clock_ms() - store->child.started_ms) / 1000;
    int64_t begun = stall_begin();
    conclude_rewrite(store, error);
    stall_end(store->engine, LATENCY_AOF_REWRITE, begun, "Ending an AOF rewrite");
    if (store->aof.phase == AOF_OFF)
        aof_use_file(&store->aof, -1);
}

static int rewrite(struct store *store, bool in_background)
{
    struct aof *aof = &store->aof;
    aof->plan = AOF_PLAN_NONE;
    spill_base_check_file(store);
    int file, error = aof_open(store);
    if (error || (error = aside_unloaded_aof(store))) {
        aof_set_error(aof, error);
        return aof->rewrite_error = error;
    }
    int64_t begun = stall_begin();
    error = switch_file(store);
    stall_end(store->engine, LATENCY_AOF_REWRITE, begun, "Starting an AOF rewrite");
    if (!error && !(error = aof_dir_create_base(&aof->dir, &file))) {
        grace_reset(&store->grace);
        spill_base_begin_rewrite(&store->spill.base);
        if (!in_background) {
            error = rdb_file_write(store, file, RDB_FILE_BASE);
            close(file);
        } else if (!(error = child_start(store, RDB_FILE_BASE, file, on_child_done))) {
            return 0;
        }
    }
    return conclude_rewrite(store, error);
}

int aof_rewrite(struct store *store)
{
    return rewrite(store, true);
}

int aof_rewrite_in_foreground(struct store *store)
{
    return rewrite(store, false);
}

static bool has_grown(const struct store *store, struct deleted deleted)
{
    const struct aof *aof = &store->aof;
    uint64_t size = aof->size - MIN(aof->size, AOF_BYTES_PER_DELETED_BYTE * deleted.memory_bytes);
    double growth = (double)size * 100 / (double)MAX(aof->size_after_rewrite, 1) - 100;
    return size > (uint64_t)store->config->rewrite_min_size &&
           growth >= (double)store->config->rewrite_percentage;
}

static bool is_due_without(const struct store *store, struct deleted deleted)
{
    return has_grown(store, deleted) || spill_base_wants_rewrite(store, deleted);
}

bool aof_rewrite_is_due(const struct store *store)
{
    /* grace_deleted() asks the disk, so it comes last. */
    return store->config->rewrite_percentage > 0 &&
           uv_now(store->loop) >= store->spill.base.holds_rewrites_until_ms &&
           is_due_without(store, (struct deleted){0}) &&
           is_due_without(store, grace_deleted(store));
}
