#include "core/list/spiller.h"

#include "core/list/compressor.h"
#include "core/list/run.h"

static bool is_spillable(const struct tree_slot *slot)
{
    return run_is_settled(slot) && !block_is_spilled(slot->entry);
}

/* Returns the in-memory block, or the run of incompressible chunks, that begins with the slot of
 * element `index` and extends in one direction. Sets *bytes to what spilling it would write. */
static struct run run_at(struct rope *rope, struct middle middle, size_t index, bool forward,
                         size_t *bytes)
{
    struct tree_cursor cursor;
    size_t start = index - rope_seek(rope, index, &cursor);
    const struct tree_slot *slot = tree_slot(&cursor);
    if (block_is(slot->entry)) {
        *bytes = block_frame_bytes(slot->entry);
        return (struct run){start, slot->weight, .slots = 1};
    }
    struct run run = run_find(rope->member.cold, cursor, start, forward ? middle.end : middle.start,
                              forward, 1 << CHUNK_INCOMPRESSIBLE);
    *bytes = LP_EMPTY_SIZE + run.bytes;
    return run;
}

/* Sets *run to the spillable run that is furthest from the end being popped. Returns its distance
 * from that end in elements, or 0 if there is none. */
static size_t find_furthest(struct rope *rope, struct run *run)
{
    if (rope->length == 0)
        return 0;
    struct middle middle = run_middle(rope);
    bool forward = rope->near_end == LIST_TAIL;
    struct tree_query search = {ROPE_SEARCH_SPILLABLE, is_spillable, forward,
                                forward ? middle.start : rope->length - middle.end};
    for (;;) {
        size_t from_far_end = tree_find_match(&rope->chunks, &search), bytes;
        size_t index = forward ? from_far_end : rope->length - 1 - from_far_end;
        if (index < middle.start || index >= middle.end)
            return 0;
        *run = run_at(rope, middle, index, forward, &bytes);
        if (cold_may_fit(rope->member.cold, bytes))
            return rope->length - from_far_end;
        search.from = from_far_end + run->length;
    }
}

static bool spill(struct rope *rope, const struct run *run)
{
    struct tree_cursor cursor;
    rope_seek(rope, run->start, &cursor);
    const struct entry *first = tree_slot(&cursor)->entry;
    struct scratch room;
    uint8_t *joined = run->slots > 1 ? run_join(rope, run, &room) : NULL;
    struct entry *spilled =
        block_is(first)
            ? block_spill(first)
            : block_spill_listpack(rope->member.cold, joined ? joined : entry_payload(first));
    mem_free(joined ? room.heap : NULL);
    if (spilled)
        rope_replace(rope, run->start, run->length, spilled);
    return spilled != NULL;
}

size_t spiller_distance(struct candidate *candidate)
{
    return find_furthest(CONTAINER_OF(candidate, struct rope, member.candidate), &(struct run){0});
}

bool spiller_spill(struct candidate *candidate)
{
    struct rope *rope = CONTAINER_OF(candidate, struct rope, member.candidate);
    struct run run;
    return find_furthest(rope, &run) > 0 && spill(rope, &run);
}

struct entry *spiller_make_cold(struct rope *rope, struct entry *chunk)
{
    struct entry *block = compressor_make_block(rope, entry_payload(chunk));
    if (rope->member.cold->settings.spills && cold_pressure(rope->member.cold) != COLD_EASY) {
        struct entry *compressed = block;
        block = compressed ? block_spill(compressed)
                           : block_spill_listpack(rope->member.cold, entry_payload(chunk));
        if (compressed && !block)
            block = compressed;
        else if (compressed)
            block_free(compressed);
    }
    if (!block)
        return chunk;
    mem_free(chunk);
    return block;
}
