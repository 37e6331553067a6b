#include "server/persist/snapshot.h"

#include "core/rdb/save.h"
#include "server/persist/files.h"
#include "server/persist/rdb_file.h"
#include "server/persist/stall.h"
#include "server/persist/store.h"
#include "server/system/clock.h"
#include "server/system/log.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

enum { RETRY_MS = 2000 };

static int create(struct store *store, int *file)
{
    char temporary[FILES_NAME_SIZE];
    store->snapshots.changes_at_fork = store->engine->changes;
    if (!files_lock(store->dir, store->config->dbfilename))
        return FILES_IN_USE;
    return files_create(store->dir, files_temporary(store->config->dbfilename, temporary), file);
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
    if (!error && !(error = files_rename(store->loop, store->dir, temporary, name)))
        error = files_sync_dir(store->dir);
    stall_end(store->engine, LATENCY_SNAPSHOT_RENAME, begun, "Putting a new snapshot in place");
    if (error && error != FILES_IN_USE)
        files_remove(store->loop, store->dir, temporary);
    if (error == ECANCELED)
        return error;

    store->engine->storage.snapshot_failure = error ? files_explain(error) : NULL;
    store->engine->storage.snapshot_met_bad_block = error == RDB_UNREADABLE;
    snapshots->tried_ms = clock_ms();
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
        error = child_start(store, CHILD_SNAPSHOT, file, on_child_done);
    return error ? conclude(store, error) : 0;
}

static void name_rescue_file(const struct store *store, char name[FILES_NAME_SIZE])
{
    time_t now = time(NULL);
    do {
        char date[32];
        strftime(date, sizeof date, "%Y%m%d-%H%M%S", gmtime_r(&now, &(struct tm){0}));
        snprintf(name, FILES_NAME_SIZE, "rescued-%s-%.200s", date, store->config->dbfilename);
        now++;
    } while (faccessat(store->dir, name, F_OK, 0) == 0);
}

int snapshots_rescue(struct store *store, char name[FILES_NAME_SIZE])
{
    char temporary[FILES_NAME_SIZE];
    name_rescue_file(store, name);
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

void snapshots_tick(struct store *store)
{
    const struct snapshots *snapshots = &store->snapshots;
    if (store->child.job != CHILD_NONE || store->engine->loading)
        return;
    int64_t now = clock_ms();
    bool due = store->engine->storage.snapshot_failure
                   ? *store->config->save && now - snapshots->tried_ms >= RETRY_MS
                   : save_point_reached(store, now);
    if (due || snapshots->scheduled)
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
