#include "server/engine/upkeep.h"

#include "core/base/heap.h"
#include "core/base/mem.h"
#include "server/engine/eviction.h"
#include "server/engine/waiting/waiters.h"

enum {
    LEAST_SLICE_NS = 200 * NS_PER_US,
    MOST_SLICE_NS = 4 * NS_PER_MS,
    BUSY_SHARE = 4, /* A slice may last 1/BUSY_SHARE of the time spent on commands. */
    EXPIRED_PER_STEP = 128,
    FREED_PER_STEP = 512,
    CALM_SHARE = 10, /* The server is busy if commands take 1/CALM_SHARE of the time or more. */
    PURGE_AFTER_COMPRESSED = 1 << 20,
    PURGE_FROM_BYTES = 4 << 20,
    PURGE_NS_PER_SECOND = NS_PER_SECOND / 20, /* The average time allowed for purging. */
};

struct expiry {
    struct keyspace *keyspace;
    int64_t now;
    bool more;
};

static void expire_some(void *context)
{
    struct expiry *expiry = context;
    expiry->more = keyspace_expire_some(expiry->keyspace, expiry->now, EXPIRED_PER_STEP);
}

static void expire_step(struct upkeep *upkeep, struct engine *engine, struct expiry *expiry)
{
    journal_unit(&engine->journal, expire_some, expiry);
    upkeep->expiry_debt -=
        expiry->more ? MIN(upkeep->expiry_debt, EXPIRED_PER_STEP) : upkeep->expiry_debt;
}

/* Makes expiry keep up with writes, however short the slices are. `expiry_debt` is a number of keys
 * to expire, and grows by two for each expiry time that is set while expired keys are waiting. This
 * expires keys until the debt is back at its earlier size, or at the size of this addition if that
 * is larger. So a single burst is left to ordinary slices, and only writes that go on have to wait.
 */
static void keep_up_with_writes(struct upkeep *upkeep, struct engine *engine, struct expiry *expiry)
{
    size_t added = 2 * engine->keyspace.deadlines_set, most_debt = MAX(upkeep->expiry_debt, added);
    engine->keyspace.deadlines_set = 0;
    upkeep->expiry_debt += added;
    do
        expire_step(upkeep, engine, expiry);
    while (upkeep->expiry_debt > most_debt);
}

/* Expires keys, empties the trash and gives free pages back to the system, for one time slice.
 * Returns true if work remains. */
static bool run_slice(struct upkeep *upkeep, struct engine *engine, int64_t busy_ns)
{
    struct keyspace *keyspace = &engine->keyspace;
    if (keyspace->soonest == INT64_MAX && keyspace->trash.count == 0 && !heap_has_work())
        return false;

    int64_t now = engine_now_ns(engine), start = now;
    int64_t slice_ns = MIN(MAX(busy_ns / BUSY_SHARE, LEAST_SLICE_NS), MOST_SLICE_NS);
    struct expiry expiry = {keyspace, start / NS_PER_MS};
    keep_up_with_writes(upkeep, engine, &expiry);
    while (expiry.more || keyspace->trash.count > 0 || heap_has_work()) {
        if (now < start || now - start > slice_ns)
            return true;
        if (expiry.more)
            expire_step(upkeep, engine, &expiry);
        trash_empty(&keyspace->trash, FREED_PER_STEP);
        int64_t before = engine_now_ns(engine);
        heap_step();
        now = engine_now_ns(engine);
        upkeep->purge_ns += upkeep->purging ? MIN(MAX(now - before, 0), NS_PER_MS) : 0;
    }
    return false;
}

/* Compresses and spills for one time slice. Returns true if work remains. Does nothing while there
 * is trash, since emptying the trash may free enough memory. */
static bool work_on_cold_data(struct engine *engine, int64_t busy_ns)
{
    struct cold *cold = engine->keyspace.cold;
    cold_begin_turn(cold);
    heap_pause_huge_pages(cold_is_in_burst(cold)); /* Compressed values fill the heap slowly. */
    if (engine->keyspace.trash.count > 0 || !cold_work(cold))
        return false;
    int64_t start = engine_now_ns(engine), longer = MAX(MIN(busy_ns, NS_PER_MS), LEAST_SLICE_NS);
    while (cold_work(cold)) {
        int64_t now = engine_now_ns(engine);
        if (now < start || now - start > (cold_is_behind(cold) ? longer : LEAST_SLICE_NS))
            return true;
    }
    return false;
}

void upkeep_tick(struct upkeep *upkeep, struct engine *engine, int64_t ms)
{
    cold_tick(engine->keyspace.cold, ms, upkeep->busy_ns >= ms * NS_PER_MS / CALM_SHARE);
    upkeep->busy_ns = 0;
    if (engine->settings.evicts)
        cold_note_key_count(engine->keyspace.cold, keyspace_count(&engine->keyspace));
}

bool upkeep_run(struct upkeep *upkeep, struct engine *engine, int64_t busy_ns)
{
    int64_t begun = latency_begin(engine);
    bool more = run_slice(upkeep, engine, busy_ns);
    latency_end(engine, LATENCY_EXPIRY, begun);
    upkeep->busy_ns += busy_ns;
    begun = latency_begin(engine);
    more |= work_on_cold_data(engine, busy_ns);
    more |= engine->settings.evicts && eviction_run(engine);
    latency_end(engine, LATENCY_COMPRESSION, begun);
    /* Serve the waiters that were blocked on a stream that has just expired. */
    if (engine->interests.ready.first && !engine->loading)
        waiters_serve(engine, engine_now_ns(engine));
    return more;
}

/* Some resident memory is always unused, in holes too small to return to the system. So another
 * purge is worthwhile only once there is clearly more unused memory, or enough has been freed or
 * compressed to merge those holes. */
void upkeep_consider_purge(struct upkeep *upkeep, const struct engine *engine, size_t resident,
                           size_t buffers)
{
    upkeep->purge_ns = MAX(upkeep->purge_ns - PURGE_NS_PER_SECOND, 0);
    if (heap_has_work())
        return;
    size_t used = mem_used() + buffers;
    size_t unused = resident - MIN(resident, used), worthwhile = PURGE_FROM_BYTES + used / 16;
    upkeep->unused = upkeep->purging ? unused : MIN(upkeep->unused, unused);
    bool has_grown =
        unused >= worthwhile && (unused >= upkeep->unused + worthwhile ||
                                 mem_freed_ever() - upkeep->freed_ever > upkeep->used / 16);
    uint64_t compressed_ever = cold_stats(engine->keyspace.cold)->background_bytes;
    bool has_compressed_all =
        compressed_ever - upkeep->compressed_ever >= MAX(PURGE_AFTER_COMPRESSED, used / 32) &&
        cold_is_settled(engine->keyspace.cold);
    upkeep->purging = engine->keyspace.trash.count == 0 && upkeep->purge_ns == 0 &&
                      (has_grown || has_compressed_all);
    if (!upkeep->purging)
        return;
    upkeep->used = used;
    upkeep->compressed_ever = compressed_ever;
    upkeep->freed_ever = mem_freed_ever();
    heap_purge_begin();
}
