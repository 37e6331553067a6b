#include "server/engine/eviction.h"

/* In the units of cold storage's work. It is enough for a few hundred keys. */
enum { WORK_PER_RUN = 16 << 10 };
/* Up to 1/this above `maxmemory`, one large write is paid for in steps, between other commands. */
enum { OVERDRAFT_SHARE = 16 };

struct eviction {
    struct engine *engine;
    struct key key;
};

static void evict(void *context)
{
    struct eviction *eviction = context;
    eviction->engine->stats.evicted_keys++;
    engine_note_removal(eviction->engine, eviction->key.db, eviction->key.name);
    db_evict(&eviction->key);
}

static bool may_evict(const struct engine *engine)
{
    return engine->journal.depth == 0 && !engine->keyspace.only_hides_expired && !engine->loading &&
           !engine->stopped && !engine_disk_has_failed(engine);
}

/* Returns false if nothing more can be freed. */
static bool free_some(struct engine *engine, size_t *work)
{
    struct keyspace *keyspace = &engine->keyspace;
    if (keyspace->trash.count > 0) {
        trash_empty(&keyspace->trash, 1);
        *work += WORK_PER_RUN / 512;
        return true;
    }
    struct eviction eviction = {engine};
    if (!keyspace_seek_victim(keyspace, &eviction.key, work))
        return false;
    if (eviction.key.ref)
        journal_unit(&engine->journal, evict, &eviction);
    return true;
}

bool eviction_run(struct engine *engine)
{
    const struct cold *cold = engine->keyspace.cold;
    size_t work = 0, limit = engine->settings.maxmemory;
    size_t paid_below = MAX(engine->memory_after_eviction, limit + limit / OVERDRAFT_SHARE);
    bool more = cold_calls_for_eviction(cold) && may_evict(engine);
    while (more && (work < WORK_PER_RUN || mem_counted() > paid_below))
        more = free_some(engine, &work) && cold_calls_for_eviction(cold);
    engine->memory_after_eviction = mem_counted();
    return more;
}
