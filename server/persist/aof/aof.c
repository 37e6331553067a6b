#include "server/persist/aof/aof.h"

#include "server/persist/aof/aof_append.h"
#include "server/persist/aof/aof_rewrite.h"
#include "server/persist/aof/aof_space.h"
#include "server/persist/aof/bookmark.h"
#include "server/persist/aside.h"
#include "server/persist/store.h"

#include <fcntl.h>
#include <unistd.h>

enum {
    FSYNC_EVERY_MS = 1000,
    /* If more bytes than this await an fsync, an automatic rewrite first runs a background
     * fsync. */
    MOST_FSYNCED_ON_LOOP = 1 << 20,
    MOST_PENDING_RECORDS = 1 << 20,
};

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
        int error = aof_rewrite_in_foreground(store);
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
    aof->has_bookmark = *store->loaded_position.id;
    return 0;
}

static void turn_on_or_off(struct store *store)
{
    struct aof *aof = &store->aof;
    if (store->child.job == CHILD_REWRITE)
        child_cancel(store);
    if (aof_is_current(aof))
        aof_store_pending(store, true);
    aof_use_file(aof, -1);
    aof->state->aof_failure = NULL;
    if (aof->phase == AOF_OFF) {
        turn_on(store, AOF_NEEDS_BASE);
        aof_schedule_rewrite(aof);
    } else {
        journal_remove_reader(&store->engine->journal, &aof->reader);
        aof_set_phase(aof, AOF_OFF);
        aof->plan = AOF_PLAN_NONE;
        aof_note_stored(aof);
    }
}

void aof_note_data_replaced(struct store *store)
{
    struct aof *aof = &store->aof;
    if (aof->phase == AOF_OFF)
        return;
    aof_use_file(aof, -1);
    aof_set_phase(aof, AOF_OBSOLETE);
    aof_schedule_rewrite(aof);
    aof->state->units_journaled++;
}

void aof_note_files_lost(struct store *store)
{
    if (store->aof.phase != AOF_OFF)
        aof_give_up_on_file(store, ENOENT);
}

bool aof_make_durable(struct store *store)
{
    return aof_is_current(&store->aof) && aof_store_pending(store, true) == 0;
}

void aof_add_record(struct store *store, const struct slice *words, size_t count)
{
    MEM_UNCOUNTED_IN_SCOPE();
    struct aof *aof = &store->aof;
    struct reply *out = &aof->reader.text.out;
    reply_array(out, count);
    for (size_t i = 0; i < count; i++)
        reply_bulk(out, words[i].data, words[i].length);
    if (out->bytes.length > MOST_PENDING_RECORDS) /* One command can add any number. */
        aof_write(store);
    aof_space_update(aof);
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

/* While the server replicates, each write ends with its position, so that a crash does not lose it.
 */
static void write_with_bookmark(struct store *store)
{
    struct aof *aof = &store->aof;
    struct buffer *pending = &aof->reader.text.out.bytes;
    bool is_due = pending->length > 0 || !aof->has_bookmark;
    if (!store->replicates || !is_due || !aof_is_current(aof) || aof->sealed > 0 ||
        aof->state->aof_failure || aof->state->aof_lacks_room)
        return;
    struct position position = store->position(store);
    if (!*position.id)
        return;
    bookmark_write(pending, &position, aof->size);
    aof->has_bookmark = aof_store_pending(store, aof->state->fsync_always) == 0;
}

void aof_before_replies(struct store *store)
{
    struct aof *aof = &store->aof;
    aof_apply_settings(store);
    if (aof->plan == AOF_PLAN_SCHEDULED && store->child.job == CHILD_NONE &&
        !store->engine->loading)
        aof_rewrite(store);
    write_with_bookmark(store);
    aof_write(store);
}

void aof_write(struct store *store)
{
    struct aof *aof = &store->aof;
    if (aof->phase == AOF_OFF)
        return;
    if (aof->file < 0) {
        /* The next base will contain the effects of the pending units. */
        aof_drop_pending(aof);
        aof_note_stored(aof);
    } else if ((aof->reader.text.out.bytes.length > 0 || !storage_has_stored_all(aof->state)) &&
               (!aof->state->aof_failure || uv_now(store->loop) >= aof->retry_ms)) {
        aof_store_pending(store, aof->state->fsync_always);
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
    aof_note_late_fsync(store);
    grace_tick(&store->grace);
    if (!aof->is_fsyncing && now - aof->fsync_began_ms >= FSYNC_EVERY_MS) {
        aof_vouch(aof);
        if (aof->awaiting_fsync && store->config->appendfsync != CONFIG_FSYNC_NO)
            aof_fsync_in_background(store);
    }
    if (store->child.job != CHILD_NONE || now < aof->rewrite_retry_ms || store->engine->loading ||
        !(aof_awaits_base(aof) || (!aof->state->aof_failure && aof_rewrite_is_due(store))))
        return;
    /* A rewrite starts with an fsync that blocks the event loop. Run a background fsync first, so
     * that the blocking one is short. */
    if (!aof->is_fsyncing && aof->awaiting_fsync > MOST_FSYNCED_ON_LOOP && aof_is_current(aof))
        aof_fsync_in_background(store);
    if (!aof->is_fsyncing || !aof_is_current(aof))
        aof_rewrite(store);
    else if (aof->plan == AOF_PLAN_NONE)
        aof->plan = AOF_PLAN_AFTER_FSYNC;
}

bool aof_store_everything(struct store *store)
{
    struct aof *aof = &store->aof;
    aof_apply_settings(store);
    spill_base_check_file(store);
    if (aof->phase == AOF_OFF)
        return true;
    if (aof_make_durable(store)) {
        aof_vouch(aof);
        if (aof_store_pending(store, true) == 0)
            return true;
    }
    /* A base must not contain half of a script's writes, or a partly loaded full sync. */
    return aof_awaits_base(aof) && !store->engine->busy_script &&
           (store->engine->loading || aof_rewrite_in_foreground(store) == 0);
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
    if (aof_store_pending(store, true) != 0 && aof->file >= 0)
        aof_remove_partial_write(aof);
}

void aof_free(struct aof *aof)
{
    aof_use_file(aof, -1);
    buffer_free(&aof->reader.text.out.bytes);
    aof_dir_close(&aof->dir);
}
