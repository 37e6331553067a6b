/* Finds runs. A run is a sequence of neighbouring chunks in a rope that is to become one block. */
#ifndef CORE_LIST_RUN_H
#define CORE_LIST_RUN_H

#include "core/base/mem.h"
#include "core/list/rope.h"

/* Whether a slot is *settled*, meaning that it needs no more compression: it holds a block or an
 * incompressible chunk. */
static inline bool run_is_settled(const struct tree_slot *slot)
{
    return slot->entry->state >= CHUNK_INCOMPRESSIBLE;
}

/* The *middle* of a rope: the range of elements that may be compressed, from `start` up to but not
 * including `end`. It excludes the chunks that stay uncompressed at each end, unless the rope's
 * `compresses_ends` is set. In a short rope, `end` may be less than `start`. */
struct middle {
    size_t start, end;
};
struct middle run_middle(struct rope *rope);

/* Neighbouring chunks, and perhaps small blocks, that would make one block. */
struct run {
    /* The index of the run's first element, and the run's size in elements, bytes and tree
     * slots. */
    size_t start, length, bytes, slots;
    /* The run has a block's worth of data, or the next chunk would not fit. */
    bool is_full;
    bool is_closed; /* The run stops at a settled slot, so it cannot grow. */
};
/* Returns a run's elements as one listpack, which is in `room`. Free `room->heap` afterwards. */
uint8_t *run_join(struct rope *rope, const struct run *run, struct scratch *room);
/* Returns the longest run that begins with the cursor's chunk, whose first element is `start`, and
 * extends forward or backward until the index `edge`. The run takes only entries for which the bit
 * (1 << state) is set in `states`, and no blocks that can fail to be read. */
struct run run_find(const struct cold *cold, struct tree_cursor cursor, size_t start, size_t edge,
                    bool forward, unsigned states);

#endif
