#include "server/persist/snapshot.h"

#include "core/rdb/save.h"
#include "server/persist/aside.h"
#include "server/persist/files.h"
#include "server/persist/rdb_file.h"
#include "server/persist/stall.h"
#include "server/persist/store.h"
#include "server/system/clock.h"
#include "server/system/log.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define RESCUE_LABEL "rescued"

enum {
    RETRY_MS = 2000,
    /* Changes to a directory within this time of each other may leave the same modification time.
     */
    COARSEST_FILE_TIME_MS = 2000,
    /* How long nothing must be spilled before the server log says that a rest is over. */
    REST_REPORTED_FOR_MS = 10 * 60 * 1000,
};

static bool has_default_save_points(const struct store *store)
{
    return strcmp(store->config->save, CONFIG_DEFAULT_SAVE) == 0;
}

bool snapshots_would_rest(const struct store *store)
{
    return config_keeps_aof(store->config) && has_default_save_points(store);
}

bool snapshots_are_resting(const struct store *store)
{
    return snapshots_would_rest(store) && aof_is_current(&store->aof) &&
           spill_bytes_in_use(store) > 0;
}

/* Tells the engine and the server log whether the save points rest. */
static void report_rest(struct store *store, int64_t now)
{
    struct snapshots *snapshots = &store->snapshots;
    store->engine->storage.snapshots_rest = snapshots_are_resting(store);
    if (store->engine->storage.snapshots_rest) {
        if (!snapshots->rested_ms)
            log_write(LOG_NOTICE,
                      "The default save points rest whenever jobs are spilled, since the AOF has "
                      "the data. SAVE and BGSAVE still write %s",
                      store->config->dbfilename);
        snapshots->rested_ms = now;
    } else if (snapshots->rested_ms &&
               (store->aof.phase == AOF_OFF || !has_default_save_points(store) ||
                now - snapshots->rested_ms >= REST_REPORTED_FOR_MS)) {
        log_write(LOG_NOTICE, "The save points no longer rest");
        snapshots->rested_ms = 0;
    }
}

/* A server that started without files holds no lock on the AOF. Before it saves, it takes that
 * lock, to mark the AOF as outdated. Returns false if the AOF has another server's writes, which
 * the new snapshot would lack. */
static bool reclaim_aof(struct store *store)
{
    const struct config *config = store->config;
    struct aof_dir *dir = &store->aof.dir;
    uint64_t size = store->snapshots.released_aof_size;
    if (dir->is_open || (size == 0 && *config->save))
        return true;
    struct pairing pairing = manifest_read_pairing(config->appenddirname, store->aof.name);
    if (pairing.is_outdated || strcmp(pairing.snapshot_name, config->dbfilename) != 0)
        return true;
    if (aof_open(store) ||
        manifest_read(&dir->manifest, config->appenddirname, dir->prefix, &(size_t){0}) ||
        aof_dir_size(dir, false) != size)
        aof_dir_close(dir);
    return dir->is_open;
}

static int create(struct store *store, int *file)
{
    char temporary[FILES_NAME_SIZE];
    store->snapshots.changes_at_fork = store->engine->changes;
    store->snapshots.data_was_replaced = false;
    store->snapshots.aof_was_current = aof_is_current(&store->aof);
    store->snapshots.aof_size_at_fork = store->aof.size + store->aof.reader.text.out.bytes.length;
    if (!files_lock(store->dir, store->config->dbfilename))
        return FILES_IN_USE;
    if (!reclaim_aof(store)) {
        files_unlock(store->dir, store->config->dbfilename);
        return FILES_IN_USE;
    }
    return files_create(store->dir, files_temporary(store->config->dbfilename, temporary), file);
}

bool snapshots_is_foreign(const struct store *store)
{
    uint64_t id = pairing_examine(store->dir, store->config->dbfilename).id;
    return id != store->snapshots.id && id != PAIRING_NO_SNAPSHOT;
}

/* Writes a pairing to the manifest, if there is an AOF and the pairing is news. Once the manifest
 * says that the AOF is outdated, later snapshots are no news: the time of the first one stays. */
