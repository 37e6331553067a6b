#include "server/persist/aof.h"

#include "server/persist/aof_space.h"
#include "server/persist/aside.h"
#include "server/persist/bookmark.h"
#include "server/persist/rdb_file.h"
#include "server/persist/seal.h"
#include "server/persist/stall.h"
#include "server/persist/store.h"
#include "server/system/clock.h"
#include "server/system/log.h"

#include <fcntl.h>
#include <unistd.h>

enum {
    FSYNC_EVERY_MS = 1000,
    LATE_FSYNC_MS = 2000,
    WRITE_RETRY_MS = 100,
    /* The first delay after a failed rewrite. It doubles with each failure, up to
     * MOST_REWRITE_DOUBLINGS times, or MOST_DOUBLINGS_WITHOUT_BASE times while the AOF needs a
     * base. */
    REWRITE_RETRY_MS = 1000,
    MOST_REWRITE_DOUBLINGS = 10,
    MOST_DOUBLINGS_WITHOUT_BASE = 2,
    /* If more bytes than this await an fsync, an automatic rewrite first runs a background
     * fsync. */
    MOST_FSYNCED_ON_LOOP = 1 << 20,
    /* The maximum number of files in the manifest. Each failed rewrite can add one. */
    MOST_FILES = 64,
};

/* Writing and fsync */

/* Enters `phase`, and tells the engine whether the AOF is on. */
static void aof_set_phase(struct aof *aof, enum aof_phase phase)
{
    aof->phase = phase;
    aof->state->aof_is_on = phase != AOF_OFF;
}

/* Counts every journaled unit as stored, if the phase allows it. No unit may be pending. */
static void note_stored(struct aof *aof)
{
    struct storage *state = aof->state;
    /* An AOF that was just turned on does not hold up replies for its first base, unless
     * `appendfsync always` promises that a restart finds every acknowledged write. */
    bool is_excused = aof->phase == AOF_NEEDS_BASE && !state->aof_failure && !state->fsync_always;
    if (!aof_awaits_base(aof) || is_excused)
        state->units_stored = state->units_journaled;
}

/* Records why the AOF cannot be written, or clears the failure if `error` is 0. The start and the
 * end of a failure are reported in the server log. */
static void set_error(struct aof *aof, int error)
{
    if (error && !aof->state->aof_failure)
        log_write(LOG_WARNING, "Cannot write the AOF, so writes are refused: %s",
                  files_explain(error));
    else if (!error && aof->state->aof_failure)
        log_write(LOG_WARNING, "The AOF can be written again");
    aof->state->aof_failure = error ? files_explain(error) : NULL;
}

static void drop_pending(struct aof *aof)
{
    aof->sealed = aof->reader.text.selects = 0;
    buffer_clear(&aof->reader.text.out.bytes, BUFFER_KEPT_FOR_STREAM);
}

/* Closes the current file, discards the pending units, and appends to `file` (or -1) from here
 * on. */
static void use_file(struct aof *aof, int file)
{
    if (aof->file >= 0) {
        aof_space_release(aof);
        close(aof->file);
    }
    aof->file = file;
    aof->offset = 0;
    aof->reader.text.db = -1;
    aof->awaiting_fsync = 0;
    drop_pending(aof);
}

/* Stops using the current file, so that a new base has to be written. After a failed fsync the file
 * may have gaps, and a second fsync would succeed without filling them. */
static void give_up_on_file(struct store *store, int error)
{
    struct aof *aof = &store->aof;
    if (store->child.job == CHILD_REWRITE)
        child_cancel(store);
    use_file(aof, -1);
    if (aof_is_current(aof))
        aof_set_phase(aof, AOF_NEEDS_BASE);
    set_error(aof, error);
}

/* Runs fsync on the event loop. Returns 0 or an errno. */
static int fsync_now(struct store *store)
{
    int64_t begun = stall_begin();
    int error = fdatasync(store->aof.file) == 0 ? 0 : errno;
    if (stall_end(store->engine, LATENCY_AOF_FSYNC, begun, "An fsync of the AOF"))
        store->engine->stats.delayed_fsyncs++;
    return error;
}

/* Seals and writes the pending units, and fsyncs them if `with_fsync` is set. Returns 0 or an
 * errno. After a failure the units stay pending, unless a failed fsync may also have lost earlier
 * writes, in which case a new base is needed. */
