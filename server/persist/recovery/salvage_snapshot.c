/* A snapshot has no marks to resume at, and the bytes of a value can look like keys. So the only
 * safe way past damage is by the lengths, and only if they lead exactly to the snapshot's end. */
#include "server/persist/recovery/salvage_snapshot.h"

#include "core/rdb/load.h"
#include "server/persist/aof/seal.h"
#include "server/persist/losses.h"
#include "server/persist/recovery/databases.h"
#include "server/persist/store.h"
#include "server/system/log.h"

#include <inttypes.h>

enum { TRANSFER_MARK_SIZE = 40, SHOWN_BYTES = 200 };

/* The context of the rdb_source. */
struct reading {
    struct datafile *file;
    bool has_failed;
};

static bool read_bytes(void *context, uint64_t offset, void *bytes, size_t size)
{
    return datafile_read(((struct reading *)context)->file, offset, bytes, size);
}

static const char *use_spill_file(void *context, struct rdb_spill_file named)
{
    struct reading *reading = context;
    struct store *store = reading->file->store;
    bool is_first = store->spill.file < 0;
    const char *problem = spill_base_adopt_file(store, named);
    /* The fault is then the scratch disk's, and giving up on the base would lose good data. */
    if (problem && is_first)
        reading->has_failed = !log_fatal("cannot load %s: %s", reading->file->path, problem);
    return problem;
}

static void report_flaw(void *context, const struct rdb_flaw *flaw)
{
    const struct datafile *file = ((struct reading *)context)->file;
    struct buffer what = {0};
    if (flaw->place == RDB_FLAW_IN_PART)
        buffer_printf(&what, "a node, field or member after the first %" PRIu64 " kept items of ",
                      flaw->items_before);
    if (flaw->place == RDB_FLAW_IN_OTHER_RECORD) {
        buffer_printf(&what, "a library, a script or an auxiliary field");
    } else {
        buffer_printf(&what, "the key ");
        buffer_append_quoted(&what, flaw->key.data, MIN(flaw->key.length, SHOWN_BYTES));
        buffer_printf(&what, " in database %d", flaw->db);
    }
    losses_report(file->store, "%.*s, before offset %" PRIu64 " of %s (%s)", (int)what.length,
                  what.data, flaw->offset, file->path, flaw->cause);
    buffer_free(&what);
}

static const char *ignore_spill_file(void *context, struct rdb_spill_file named)
{
    (void)context, (void)named;
    return NULL;
}

static void ignore_flaw(void *context, const struct rdb_flaw *flaw)
{
    (void)context, (void)flaw;
}

static bool is_end_of_file(const struct datafile *file, uint64_t offset)
{
    return offset == file->size || file->size - offset == TRANSFER_MARK_SIZE;
}

static bool lengths_lead_to_end(struct datafile *file)
{
    struct rdb_source source = {datafile_read, file, file->size,
                                .use_spill_file = ignore_spill_file, .note_flaw = ignore_flaw};
    struct rdb_result result = rdb_check(&file->store->engine->keyspace, &source);
    file->store->loading.file_bytes = 0;
    if (file->error != ECANCELED) /* The load will meet a failed read again, and report it. */
        file->error = 0;
    return (!result.error || result.error == rdb_wrong_checksum) &&
           is_end_of_file(file, result.offset);
}

static void report_rest(const struct datafile *file, const struct rdb_result *result, uint64_t stop)
{
    struct buffer name = {0};
    if (result->key_length > 0)
        buffer_append_quoted(&name, result->key, result->key_length);
    else
        buffer_printf(&name, "the damage");
    losses_report(file->store,
                  "every key from %.*s on (offset %" PRIu64 " of %" PRIu64 " in %s: %s)",
                  (int)name.length, name.data, stop, file->size, file->path,
                  file->error ? strerror(file->error) : result->error);
    buffer_free(&name);
    if (result->keys > 0)
        losses_doubt(file->store, file->path, "no checksum covers the keys before the damage");
}

bool salvage_snapshot(struct datafile *file, int64_t now, bool may_have_commands, uint64_t *end)
{
    struct store *store = file->store;
    struct reading reading = {file};
    struct rdb_source source = {read_bytes, &reading, file->size,
                                .use_spill_file = file->dir == store->dir ? NULL : use_spill_file,
                                .note_flaw = lengths_lead_to_end(file) ? report_flaw : NULL};
    timeline_note_snapshot(&store->timeline, file);
    struct rdb_result result = loading_load_rdb(store, source, now);
    uint64_t stop = MIN(result.offset, file->size);
    *end = may_have_commands ? stop : file->size;
    if (reading.has_failed || file->error == ECANCELED)
        return !reading.has_failed;
    if (!databases_suffice_for_snapshot(file, &result))
        return false;
    if (result.error == rdb_wrong_checksum) {
        losses_doubt(store, file->path,
                     "its checksum is wrong, so any of its keys may have changed");
    } else if (result.error) {
        *end = may_have_commands ? seal_next_good(file, stop, 0) : file->size;
        report_rest(file, &result, stop);
    } else if (!may_have_commands && !is_end_of_file(file, stop)) {
        losses_report(store,
                      "%" PRIu64 " bytes of %s from offset %" PRIu64
                      " (they follow the snapshot's end)",
                      file->size - stop, file->path, stop);
    }
    return true;
}