static int store_pairing(struct store *store, const struct pairing *pairing)
{
    struct aof_dir *dir = &store->aof.dir;
    const struct pairing *old = &dir->manifest.pairing;
    bool stays_outdated = pairing->is_outdated && old->is_outdated && old->covered_count == 0 &&
                          pairing->outdated_at == old->outdated_at;
    return dir->manifest.count == 0 || stays_outdated || pairing_equal(pairing, old)
               ? 0
               : aof_dir_pair(dir, pairing);
}

/* Returns a pairing that covers the present snapshot. Unless `newer` is NULL, that snapshot makes
 * it outdated. */
static struct pairing present_pairing(const struct store *store, const struct snapshot_facts *newer)
{
    struct pairing pairing = pairing_with(store->config->dbfilename, store->snapshots.id);
    pairing.covered[0].from_size =
        pairing_size_needed(&store->aof.dir.manifest.pairing, store->snapshots.id);
    if (newer) {
        pairing.is_outdated = true;
        pairing.outdated_at = aof_dir_size(&store->aof.dir, false);
        pairing.outdated_since_ms = newer->created_ms;
    }
    return pairing;
}

void snapshots_pair(struct store *store, const struct snapshot_facts *newer)
{
    struct pairing pairing = present_pairing(store, newer);
    pairing.covered_count = !newer;
    int error = store_pairing(store, &pairing);
    if (error)
        log_write(LOG_WARNING, "Cannot write the AOF's manifest: %s", files_explain(error));
}

/* Renames a new snapshot into place, in the steps that pairing.h describes. */
static int put_in_place(struct store *store, const char *temporary)
{
    struct snapshots *snapshots = &store->snapshots;
    struct snapshot_facts coming = pairing_examine(store->dir, temporary);
    const struct snapshot_facts *newer = snapshots->aof_was_current ? NULL : &coming;
    uint64_t id = coming.id;
    struct pairing meanwhile = present_pairing(store, newer);
    if (!newer)
        meanwhile.covered[meanwhile.covered_count++] =
            (struct covered){id, snapshots->aof_size_at_fork};
    int error = id <= PAIRING_UNREADABLE_SNAPSHOT ? EIO : store_pairing(store, &meanwhile);
    if (error || (error = aside_snapshot(store, true)) ||
        (error = files_rename(store->loop, store->dir, temporary, store->config->dbfilename)))
        return error;
    snapshots->id = id;
    if (!(error = files_sync_dir(store->dir)))
        snapshots_pair(store, newer);
    return error;
}

/* Finishes a save: renames the new file into place unless `error` says that writing it failed, and
 * records the outcome. */
static int conclude(struct store *store, int error)
{
    struct snapshots *snapshots = &store->snapshots;
    const char *name = store->config->dbfilename;
    char temporary[FILES_NAME_SIZE];
    files_temporary(name, temporary);
    int64_t begun = stall_begin();
    if (!error)
        error = put_in_place(store, temporary);
    stall_end(store->engine, LATENCY_SNAPSHOT_RENAME, begun, "Putting a new snapshot in place");
    if (error && error != FILES_IN_USE)
        files_remove(store->loop, store->dir, temporary);
    if (error == ECANCELED)
        return error;

    store->engine->storage.snapshot_failure = error ? files_explain(error) : NULL;
    store->engine->storage.snapshot_met_bad_block = error == RDB_UNREADABLE;
    snapshots->tried_ms = clock_ms();
    report_rest(store, snapshots->tried_ms);
    if (error) {
        log_write(LOG_WARNING, "Cannot save %s: %s", name, files_explain(error));
        return error;
    }
    snapshots->changes_saved = snapshots->changes_at_fork;
    snapshots->saved_ms = snapshots->tried_ms;
    snapshots->count++;
    log_write(LOG_NOTICE, "Saved %s", name);
    return 0;
}