static int store_pending(struct store *store, bool with_fsync)
{
    struct aof *aof = &store->aof;
    struct buffer *bytes = &aof->reader.text.out.bytes;
    if (bytes->length > aof->sealed)
        seal_write(bytes, aof->sealed, aof->reader.text.selects);
    aof->sealed = bytes->length;
    aof->reader.text.selects = 0;
    if (aof->state->aof_failure)
        lseek(aof->file, (off_t)aof->offset, SEEK_SET);
    int64_t begun = latency_begin(store->engine);
    int error = files_write(aof->file, bytes->data, bytes->length);
    latency_end(store->engine, LATENCY_AOF_WRITE, begun);
    if (!error && with_fsync && (bytes->length > 0 || aof->awaiting_fsync || aof->is_fsyncing)) {
        error = fsync_now(store);
        if (error && (aof->awaiting_fsync || aof->is_fsyncing))
            give_up_on_file(store, error);
    }
    if (error) {
        aof->retry_ms = uv_now(store->loop) + WRITE_RETRY_MS;
        set_error(aof, error);
        return error;
    }
    aof->awaiting_fsync = with_fsync ? 0 : aof->awaiting_fsync + bytes->length;
    aof->offset += bytes->length;
    aof->size += bytes->length;
    drop_pending(aof);
    if (aof_is_current(aof))
        set_error(aof, 0);
    note_stored(aof);
    return 0;
}

static void fsync_on_thread(struct background_job *job)
{
    struct aof *aof = CONTAINER_OF(job, struct aof, fsync_job);
    int64_t begun = clock_read(CLOCK_MONOTONIC);
    aof->fsync_error = fdatasync(aof->fsync_file) == 0 ? 0 : errno;
    aof->fsync_ns = clock_read(CLOCK_MONOTONIC) - begun;
    close(aof->fsync_file);
}

static void on_fsync_done(struct background_job *job)
{
    struct store *store = CONTAINER_OF(job, struct store, aof.fsync_job);
    struct aof *aof = &store->aof;
    aof->is_fsyncing = aof->fsync_is_late = false;
    latency_record(store->engine, LATENCY_AOF_BACKGROUND_FSYNC, aof->fsync_ns);
    if (aof->fsync_error && aof->phase != AOF_OFF && !store->engine->stopped)
        give_up_on_file(store, aof->fsync_error);
    else if (aof->plan == AOF_PLAN_AFTER_FSYNC && aof->phase != AOF_OFF &&
             store->child.job == CHILD_NONE)
        aof_schedule_rewrite(aof);
    if (aof->plan == AOF_PLAN_AFTER_FSYNC)
        aof->plan = AOF_PLAN_NONE;
}

static void fsync_in_background(struct store *store)
{
    struct aof *aof = &store->aof;
    /* The thread gets its own descriptor, so that aof->file can be closed while the fsync runs. */
    if ((aof->fsync_file = fcntl(aof->file, F_DUPFD_CLOEXEC, 0)) < 0)
        return;
    aof->is_fsyncing = true;
    aof->awaiting_fsync = 0;
    aof->fsync_began_ms = uv_now(store->loop);
    background_start(store->loop, &aof->fsync_job, fsync_on_thread, on_fsync_done);
}

static void note_late_fsync(struct store *store)
{
    struct aof *aof = &store->aof;
    if (!aof->is_fsyncing || aof->fsync_is_late ||
        uv_now(store->loop) - aof->fsync_began_ms < LATE_FSYNC_MS)
        return;
    aof->fsync_is_late = true;
    store->engine->stats.delayed_fsyncs++;
    log_write(LOG_WARNING, "An fsync of the AOF has taken over 2 seconds. Until it ends, a loss of "
                           "power would cost more than the last second of writes");
}

/* Rewriting */

/* Switches to a new incremental file, whose writes will follow the new base. If the manifest is
 * full, keeps the old file and records in `after_base` where those writes begin. */
static int switch_file(struct store *store)
{
    struct aof *aof = &store->aof;
    int file, error = aof_is_current(aof) ? store_pending(store, true) : 0;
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
    use_file(aof, file);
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
    int error = store_pending(store, aof->state->fsync_always), file = -1;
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
        use_file(aof, file);
        aof->increment = copy;
        aof->offset = size;
        return 0;
    }
    if (file >= 0)
        close(file);
    /* Either the old or the new manifest may be on disk. They list no file in common, so there is
     * no safe place for the next write. */
    if (in_doubt)
        give_up_on_file(store, error);
    return error;
}

/* Finishes a rewrite: commits the new base unless `error` says that writing it failed, and records
 * the outcome. */
