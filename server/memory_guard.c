#include "server/memory_guard.h"

#include "server/engine/room.h"
#include "server/system/log.h"
#include "server/system/process.h"

enum {
    /* Measuring a child walks its page tables, so that waits until 1/32 of the memory may have
     * changed. */
    MEASURE_SHARE = 32,
    UNMEASURED_SHARE = 8, /* A server that takes less than 1/8 of the memory needs no measuring. */
    /* A save must leave a quarter of the free memory to commands, or this much if that is less. */
    LEFT_BY_SAVE = 32 << 20,
};

void memory_guard_tick(struct memory_guard *guard)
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
    size_t for_reading = 2 * store->spill.largest;
    if (guard->child != store->child.pid)
        *guard = (struct memory_guard){guard->store, guard->connections, store->child.pid,
                                       process_resident(), .churn = churn_so_far()};
    if (guard->size_at_fork < memory / UNMEASURED_SHARE)
        return guard->size_at_fork + for_reading;
    size_t churn = churn_so_far();
    if (churn - guard->churn > memory / MEASURE_SHARE) {
        guard->unshared = process_unshared(guard->child);
        guard->churn = churn;
        memory_guard_tick(guard);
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
    return guard->store->spill.largest <= room_for(guard->store->engine, ROOM_FOR_REPLY) ||
           connections_unsent(guard->connections) <= ROOM_AT_LEAST;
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
