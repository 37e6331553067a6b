#include "server/engine/upkeep.h"

#include "core/base/heap.h"
#include "core/base/mem.h"
#include "core/list/spiller.h"
#include "server/engine/waiters.h"

enum {
    LEAST_SLICE_NS = 200 * NS_PER_US,
    BUSY_SHARE = 4, /* A slice may be this part of the clients' time. */
    EXPIRED_PER_STEP = 128,
    FREED_PER_STEP = 512,
    ROUND_MS = 1000,
    CALM_SHARE = 10,             /* Of the time, that commands may take. */
    PACKED_PER_TICK = 256 << 10, /* However busy the server is. */
    OUTRUN_FROM_OWED = 32 << 20,
    PURGE_AFTER_PACKED = 1 << 20,
    PURGE_FROM_BYTES = 4 << 20,
    PURGE_NS_PER_SECOND = NS_PER_SECOND / 20,
};

struct expiry {
    struct keyspace *keyspace;
    int64_t now;
    size_t most;
    bool more;
};

static void expire_some(void *context)
{
    struct expiry *expiry = context;
    expiry->more = keyspace_expire_some(expiry->keyspace, expiry->now, expiry->most);
}

static bool run_slice(struct upkeep *upkeep, struct engine *engine, int64_t busy_ns)
{
    struct keyspace *keyspace = &engine->keyspace;
    /* However short the slice, keys go faster than they can have come. */
    size_t owed = 2 * keyspace->deadlines_set;
    keyspace->deadlines_set = 0;
    if (keyspace->soonest == INT64_MAX && keyspace->trash.count == 0 && !heap_has_work())
        return false;

    int64_t now = engine_now_ns(engine), start = now;
    struct expiry expiry = {keyspace, start / NS_PER_MS, owed};
    journal_unit(&engine->journal, expire_some, &expiry);
    expiry.most = EXPIRED_PER_STEP;
    while (expiry.more || keyspace->trash.count > 0 || heap_has_work()) {
        if (now < start || now - start > MAX(busy_ns / BUSY_SHARE, LEAST_SLICE_NS))
            return true;
        if (expiry.more)
            journal_unit(&engine->journal, expire_some, &expiry);
        trash_empty(&keyspace->trash, FREED_PER_STEP);
        int64_t before = engine_now_ns(engine);
        heap_step();
        now = engine_now_ns(engine);
        upkeep->purge_ns += upkeep->purging ? MIN(MAX(now - before, 0), NS_PER_MS) : 0;
    }
    return false;
}

/* Packing keeps up with what is pushed. Beyond that it leaves a busy server alone. */
static bool pack_lists(struct upkeep *upkeep, struct engine *engine, int64_t busy_ns)
{
    struct packer *packer = &engine->keyspace.packer;
    upkeep->busy_ns += busy_ns;
    upkeep->packing_owed = packer_has_work(packer) ? upkeep->packing_owed + 2 * packer->grown : 0;
    packer->grown = 0;
    packer->outrun = upkeep->packing_owed > OUTRUN_FROM_OWED;
    int64_t start = 0, slice = MAX(MIN(busy_ns, NS_PER_MS), LEAST_SLICE_NS);
    while (packer_has_work(packer) && (upkeep->is_calm || upkeep->packing_owed > 0)) {
        int64_t now = engine_now_ns(engine);
        start = start ? start : now;
        if (now < start || now - start > (upkeep->packing_owed > 0 ? slice : LEAST_SLICE_NS))
            return true;
        size_t bytes = packer_step(packer);
        upkeep->packing_owed -= MIN(upkeep->packing_owed, MAX(bytes, packer->block_bytes / 16));
        upkeep->packed_since_purge += bytes;
    }
    return false;
}

static bool spill_lists(struct engine *engine)
{
    struct packer *packer = &engine->keyspace.packer;
    if (!spiller_is_needed(packer) || engine->keyspace.trash.count > 0)
        return false;
    for (int64_t start = engine_now_ns(engine); spiller_is_needed(packer) && spiller_step(packer);)
        if ((uint64_t)(engine_now_ns(engine) - start) > LEAST_SLICE_NS)
            return true;
    return false;
}

void upkeep_tick(struct upkeep *upkeep, struct engine *engine, int64_t ms)
{
    upkeep->is_calm = upkeep->busy_ns < ms * NS_PER_MS / CALM_SHARE;
    upkeep->busy_ns = 0;
    upkeep->packing_owed = MAX(upkeep->packing_owed, PACKED_PER_TICK);
    if ((upkeep->round_ms += ms) < ROUND_MS)
        return;
    upkeep->round_ms = 0;
    packer_begin_round(&engine->keyspace.packer);
}

bool upkeep_run(struct upkeep *upkeep, struct engine *engine, int64_t busy_ns)
{
    bool more = run_slice(upkeep, engine, busy_ns);
    more |= pack_lists(upkeep, engine, busy_ns);
    more |= spill_lists(engine);
    if (engine->interests.ready.first &&
        !engine->loading) /* Those who were reading a stream that has expired. */
        waiters_serve(engine, engine_now_ns(engine));
    return more;
}

/* Some memory always lies unused, in holes too small to give back. So a purge is worth another try
 * once there is clearly more of it, or enough has been freed to join those holes. */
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
    bool has_packed_all = upkeep->packed_since_purge >= MAX(PURGE_AFTER_PACKED, used / 32) &&
                          !engine->keyspace.packer.queue.first;
    upkeep->purging =
        engine->keyspace.trash.count == 0 && upkeep->purge_ns == 0 && (has_grown || has_packed_all);
    if (!upkeep->purging)
        return;
    upkeep->used = used;
    upkeep->packed_since_purge = 0;
    upkeep->freed_ever = mem_freed_ever();
    heap_purge_begin();
}