static int conclude_rewrite(struct store *store, int error)
{
    struct aof *aof = &store->aof;
    if (!error && !aof_is_current(aof))
        error = store_pending(store, true);
    if (!error)
        error = aof->after_base ? commit_with_copy(store)
                                : commit_base(store, &aof->increment, &(bool){false});
    else if (!aof_is_current(aof) && aof->file >= 0) /* No manifest lists this file yet. */
        files_remove(store->loop, aof->dir.fd, aof->increment.name);
    if (!error) {
        aof->size = aof->size_after_rewrite = aof_dir_size(&aof->dir, false);
        aof->rewrite_error = 0;
        aof->rewrite_failures = 0;
        aof->rewrites++;
        if (!aof_is_current(aof)) {
            if (aof_awaits_base(aof))
                aof_set_phase(aof, AOF_CURRENT);
            note_stored(aof);
            set_error(aof, 0);
        }
        log_write(LOG_NOTICE, "The AOF has been rewritten");
        aside_single_file_aof(store);
        return 0;
    }

    aof_dir_discard_base(&aof->dir);
    if (!aof_is_current(aof))
        use_file(aof, -1);
    if (error == ECANCELED)
        return error;
    log_write(LOG_WARNING, "Cannot rewrite the AOF: %s", files_explain(error));
    if (!aof_is_current(aof))
        set_error(aof, error);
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
    if (store->aof.phase == AOF_OFF) {
        use_file(&store->aof, -1);
        store->aof.state->aof_failure = NULL;
    }
}

static int rewrite(struct store *store, bool in_background)
{
    struct aof *aof = &store->aof;
    aof->plan = AOF_PLAN_NONE;
    int file, error = aof_open(store);
    if (error || (error = aside_unloaded_aof(store))) {
        if (aof->phase != AOF_OFF)
            set_error(aof, error);
        return aof->rewrite_error = error;
    }
    int64_t begun = stall_begin();
    error = switch_file(store);
    stall_end(store->engine, LATENCY_AOF_REWRITE, begun, "Starting an AOF rewrite");
    if (!error && !(error = aof_dir_create_base(&aof->dir, &file))) {
        if (!in_background) {
            error = rdb_file_write(store, file, RDB_FILE_DATA_ONLY);
            close(file);
        } else if (!(error = child_start(store, CHILD_REWRITE, file, on_child_done))) {
            return 0;
        }
    }
    error = conclude_rewrite(store, error);
    if (aof->phase == AOF_OFF)
        aof->state->aof_failure = NULL;
    return error;
}

int aof_rewrite(struct store *store)
{
    return rewrite(store, true);
}

/* Returns whether the AOF has grown enough for an automatic rewrite. */
static bool has_outgrown_base(const struct store *store)
{
    const struct aof *aof = &store->aof;
    double growth = (double)aof->size * 100 / (double)MAX(aof->size_after_rewrite, 1) - 100;
    return store->config->rewrite_percentage > 0 &&
           aof->size > (uint64_t)store->config->rewrite_min_size &&
           growth >= (double)store->config->rewrite_percentage;
}

/* Turning the AOF on and off */

static void on_unit(struct journal_reader *reader)
{
    struct aof *aof = CONTAINER_OF(reader, struct aof, reader);
    aof->state->units_journaled++;
    aof_space_update(aof);
}

static void turn_on(struct store *store, enum aof_phase phase)
{
    struct aof *aof = &store->aof;
    aof->reader.on_unit = on_unit;
    aof_set_phase(aof, phase);
    journal_add_reader(&store->engine->journal, &aof->reader);
}

int aof_open(struct store *store)
{
    return aof_dir_open(&store->aof.dir, store->loop, store->dir, store->config->appenddirname,
                        store->aof.name);
}

int aof_start(struct store *store)
{
    struct aof *aof = &store->aof;
    const struct manifest *manifest = &aof->dir.manifest;
    if (manifest->count == 0 || manifest->files[manifest->count - 1].is_base) {
        turn_on(store, AOF_NEEDS_BASE);
        int error = rewrite(store, false);
        aof->rewrites = 0;
        return files_is_disk_full(error) ? 0 : error;
    }
    turn_on(store, AOF_CURRENT);
    aside_single_file_aof(store);
    aof->increment = manifest->files[manifest->count - 1];
    aof->file = openat(aof->dir.fd, aof->increment.name, O_RDWR | O_CLOEXEC);
    off_t end = aof->file < 0 ? -1 : lseek(aof->file, 0, SEEK_END);
    if (end < 0)
        return errno;
    /* The previous process may have died before its fsync, so the whole file still needs one. */
    aof->offset = aof->awaiting_fsync = (uint64_t)end;
    aof_apply_settings(store);
    aof->size = aof_dir_size(&aof->dir, false);
    aof->size_after_rewrite = aof_dir_size(&aof->dir, true);
    return 0;
}

static void turn_on_or_off(struct store *store)
{
    struct aof *aof = &store->aof;
    if (store->child.job == CHILD_REWRITE)
        child_cancel(store);
    if (aof_is_current(aof))
        store_pending(store, true);
    use_file(aof, -1);
    aof->state->aof_failure = NULL;
    if (aof->phase == AOF_OFF) {
        turn_on(store, AOF_NEEDS_BASE);
        aof_schedule_rewrite(aof);
    } else {
        journal_remove_reader(&store->engine->journal, &aof->reader);
        aof_set_phase(aof, AOF_OFF);
        aof->plan = AOF_PLAN_NONE;
        note_stored(aof);
    }
}

