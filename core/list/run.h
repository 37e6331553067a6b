/* Runs: the neighbours in a rope's middle that become one block. */
#ifndef CORE_LIST_RUN_H
#define CORE_LIST_RUN_H

#include "core/base/mem.h"
#include "core/list/rope.h"

/* Whether there is nothing more to pack there. */
static inline bool run_is_settled(const struct tree_slot *slot)
{
    return slot->entry->state >= CHUNK_INCOMPRESSIBLE;
}

/* The elements that are not near an end, or all if it closes its ends. It may end before it starts.
 */
struct middle {
    size_t start, end;
};
struct middle run_middle(struct rope *rope);

/* Neighbouring chunks, and perhaps small blocks, that would make one block. */
struct run {
    size_t start, length, bytes, slots;
    bool is_full;
    bool is_closed; /* What ends it will never join it. */
};
/* Its elements as one listpack. */
uint8_t *run_join(struct rope *rope, const struct run *run, struct scratch *room);
/* The run from the cursor's chunk, which starts at `start`, up to element `edge` at most. `states`
 * has a bit for each state that it may take in. */
struct run run_find(const struct cold *cold, struct tree_cursor cursor, size_t start, size_t edge,
                    bool forward, unsigned states);

#endif
