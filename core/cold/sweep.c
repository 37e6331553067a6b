#include "core/cold/sweep.h"

#include "core/cold/evictions.h"
#include "core/cold/handle.h"
#include "core/cold/queues.h"

struct sweep {
    unsigned purposes;
    /* The holder that was swept last. It may have been freed, so only compare the pointer. */
    const struct handle *handle;
    uint64_t cursor; /* The position of that holder's scan. */
    bool has_moved;  /* This step has used the disk. */
};

struct sweep *sweep_new(void)
{
    return mem_alloc_zeroed(sizeof(struct sweep));
}

static struct handle *first_of(const struct chain *chain)
{
    return CHAIN_ITEM(chain->first, struct handle, place.link);
}

void sweep_start(struct cold *cold, enum sweep_purpose purpose)
{
    struct sweep *sweep = cold->sweep;
    sweep->purposes = purpose | (cold->unswept_holders.first ? sweep->purposes : 0);
    sweep->cursor = 0;
    while (cold->holders.first)
        chain_move_to_back(&first_of(&cold->holders)->place, &cold->unswept_holders);
}

bool sweep_is_under_way(const struct cold *cold, enum sweep_purpose purpose)
{
    return cold->unswept_holders.first && cold->sweep->purposes & purpose;
}

static void visit(struct entry *entry, void *context)
{
    struct holder *holder = context;
    struct sweep *sweep = holder->cold->sweep;
    if (sweep->purposes & SWEEP_TO_EVICT && holder->kind->holds_keys && entry->type == ENTRY_STRING)
        evictions_offer(holder, entry, holder->kind->tag_of(entry));
    if (sweep->purposes & SWEEP_TO_COMPRESS && entry->state == VALUE_INCOMPRESSIBLE) {
        entry->state = VALUE_PLAIN;
        queues_add(holder, entry, holder->kind->tag_of(entry), false);
    } else if (sweep->purposes & SWEEP_TO_COMPACT && entry->state == VALUE_SPILLED) {
        sweep->has_moved |= cold_value_move_if_stranded(holder->cold, entry);
    }
}

bool sweep_step(struct cold *cold, size_t *work)
{
    struct sweep *sweep = cold->sweep;
    struct handle *handle = first_of(&cold->unswept_holders);
    if (!handle)
        return false;
    if (handle != sweep->handle)
        sweep->cursor = 0;
    sweep->handle = handle;
    sweep->has_moved = false;
    sweep->cursor =
        handle->holder->kind->scan(handle->holder, sweep->cursor, visit, handle->holder);
    if (sweep->cursor == 0)
        chain_move_to_back(&handle->place, &cold->holders);
    *work += sweep->has_moved ? cold->block_bytes : WORK_OF_LOOKUP;
    return true;
}
