#include "core/cold/holder.h"

#include "core/cold/cache.h"
#include "core/cold/evictions.h"
#include "core/cold/handle.h"
#include "core/cold/queues.h"

void holder_close(struct holder *holder)
{
    if (!holder->handle)
        return;
    if (holder->kind->close)
        holder->kind->close(holder);
    handle_detach(holder);
}

void holder_moved(struct holder *holder)
{
    if (holder->handle)
        holder->handle->holder = holder;
}

/* Marks a waiting value as used, unless it joined its queue in this round. A job is often written
 * by several commands in a row, and that should not make it hot. */
static void note_use(const struct holder *holder, struct entry *entry)
{
    if (value_is_idle(entry) && entry->state != value_idle_since(holder->cold->round))
        entry->state = VALUE_USED;
}

void holder_note_write(struct holder *holder, struct entry *entry, struct tag tag)
{
    note_use(holder, entry);
    if (entry->state == VALUE_PLAIN && holder->cold && queues_would_take(holder->cold, entry))
        queues_add(holder, entry, tag, false);
}

void holder_note_rewrite(struct holder *holder, struct entry *entry, struct tag tag)
{
    if (queues_would_take(holder->cold, entry))
        queues_add(holder, entry, tag, true);
}

void holder_adopt(struct holder *holder, struct entry *entry, struct tag tag)
{
    if (value_is_settled(entry)) {
        handle_offer_to_spill(holder, entry, tag);
        evictions_offer(holder, entry, tag);
        return;
    }
    entry->state = VALUE_PLAIN;
    holder_note_write(holder, entry, tag);
}

const struct read_fault *holder_make_writable(struct holder *holder, struct entry **ref,
                                              struct tag tag)
{
    if (!value_is_settled(*ref))
        return NULL;
    evictions_note_use(holder, *ref, tag);
    if (value_is_cold(*ref)) {
        struct entry *plain;
        const struct read_fault *fault = cold_value_back_up(holder->cold, *ref);
        if (fault || (fault = cold_value_decompress(holder->cold, *ref, &plain)))
            return fault;
        if (holder->kind->check && (fault = holder->kind->check(holder, plain))) {
            mem_free(plain);
            return fault;
        }
        handle_replace_value(holder, ref, plain);
    }
    (*ref)->state = VALUE_PLAIN;
    queues_add(holder, *ref, tag, true);
    return NULL;
}

/* A value may be made hot even under pressure. Other values are then spilled to make room for those
 * that are read all the time. */
static bool has_room_to_warm(const struct cold *cold, size_t bytes)
{
    return cold->hot_list_bytes + cold->hot_value_bytes + bytes <= cold_hot_budget(cold) &&
           cold_pressure_with(cold, cold->settings.spills ? 0 : bytes) != COLD_OVER;
}

static bool should_warm(struct holder *holder, struct entry *entry)
{
    struct cold *cold = holder->cold;
    note_use(holder, entry);
    return value_is_cold(entry) && !cold_cache_has(cold, entry) &&
           cold_is_read_often(cold, entry) && has_room_to_warm(cold, cold_value_plain_size(entry));
}

static void try_to_warm(struct holder *holder, struct entry **ref, struct tag tag)
{
    const struct read_fault *fault = holder_make_writable(holder, ref, tag);
    (void)fault; /* The read that follows will report any failure. */
}

void holder_note_read(struct holder *holder, struct entry **ref, struct tag tag)
{
    evictions_note_use(holder, *ref, tag);
    if (should_warm(holder, *ref))
        try_to_warm(holder, ref, tag);
}

struct entry *holder_note_visit(struct holder *holder, struct entry *entry)
{
    if (entry->state == VALUE_PLAIN || !should_warm(holder, entry))
        return entry;
    struct tag tag = holder->kind->tag_of(entry);
    struct entry **ref = holder->kind->find(holder, tag);
    try_to_warm(holder, ref, tag);
    return *ref;
}
