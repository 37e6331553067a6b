#include "server/replication/full_sync.h"

#include "core/rdb/load.h"
#include "server/persist/stall.h"
#include "server/system/log.h"

#include <inttypes.h>

static bool read_to_check(void *context, uint64_t offset, void *bytes, size_t size)
{
    struct full_sync *full_sync = context;
    full_sync->error = loading_attend(full_sync->store)
                           ? files_read(full_sync->file, offset, bytes, size)
                           : ECANCELED;
    return !full_sync->error;
}

static bool read_to_load(void *context, uint64_t offset, void *bytes, size_t size)
{
    ((struct full_sync *)context)->store->loading.file_bytes = offset;
    return read_to_check(context, offset, bytes, size);
}

/* Returns whether the snapshot was read without a fault. If not, breaks the follower. */
static bool is_usable(struct full_sync *full_sync, const struct rdb_result *result)
{
    struct follower *follower = full_sync->follower;
    const char *problem = full_sync->error ? strerror(full_sync->error)
                          : result->error  ? result->error
                          : result->offset < follower->snapshot_received
                              ? "there are bytes after its end"
                          : result->position.db >= full_sync->store->engine->keyspace.db_count
                              ? "it uses more databases than the 'databases' setting allows"
                              : NULL;
    if (!problem)
        return true;
    struct buffer key = {0};
    buffer_printf(&key, "%s", result->key_length > 0 ? ", key " : "");
    if (result->key_length > 0)
        buffer_append_quoted(&key, result->key, result->key_length);
    follower_break(follower, "its snapshot cannot be loaded: %s (at offset %" PRIu64 "%.*s)",
                   problem, result->offset, (int)key.length, key.data);
    buffer_free(&key);
    return false;
}

/* A stream never changes, so a later snapshot of one that this replica has followed loses nothing.
 */
static bool may_lose_writes(const struct follower *follower)
{
    const struct last_write *last = &follower->team->history.last_write;
    if (strcmp(follower->snapshot_id, last->id) == 0)
        return follower->snapshot_offset < last->offset;
    return follower->judgement != JUDGED_INCLUDED &&
           strcmp(follower->snapshot_id, follower->backlog->id) != 0;
}

static bool rescue_data(struct full_sync *full_sync)
{
    char name[FILES_NAME_SIZE];
    int64_t begun = stall_begin();
    int error = snapshots_rescue(full_sync->store, name);
    stall_end(full_sync->store->engine, LATENCY_SNAPSHOT_RESCUE, begun, "Saving the old data");
    if (error)
        return follower_break(full_sync->follower,
                              "it may lack writes that this server has, and the data here is kept "
                              "because it cannot be saved first: %s",
                              files_explain(error));
    log_write(LOG_WARNING,
              "The primary may lack writes that this server has. Before they are dropped, its %zu "
              "keys have been saved as the snapshot %s",
              keyspace_count(&full_sync->store->engine->keyspace), name);
    return true;
}

/* Checks the snapshot, and saves the existing data first if necessary. Returns whether that data
 * may be dropped. If not, the follower is broken. */
static bool may_drop_data(struct full_sync *full_sync, struct rdb_source source)
{
    struct kept_libraries libraries = {0};
    source.take_library = kept_libraries_collect;
    source.libraries = &libraries;
    struct rdb_result snapshot = rdb_check(&full_sync->store->engine->keyspace, &source);
    kept_libraries_clear(&libraries);
    return is_usable(full_sync, &snapshot) &&
           (!may_lose_writes(full_sync->follower) || rescue_data(full_sync));
}

/* Treats every key as changed, for WATCH, for blocked clients and for the save points. */
static void note_all_keys(struct engine *engine)
{
    for (int db = 0; db < engine->keyspace.db_count; db++) {
        interest_db_replaced(&engine->interests, &engine->keyspace.dbs[db], NULL);
        engine->changes += engine->keyspace.dbs[db].keys.table.count;
    }
}

static void drop_data(struct full_sync *full_sync)
{
    note_all_keys(full_sync->store->engine);
    loading_drop_data(full_sync->store);
}

void full_sync_load(struct full_sync *full_sync)
{
    struct store *store = full_sync->store;
    struct engine *engine = store->engine;
    struct rdb_source source = {read_to_check, full_sync, full_sync->follower->snapshot_received};
    bool was_loading = engine->loading;
    bool has_data = keyspace_count(&engine->keyspace) + engine->kept_libraries.by_name.count > 0;
    loading_begin(store, source.size);
    if (has_data && !may_drop_data(full_sync, source)) {
        engine_set_loading(engine, false);
        return;
    }

    if (store->child.job == CHILD_REWRITE)
        aof_schedule_rewrite(&store->aof);
    child_cancel(store);
    drop_data(full_sync);
    source.read = read_to_load;
    struct rdb_result result = loading_load_rdb(store, source, DB_BEFORE_ALL_DEADLINES);
    if (!is_usable(full_sync, &result)) {
        if (!engine->stopped)
            drop_data(full_sync);
        if (has_data) {
            repl_backlog_reset(full_sync->follower->backlog, NULL, 0);
            full_sync->follower->team->history = (struct history){0};
        }
        engine_set_loading(engine, was_loading || has_data || engine->stopped);
        return;
    }
    note_all_keys(engine);
    engine_set_loading(engine, false);
    follower_adopt_snapshot(full_sync->follower, result.position.db);
    aof_note_data_replaced(store);
    store->snapshots.data_was_replaced = *store->config->save != '\0';
    log_write(LOG_NOTICE, "Loaded %zu keys from the primary", keyspace_count(&engine->keyspace));
}