void aof_note_data_replaced(struct store *store)
{
    struct aof *aof = &store->aof;
    if (aof->phase == AOF_OFF)
        return;
    use_file(aof, -1);
    aof_set_phase(aof, AOF_OBSOLETE);
    aof_schedule_rewrite(aof);
    aof->state->units_journaled++;
}

void aof_apply_settings(struct store *store)
{
    struct aof *aof = &store->aof;
    if ((aof->phase != AOF_OFF) != config_keeps_aof(store->config))
        turn_on_or_off(store);
    bool always = aof->phase != AOF_OFF && store->config->appendfsync == CONFIG_FSYNC_ALWAYS;
    /* Writes made before the switch to `fsync_always` may not be on disk yet. Count them as one
     * more unit, so that replies wait for them. */
    if (always && !aof->state->fsync_always &&
        (aof_awaits_base(aof) || aof->awaiting_fsync || aof->is_fsyncing))
        aof->state->units_journaled++;
    aof->state->fsync_always = always;
}

void aof_before_replies(struct store *store)
{
    struct aof *aof = &store->aof;
    aof_apply_settings(store);
    if (aof->plan == AOF_PLAN_SCHEDULED && store->child.job == CHILD_NONE &&
        !store->engine->loading)
        aof_rewrite(store);
    aof_write(store);
}

void aof_write(struct store *store)
{
    struct aof *aof = &store->aof;
    if (aof->phase == AOF_OFF)
        return;
    if (aof->file < 0) {
        /* The next base will contain the effects of the pending units. */
        drop_pending(aof);
        note_stored(aof);
    } else if ((aof->reader.text.out.bytes.length > 0 || !storage_has_stored_all(aof->state)) &&
               (!aof->state->aof_failure || uv_now(store->loop) >= aof->retry_ms)) {
        store_pending(store, aof->state->fsync_always);
    }
}

void aof_tick(struct store *store)
{
    struct aof *aof = &store->aof;
    uint64_t now = uv_now(store->loop);
    if (aof->state->aof_lacks_room)
        aof_space_reserve(aof, STORAGE_SLACK);
    if (aof->phase == AOF_OFF)
        return;
    note_late_fsync(store);
    if (aof->awaiting_fsync && !aof->is_fsyncing && store->config->appendfsync != CONFIG_FSYNC_NO &&
        now - aof->fsync_began_ms >= FSYNC_EVERY_MS)
        fsync_in_background(store);
    if (store->child.job != CHILD_NONE || now < aof->rewrite_retry_ms || store->engine->loading ||
        !(aof_awaits_base(aof) || (!aof->state->aof_failure && has_outgrown_base(store))))
        return;
    /* A rewrite starts with an fsync that blocks the event loop. Run a background fsync first, so
     * that the blocking one is short. */
    if (!aof->is_fsyncing && aof->awaiting_fsync > MOST_FSYNCED_ON_LOOP && aof_is_current(aof))
        fsync_in_background(store);
    if (!aof->is_fsyncing || !aof_is_current(aof))
        aof_rewrite(store);
    else if (aof->plan == AOF_PLAN_NONE)
        aof->plan = AOF_PLAN_AFTER_FSYNC;
}

bool aof_store_everything(struct store *store)
{
    struct aof *aof = &store->aof;
    aof_apply_settings(store);
    if (aof->phase == AOF_OFF || (aof_is_current(aof) && store_pending(store, true) == 0))
        return true;
    /* A base must not contain half of a script's writes, or a partly loaded full sync. */
    return aof_awaits_base(aof) && !store->engine->busy_script &&
           (store->engine->loading || rewrite(store, false) == 0);
}

void aof_add_bookmark(struct store *store)
{
    struct aof *aof = &store->aof;
    struct buffer *pending = &aof->reader.text.out.bytes;
    struct position position = store->position(store);
    if (!*position.id || !aof_is_current(aof) || pending->length > 0)
        return;
    bookmark_write(pending, &position, aof_dir_size(&aof->dir, false));
    /* The bookmark is optional, so a failure to write it must not leave a torn tail. */
    if (store_pending(store, true) != 0 && aof->file >= 0 &&
        ftruncate(aof->file, (off_t)aof->offset) != 0)
        log_write(LOG_WARNING, "Cannot remove a partial write from the AOF: %s", strerror(errno));
}

void aof_free(struct aof *aof)
{
    use_file(aof, -1);
    buffer_free(&aof->reader.text.out.bytes);
    aof_dir_close(&aof->dir);
}
