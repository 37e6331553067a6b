#include "server/persist/aof/aof_append.h"

#include "server/persist/aof/aof_space.h"
#include "server/persist/aof/seal.h"
#include "server/persist/stall.h"
#include "server/persist/store.h"
#include "server/system/clock.h"
#include "server/system/log.h"

#include <fcntl.h>
#include <unistd.h>

enum { LATE_FSYNC_MS = 2000, WRITE_RETRY_MS = 100 };

void aof_set_phase(struct aof *aof, enum aof_phase phase)
{
    aof->phase = phase;
    aof->state->aof_is_on = phase != AOF_OFF;
    aof->has_fsync_news = true;
}

static void reach_fsync_target(struct aof *aof)
{
    aof->has_fsync_news |= aof->units_fsynced != aof->units_fsync_target;
    aof->units_fsynced = aof->units_fsync_target;
}

void aof_note_fsynced(struct aof *aof)
{
    aof->units_fsync_target = aof->state->units_journaled;
    /* The kernel reports a lost write to only one fsync, which may be the one that still runs. */
    if (!aof->is_fsyncing)
        reach_fsync_target(aof);
}

void aof_note_stored(struct aof *aof)
{
    struct storage *state = aof->state;
    /* An AOF that was just turned on does not hold up replies for its first base, unless
     * `appendfsync always` promises that a restart finds every acknowledged write. */
    bool is_excused = aof->phase == AOF_NEEDS_BASE && !state->aof_failure && !state->fsync_always;
    if (!aof_awaits_base(aof) || is_excused)
        state->units_stored = state->units_journaled;
}

void aof_set_error(struct aof *aof, int error)
{
    if (aof->phase == AOF_OFF)
        return;
    if (error && !aof->state->aof_failure)
        log_write(LOG_WARNING, "Cannot write the AOF, so writes are refused: %s",
                  files_explain(error));
    else if (!error && aof->state->aof_failure)
        log_write(LOG_WARNING, "The AOF can be written again");
    aof->state->aof_failure = error ? files_explain(error) : NULL;
}

void aof_drop_pending(struct aof *aof)
{
    aof->sealed = aof->reader.text.selects = 0;
    buffer_clear(&aof->reader.text.out.bytes, BUFFER_KEPT_FOR_STREAM);
}

void aof_use_file(struct aof *aof, int file)
{
    if (aof->file >= 0) {
        aof_space_release(aof);
        close(aof->file);
    }
    aof->file = file;
    aof->offset = 0;
    aof->stamped_seconds = 0;
    aof->reader.text.db = -1;
    aof->awaiting_fsync = aof->fsynced = aof->fsync_target = 0;
    aof->needs_vouching = false;
    aof_drop_pending(aof);
}

void aof_give_up_on_file(struct store *store, int error)
{
    struct aof *aof = &store->aof;
    if (store->child.job == CHILD_REWRITE)
        child_cancel(store);
    aof_use_file(aof, -1);
    if (aof_is_current(aof))
        aof_set_phase(aof, AOF_NEEDS_BASE);
    aof_set_error(aof, error);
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

/* Records the time before the unsealed bytes, unless they are only a bookmark. */
static void stamp_pending(struct aof *aof)
{
    struct buffer *bytes = &aof->reader.text.out.bytes;
    int64_t seconds = clock_ms() / 1000;
    if (seconds == aof->stamped_seconds || bytes->data[aof->sealed] == '#')
        return;
    timeline_stamp(bytes, aof->sealed, seconds);
    aof->stamped_seconds = seconds;
}

int aof_store_pending(struct store *store, bool with_fsync)
{
    struct aof *aof = &store->aof;
    struct buffer *bytes = &aof->reader.text.out.bytes;
    if (bytes->length > aof->sealed) {
        aof->has_bookmark = false;
        stamp_pending(aof);
        uint64_t unsynced = aof->offset + aof->sealed - aof->fsynced;
        seal_write(bytes, aof->sealed, aof->reader.text.selects, unsynced);
        aof->needs_vouching = unsynced > 0;
    }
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
            aof_give_up_on_file(store, error);
    }
    if (error) {
        aof->retry_ms = uv_now(store->loop) + WRITE_RETRY_MS;
        aof_set_error(aof, error);
        return error;
    }
    aof->awaiting_fsync = with_fsync ? 0 : aof->awaiting_fsync + bytes->length;
    aof->offset += bytes->length;
    aof->size += bytes->length;
    if (with_fsync)
        aof->fsynced = aof->offset;
    if (aof->awaiting_fsync == 0)
        aof_note_fsynced(aof);
    aof_drop_pending(aof);
    if (aof_is_current(aof))
        aof_set_error(aof, 0);
    aof_note_stored(aof);
    return 0;
}

void aof_remove_partial_write(struct aof *aof)
{
    lseek(aof->file, (off_t)aof->offset, SEEK_SET);
    if (ftruncate(aof->file, (off_t)aof->offset) != 0)
        log_write(LOG_WARNING, "Cannot remove a partial write from the AOF: %s", strerror(errno));
    aof->reserved = aof->state->aof_room = 0; /* Truncating has freed the reserved space. */
}

void aof_vouch(struct aof *aof)
{
    if (!aof->needs_vouching || aof->fsynced < aof->offset || aof->state->aof_failure)
        return;
    struct buffer line = {0};
    seal_write(&line, 0, 0, 0);
    aof->needs_vouching = false;
    if (files_write(aof->file, line.data, line.length) == 0) {
        aof->offset += line.length;
        aof->size += line.length;
        aof->awaiting_fsync += line.length;
        aof_space_update(aof);
    } else {
        aof_remove_partial_write(aof);
    }
    buffer_free(&line);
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
    if (!aof->fsync_error) {
        aof->fsynced = MAX(aof->fsynced, aof->fsync_target);
        reach_fsync_target(aof);
    }
    if (aof->fsync_error && aof->phase != AOF_OFF && !store->engine->stopped)
        aof_give_up_on_file(store, aof->fsync_error);
    else if (aof->plan == AOF_PLAN_AFTER_FSYNC && aof->phase != AOF_OFF &&
             store->child.job == CHILD_NONE)
        aof_schedule_rewrite(aof);
    if (aof->plan == AOF_PLAN_AFTER_FSYNC)
        aof->plan = AOF_PLAN_NONE;
}

void aof_fsync_in_background(struct store *store)
{
    struct aof *aof = &store->aof;
    /* The thread gets its own descriptor, so that aof->file can be closed while the fsync runs. */
    if ((aof->fsync_file = fcntl(aof->file, F_DUPFD_CLOEXEC, 0)) < 0)
        return;
    aof->is_fsyncing = true;
    aof->fsync_target = aof->offset;
    aof->units_fsync_target = MAX(aof->units_fsync_target, aof->state->units_stored);
    aof->awaiting_fsync = 0;
    aof->fsync_began_ms = uv_now(store->loop);
    background_start(store->loop, &aof->fsync_job, fsync_on_thread, on_fsync_done);
}

void aof_note_late_fsync(struct store *store)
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
