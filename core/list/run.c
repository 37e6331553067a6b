#include "core/list/run.h"

/* The maximum number of elements in a block, since a read has to walk over them. */
enum { MOST_ELEMENTS = 2048 };

struct middle run_middle(struct rope *rope)
{
    size_t uncompressed[2] = {0, 0};
    struct tree_cursor cursor;
    rope_seek(rope, 0, &cursor); /* Seeking corrects the weights of the end chunks. */
    for (int end = LIST_HEAD; end <= LIST_TAIL && !rope->member.compresses_ends; end++) {
        const struct tree_slot *slot = tree_edge(&rope->chunks, end == LIST_TAIL, &cursor);
        for (size_t left = rope->member.cold->settings.uncompressed_at_ends; slot && left > 0;
             left--, slot = tree_step(&cursor, end == LIST_HEAD))
            uncompressed[end] += slot->weight;
        /* A block that was decompressed at an end stays out of the middle when a job is pushed in
         * front of it. Otherwise each such push would compress it, and popping that job would
         * decompress it again. */
        if (slot && rope_is_oversized(rope, slot->entry))
            uncompressed[end] += slot->weight;
    }
    return (struct middle){uncompressed[LIST_HEAD], rope->length - uncompressed[LIST_TAIL]};
}

uint8_t *run_join(struct rope *rope, const struct run *run, struct scratch *room)
{
    struct tree_cursor cursor;
    uint8_t *lp = mem_scratch(room, LP_EMPTY_SIZE + run->bytes), *at = lp + LP_HEADER_SIZE;
    lp_set_header(lp, LP_EMPTY_SIZE + run->bytes, run->length);
    rope_seek(rope, run->start, &cursor);
    for (size_t left = run->slots; left > 0; left--, tree_step(&cursor, true)) {
        const uint8_t *part = rope_chunk_listpack(tree_slot(&cursor)->entry);
        memcpy(at, part + LP_HEADER_SIZE, lp_size(part) - LP_EMPTY_SIZE);
        at += lp_size(part) - LP_EMPTY_SIZE;
    }
    *at = LP_END;
    return lp;
}

struct run run_find(const struct cold *cold, struct tree_cursor cursor, size_t start, size_t edge,
                    bool forward, unsigned states)
{
    struct run run = {start};
    size_t room = forward ? edge - start : start + tree_slot(&cursor)->weight - edge,
           first_weight = tree_slot(&cursor)->weight;
    for (const struct tree_slot *slot = tree_slot(&cursor); slot && run.length < room;
         slot = tree_step(&cursor, forward)) {
        size_t bytes = rope_chunk_bytes(slot->entry);
        bool fits =
            run.slots == 0 || (run.bytes + bytes <= cold->block_bytes + cold->block_bytes / 8 &&
                               run.length + slot->weight <= MOST_ELEMENTS);
        if (!fits || !(states & 1u << slot->entry->state) || block_can_fail(slot->entry)) {
            run.is_closed = run_is_settled(slot);
            run.is_full = !fits && !run.is_closed;
            break;
        }
        run.length += slot->weight;
        run.bytes += bytes;
        run.slots++;
    }
    run.is_full |= run.bytes >= cold->block_bytes;
    run.start = forward ? start : start + first_weight - run.length;
    return run;
}
