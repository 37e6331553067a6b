#include "core/cold/handle.h"

static struct holder *holder_of(struct candidate *candidate)
{
    return CONTAINER_OF(candidate, struct handle, candidate)->holder;
}

static size_t distance(struct candidate *candidate)
{
    return holder_of(candidate)->kind->distance(holder_of(candidate));
}

static bool spill(struct candidate *candidate)
{
    return holder_of(candidate)->kind->spill(holder_of(candidate));
}

struct handle *handle_of(struct holder *holder)
{
    static const struct candidate_kind kind = {distance, spill};
    if (!holder->handle) {
        holder->handle = mem_alloc(sizeof *holder->handle);
        *holder->handle = (struct handle){holder, .references = 1, .candidate.kind = &kind};
        chain_move_to_back(&holder->handle->place, &holder->cold->holders);
    }
    return holder->handle;
}

void handle_detach(struct holder *holder)
{
    struct handle *handle = holder->handle;
    chain_leave(&handle->place);
    chain_leave(&handle->candidate.place);
    handle->holder = NULL;
    holder->handle = NULL;
    handle_release(handle);
}

void handle_release(struct handle *handle)
{
    if (--handle->references == 0)
        mem_free(handle);
}

void handle_replace_value(struct holder *holder, struct entry **ref, struct entry *replacement)
{
    if (holder->kind->repoint)
        holder->kind->repoint(holder, *ref, replacement);
    cold_value_free(holder->cold, *ref);
    *ref = replacement;
}

void handle_offer_to_spill(struct holder *holder, struct entry *entry, struct tag tag)
{
    struct handle *handle = handle_of(holder); /* A sweep reaches only holders that have one. */
    if (cold_value_is_spillable(entry))
        candidates_offer(holder->cold, &handle->candidate,
                         holder->kind->note_spillable(holder, entry, tag));
}
