#include "core/list/warmer.h"

#include "core/list/compressor.h"

/* A block needs ample room, because under pressure it would be compressed again at once. */
static bool is_in_demand(struct rope *rope, const struct entry *block)
{
    struct cold *cold = rope->member.cold;
    if (rope->last_read == block)
        return false;
    rope->last_read = block;
    return cold_is_read_often(cold, block) &&
           cold_pressure_with(cold, cold->target / 4) == COLD_EASY;
}

void warmer_note_read(struct rope *rope, size_t index, size_t count)
{
    struct tree_cursor cursor;
    size_t start = index - rope_seek(rope, index, &cursor);
    for (struct tree_slot *slot = tree_slot(&cursor); slot && start < index + count;) {
        size_t weight = slot->weight;
        if (block_is(slot->entry) && is_in_demand(rope, slot->entry)) {
            if (rope_decompress(rope, &cursor))
                return; /* The read that follows will fail too, and report the error. */
            rope_divide(rope, start);
            compressor_schedule(rope);
            rope_seek(rope, start + weight - 1, &cursor);
        }
        start += weight;
        slot = tree_step(&cursor, true);
    }
}