static int save_as(struct store *store, enum rdb_file_kind kind)
{
    /* With the AOF off, a rewrite under way would end after this snapshot, but have older data. */
    if (store->child.job == CHILD_REWRITE && !store->engine->storage.aof_is_on) {
        child_cancel(store);
        aof_schedule_rewrite(&store->aof);
    }
    int file, error = create(store, &file);
    if (!error) {
        error = rdb_file_write(store, file, kind);
        close(file);
    }
    return conclude(store, error);
}

int snapshots_save(struct store *store)
{
    return save_as(store, RDB_FILE_SNAPSHOT);
}

static void on_child_done(struct store *store, int error)
{
    store->snapshots.last_seconds = (clock_ms() - store->child.started_ms) / 1000;
    conclude(store, error);
}

int snapshots_save_in_background(struct store *store)
{
    store->snapshots.scheduled = false;
    int file, error = create(store, &file);
    if (!error)
        error = child_start(store, RDB_FILE_SNAPSHOT, file, on_child_done);
    return error ? conclude(store, error) : 0;
}

int snapshots_rescue(struct store *store, char name[FILES_NAME_SIZE])
{
    char temporary[FILES_NAME_SIZE];
    files_dated(store->dir, RESCUE_LABEL, store->config->dbfilename, name);
    int file, error = files_create(store->dir, files_temporary(name, temporary), &file);
    if (error)
        return error;
    error = rdb_file_write(store, file, RDB_FILE_DATA_ONLY);
    close(file);
    if (error || (error = files_rename(store->loop, store->dir, temporary, name))) {
        files_remove(store->loop, store->dir, temporary);
        return error;
    }
    return files_sync_dir(store->dir);
}

size_t snapshots_count_rescue_files(struct store *store)
{
    struct snapshots *snapshots = &store->snapshots;
    struct stat status;
    int64_t modified_ms = fstat(store->dir, &status) == 0 ? files_modified_ms(&status) : 0;
    bool has_settled = clock_ms() - modified_ms > COARSEST_FILE_TIME_MS;
    size_t count;
    /* The directory may be shared and large, so it is listed only if it may have changed. */
    if ((modified_ms == 0 || modified_ms != snapshots->rescue_files_dir_ms) &&
        files_count_dated(store->dir, RESCUE_LABEL, store->config->dbfilename, &count) == 0) {
        snapshots->rescue_files = count;
        snapshots->rescue_files_dir_ms = has_settled ? modified_ms : 0;
    }
    return snapshots->rescue_files;
}

static bool save_point_reached(const struct store *store, int64_t now)
{
    for (char *at = store->config->save; *at;) {
        int64_t seconds = strtoll(at, &at, 10);
        uint64_t changes = strtoull(at, &at, 10);
        if (store->engine->changes - store->snapshots.changes_saved >= changes &&
            (now - store->snapshots.saved_ms) / 1000 >= seconds)
            return true;
    }
    return false;
}

static bool is_due(const struct store *store, int64_t now)
{
    const struct snapshots *snapshots = &store->snapshots;
    /* The rewrite after a full sync goes first, because the save points may rest once it is done.
     */
    bool rewrite_is_next = aof_awaits_base(&store->aof) && store->aof.plan == AOF_PLAN_SCHEDULED;
    if (!*store->config->save || snapshots_are_resting(store) || rewrite_is_next)
        return false;
    return snapshots->data_was_replaced ||
           (store->engine->storage.snapshot_failure ? now - snapshots->tried_ms >= RETRY_MS
                                                    : save_point_reached(store, now));
}

void snapshots_tick(struct store *store)
{
    int64_t now = clock_ms();
    if (store->engine->loading)
        return;
    report_rest(store, now);
    if (store->child.job == CHILD_NONE && (store->snapshots.scheduled || is_due(store, now)))
        snapshots_save_in_background(store);
}

void snapshots_after_flushall(struct store *store, bool in_transaction)
{
    if (store->child.job == CHILD_SNAPSHOT)
        child_cancel(store);
    if (*store->config->save && in_transaction)
        store->snapshots.scheduled = true; /* Saving here would store half a transaction. */
    else if (*store->config->save)
        /* Omit the replication position, because the FLUSHALL is not in the replication stream
         * yet. */
        save_as(store, RDB_FILE_DATA_ONLY);
}
