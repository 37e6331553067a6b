#include "server/engine/engine.h"

#include "core/base/hash.h"
#include "core/base/heap.h"
#include "core/base/mem.h"
#include "server/engine/handouts.h"
#include "server/engine/room.h"

/* Over `maxmemory`, about FREED_PER_WRITE allocations are freed from the trash before each
 * write. */
enum { FREED_PER_WRITE = 512, LEAST_WORKERS_ROOM = 8 << 20 };

void engine_note_removal(struct engine *engine, struct db *db, struct slice name)
{
    engine->changes++;
    interest_key_changed(&engine->interests, &(struct key){db, name, hash_of(name), NULL});
    journal_begin(&engine->journal, db->index, 2);
    journal_word(&engine->journal, slice_of("DEL"));
    journal_word(&engine->journal, name);
}

static void on_expiry(struct db *db, struct slice name, void *context)
{
    struct engine *engine = context;
    engine->stats.expired_keys++;
    engine_note_removal(engine, db, name);
}

void engine_init(struct engine *engine, const struct host *host, int db_count)
{
    *engine = (struct engine){.host = host};
    keyspace_init(&engine->keyspace, db_count);
    engine->keyspace.on_expiry = on_expiry;
    engine->keyspace.context = engine;
    users_put(&engine->users, engine->default_user = users_new_default());
    interests_init(&engine->interests, db_count);
}

size_t engine_workers_room(const struct engine_settings *settings)
{
    return settings->fits_machine ? settings->machine_memory / 16
                                  : MAX(settings->maxmemory / 2, LEAST_WORKERS_ROOM);
}

void engine_configure(struct engine *engine, const struct engine_settings *settings)
{
    engine->settings = *settings;
    engine->memory_after_eviction = mem_counted();
    keyspace_limit_lists(&engine->keyspace, settings->list_max_listpack_size);
    /* Workers that have reached the top ceiling must still be able to fetch a job. */
    size_t for_workers = settings->maxmemory + engine_workers_room(settings) + ROOM_AT_LEAST;
    cold_configure(engine->keyspace.cold,
                   &(struct cold_settings){
                       .compresses = settings->compresses,
                       .spills = settings->spills,
                       .evicts = settings->evicts,
                       .memory_limit = settings->maxmemory,
                       .memory_target = settings->memory_target,
                       .machine_memory = settings->machine_memory,
                       .most_with_fetches = MAX(for_workers, settings->machine_memory / 4 * 3),
                       .uncompressed_at_ends = settings->uncompressed_chunks,
                   });
    engine->keyspace.map_limits[ENTRY_HASH] = settings->hash;
    engine->keyspace.map_limits[ENTRY_SET] = settings->set;
    engine->keyspace.map_limits[ENTRY_ZSET] = settings->zset;
    engine->keyspace.map_limits[ENTRY_HASH].cold = engine->keyspace.cold;
    engine->keyspace.map_limits[ENTRY_ZSET].cold = engine->keyspace.cold;
    engine->keyspace.stream_limits = settings->stream;
    slowlog_trim(&engine->slowlog, settings->slowlog_max_len);
    denial_log_trim(&engine->denials, settings->denials_kept);
}

void engine_free(struct engine *engine)
{
    slowlog_trim(&engine->slowlog, 0);
    denial_log_trim(&engine->denials, 0);
    for (enum latency_event event = 0; event < LATENCY_EVENTS; event++)
        latency_forget(&engine->latency, event);
    users_free(&engine->users);
    mem_free(engine->monitors.sessions);
    kept_scripts_clear(&engine->kept_scripts);
    kept_libraries_clear(&engine->kept_libraries);
    channels_free(&engine->channels);
    journal_free(&engine->journal);
    while (engine->returns.first)
        handouts_free(&engine->returns, CONTAINER_OF(engine->returns.first, struct handouts, link));
    command_table_free(&engine->commands);
    interests_free(&engine->interests, engine->keyspace.db_count);
    keyspace_free(&engine->keyspace);
}

bool engine_make_room(struct engine *engine)
{
    struct trash *trash = &engine->keyspace.trash;
    if (!engine_is_over_limit(engine))
        return true;
    /* While there is trash, the write is allowed: it will free as much trash as it allocates. It is
     * also allowed while strings can be evicted, since eviction then frees that memory. */
    trash_empty(trash, FREED_PER_WRITE);
    return trash->count > 0 || cold_has_more_to_evict(engine->keyspace.cold) ||
           cold_make_room(engine->keyspace.cold);
}

size_t engine_room_below_top(const struct engine *engine)
{
    size_t most = engine->settings.maxmemory + engine_workers_room(&engine->settings);
    return engine->settings.maxmemory == 0 ? SIZE_MAX : most - MIN(most, mem_counted());
}

void engine_set_loading(struct engine *engine, bool loading)
{
    engine->loading = loading;
    engine->memory_after_eviction = mem_counted();
    engine->keyspace.deadlines_set = 0; /* Expiry need not keep pace with a load. */
    cold_set_loading(engine->keyspace.cold, loading);
    heap_pause_huge_pages(loading);
}

void engine_update_expiry(struct engine *engine)
{
    engine->keyspace.only_hides_expired =
        engine->role.is_replica || engine->role.refusal || engine->pause.level != PAUSE_NONE;
}

struct lookup {
    struct key key;
    int64_t now;
};

static void look_up(void *context)
{
    struct lookup *lookup = context;
    lookup->key = db_find(lookup->key.db, lookup->key.name, hash_of(lookup->key.name), lookup->now);
}

struct key engine_find(struct engine *engine, int db, struct slice name, int64_t now)
{
    struct lookup lookup = {{&engine->keyspace.dbs[db], name}, now};
    journal_unit(&engine->journal, look_up, &lookup);
    return lookup.key;
}
