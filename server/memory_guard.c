#include "server/memory_guard.h"

#include "server/engine/room.h"
#include "server/system/log.h"
#include "server/system/process.h"

enum {
    /* Measuring a child walks its page tables, so that waits until 1/32 of the memory may have
     * changed. */
    MEASURE_SHARE = 32,
    UNMEASURED_SHARE = 8, /* A server that takes less than 1/8 of the memory needs no measuring. */
    /* Writes pause once a save has used three quarters of the free memory, and less than this is
     * left. */
    LEFT_BY_SAVE = 32 << 20,
    COPIES_OF_TAKEN_JOB = 4, /* Decompressed, in a reply, in a script or lease, and in the AOF. */
};

static size_t largest_job(const struct engine *engine)
{
    return cold_stats(engine->keyspace.cold)->largest;
}

void memory_guard_lower_limit(struct memory_guard *guard, struct engine_settings *settings)
{
    size_t memory = settings->machine_memory;
    guard->largest_job = largest_job(guard->store->engine);
    if (!settings->fits_machine || guard->largest_job == 0)
        return;
    /* Any client can fill half of the workers' room: see engine/ceilings.h. */
    size_t kept = room_kept(memory) + engine_workers_room(settings) / 2 +
                  COPIES_OF_TAKEN_JOB * guard->largest_job;
    size_t least = settings->maxmemory / 5 * 3; /* Still above the target for spilling. */
    settings->maxmemory = MAX(MIN(settings->maxmemory, memory - MIN(memory, kept)), least);
}

bool memory_guard_limit_is_stale(const struct memory_guard *guard)
{
    return guard->largest_job != largest_job(guard->store->engine);
}

static void measure_overhead(struct memory_guard *guard)
{
    size_t resident = process_resident();
    guard->store->engine->overhead = resident - MIN(resident, mem_used() + buffer_total());
}

/* The server stops sharing a page with its child when it changes the page, which is a fault, or
 * frees it. */
static size_t churn_so_far(void)
{
    return process_faulted_in() + mem_freed_ever();
}

/* Returns an upper bound on the memory that the child adds to the server's. */
static size_t memory_of_child(struct memory_guard *guard)
{
    const struct store *store = guard->store;
    size_t memory = store->engine->settings.machine_memory;
    /* The child reads back what is spilled, and may decompress it. */
    size_t for_reading = 2 * largest_job(store->engine);
    if (guard->child != store->child.pid)
        *guard =
            (struct memory_guard){guard->store,     guard->connections, guard->largest_job,
                                  store->child.pid, process_resident(), .churn = churn_so_far()};
    if (guard->size_at_fork < memory / UNMEASURED_SHARE)
        return guard->size_at_fork + for_reading;
    size_t churn = churn_so_far();
    if (churn - guard->churn > memory / MEASURE_SHARE) {
        guard->unshared = process_unshared(guard->child);
        guard->churn = churn;
        measure_overhead(guard);
    }
    return guard->unshared + (churn - guard->churn) + for_reading;
}

static bool save_leaves_room(const struct engine *engine)
{
    size_t left = MIN(room_free(engine, engine->used_by_save) / 4, LEFT_BY_SAVE);
    /* The requests that are arriving have yet to be copied into the data and the journal. */
    return room_free(engine, 0) > left + 2 * buffer_total();
}

static bool replies_leave_room(const struct memory_guard *guard)
{
    const struct engine *engine = guard->store->engine;
    return room_free(engine, 0) / ROOM_FOR_REPLY >= MAX(largest_job(engine), ROOM_AT_LEAST) ||
           buffer_total() <= ROOM_AT_LEAST ||
           connections_undelivered(guard->connections) <= ROOM_AT_LEAST;
}

void memory_guard_check(struct memory_guard *guard)
{
    struct engine *engine = guard->store->engine;
    bool is_saving = guard->store->child.job != CHILD_NONE;
    engine->used_by_save = is_saving ? memory_of_child(guard) : 0;
    bool waits_for_save = is_saving && !save_leaves_room(engine);
    bool must_wait =
        engine->settings.fits_machine && (waits_for_save || !replies_leave_room(guard));
    if (must_wait && waits_for_save && !guard->has_warned) {
        guard->has_warned = true;
        log_write(LOG_WARNING, "Writes wait for the background save, since there is no memory for "
                               "the pages that they would change");
    }
    if (must_wait != engine->pause.for_memory)
        pause_for_memory(engine, must_wait);
}

void memory_guard_tick(struct memory_guard *guard)
{
    measure_overhead(guard);
    if (guard->store->engine->pause.for_memory && !replies_leave_room(guard))
        connections_close_stalled(guard->connections, uv_now(guard->store->loop));
}
