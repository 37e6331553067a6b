#include "core/list/compressor.h"

#include "core/base/mem.h"
#include "core/list/run.h"

enum {
    /* A list gets a block_sample once it has this many blocks' worth of data. */
    SAMPLE_FROM_BLOCKS = 16,
    LOADS_FIRST_FROM_BLOCKS = 32,
    LOADS_FIRST_SHARE = 8, /* The memory is plentiful while the data takes up to 1/this of it. */
    RUNS_PER_WRITE = 4,
    SLOTS_PER_STEP = 128,
    DECOMPRESSED_PER_SWEEP = 4,
    /* Once edits have decompressed this many bytes in a round, they recompress their blocks. */
    MOST_DECOMPRESSED_PER_ROUND = 8 << 20,
    LEAST_RUN_SHARE = 32, /* A run smaller than 1/this of a block would hardly shrink. */
    TRIM_IDLE = 32,       /* The `share` argument of packed_trim() for idle chunks. */
};

enum {
    /* Sets of chunk states, for run_find(). */
    UNUSED_STATES = 1 << CHUNK_COOLING | 1 << CHUNK_BLOCK,
    UNUSED_OR_WARM_STATES = UNUSED_STATES | 1 << CHUNK_WARM,
};

static bool is_worth_trying(const struct cold *cold, size_t size)
{
    return cold->settings.compresses && size <= BLOCK_MOST_INPUT_BYTES;
}

struct entry *compressor_make_block(struct rope *rope, const uint8_t *lp)
{
    struct cold *cold = rope->member.cold;
    if (!is_worth_trying(cold, lp_size(lp)))
        return NULL;
    if (!rope->sample && rope->bytes >= SAMPLE_FROM_BLOCKS * cold->block_bytes)
        rope->sample = block_sample_new(lp);
    return block_new(cold, lp, rope->sample, lp_size(lp) * cold->most_percent / 100);
}

static void set_state(struct rope *rope, const struct tree_cursor *cursor, enum chunk_state state)
{
    struct tree_slot *slot = tree_slot(cursor);
    slot->entry->state = state & 3;
    /* Setting the weight makes tree_find_match() look at this slot again. */
    tree_set_weight(&rope->chunks, cursor, slot->weight);
}

/* Replaces a run by one block. If no block is made, marks the run's chunks as incompressible. */
static void compress_run(struct rope *rope, const struct run *run)
{
    struct entry *block = NULL;
    if (is_worth_trying(rope->member.cold, LP_EMPTY_SIZE + run->bytes)) {
        struct scratch room;
        block = compressor_make_block(rope, run_join(rope, run, &room));
        mem_free(room.heap);
    }
    cold_offer_to_spill(&rope->member, rope->length);
    if (block) {
        rope_replace(rope, run->start, run->length, block);
        return;
    }
    struct tree_cursor cursor;
    rope_seek(rope, run->start, &cursor);
    for (size_t left = run->slots; left > 0; left--, tree_step(&cursor, true)) {
        if (block_is(tree_slot(&cursor)->entry))
            continue;
        packed_trim(&tree_slot(&cursor)->entry, TRIM_IDLE);
        set_state(rope, &cursor, CHUNK_INCOMPRESSIBLE);
    }
}

/* Passes */

struct step {
    struct rope *rope;
    struct rope_pass *pass;
    struct middle middle;
    enum cold_urgency urgency;
};

/* Whether a run that is not full should be compressed anyway, because it cannot grow on either
 * side. Settled data stops a run from growing. So does the edge of the rope's middle (see run.h),
 * unless the urgency is COLD_FULL_BLOCKS. */
static bool is_complete(const struct step *step, const struct run *run, struct tree_cursor cursor)
{
    bool takes_edges = step->urgency != COLD_FULL_BLOCKS;
    bool starts_well =
        run->start <= step->middle.start ? takes_edges : run_is_settled(tree_step(&cursor, false));
    if (!starts_well || run->slots == 0)
        return false;
    return run->is_closed || (takes_edges && run->start + run->length >= step->middle.end);
}

/* Returns the run extended by the block before it, if all of that fits in one block, or else the
 * run unchanged. Without this, a list that grows slowly would become many small blocks. */
static struct run with_block_before(const struct step *step, struct run run,
                                    struct tree_cursor cursor, unsigned states)
{
    const struct tree_slot *before =
        run.start > step->middle.start ? tree_step(&cursor, false) : NULL;
    if (!before || !block_is(before->entry))
        return run;
    struct run longer = run_find(step->rope->member.cold, cursor, run.start - before->weight,
                                 run.start + run.length, true, states);
    return longer.slots > run.slots ? longer : run;
}

/* Compresses the run that starts at the cursor, if it is ready, and returns its bytes. Otherwise
 * returns 0, after marking the chunk as cooling if this is the once-a-round pass. Advances the
 * pass. */
static size_t visit(const struct step *step, const struct tree_cursor *cursor)
{
    const struct cold *cold = step->rope->member.cold;
    struct rope_pass *pass = step->pass;
    struct tree_slot *slot = tree_slot(cursor);
    unsigned states = step->urgency == COLD_IF_UNUSED ? UNUSED_STATES : UNUSED_OR_WARM_STATES;
    struct run run = run_find(cold, *cursor, pass->at, step->middle.end, true, states);
    bool is_ready = run.is_full;
    if (!is_ready && is_complete(step, &run, *cursor)) {
        run = with_block_before(step, run, *cursor, states);
        is_ready = run.is_closed || run.bytes >= cold->block_bytes / LEAST_RUN_SHARE;
        if (!is_ready && !block_is(slot->entry))
            packed_trim(&slot->entry, TRIM_IDLE);
    }
    if (is_ready) {
        compress_run(step->rope, &run);
        pass->at = run.start + run.length;
        return run.bytes;
    }
    if (step->urgency == COLD_IF_UNUSED) {
        pass->again |= slot->entry->state == CHUNK_WARM;
        slot->entry->state = CHUNK_COOLING;
    }
    pass->at += slot->weight;
    return 0;
}

/* Tidies the chunks from element `start` to `end`, at one end of a rope, so that an idle list takes
 * no more memory than a new one. Trims their spare room, and splits the oversized chunks that
 * decompressed blocks have left. Returns false if another round is needed to finish. */
static bool settle_chunks(struct rope *rope, size_t start, size_t end)
{
    bool is_settled = true;
    for (struct tree_cursor cursor; start < end;) {
        rope_seek(rope, start, &cursor);
        struct tree_slot *slot = tree_slot(&cursor);
        size_t weight = slot->weight;
        if (slot->entry->state == CHUNK_WARM) {
            slot->entry->state = CHUNK_COOLING;
            is_settled = false;
        } else if (rope_is_oversized(rope, slot->entry)) {
            rope_divide(rope, start);
            cold_offer_to_spill(&rope->member, rope->length);
            is_settled = false;
        } else if (!block_is(slot->entry)) {
            packed_trim(&slot->entry, TRIM_IDLE);
        }
        start += weight;
    }
    return is_settled;
}

static void release_unneeded_sample(struct rope *rope)
{
    if (rope->bytes < SAMPLE_FROM_BLOCKS * rope->member.cold->block_bytes) {
        block_sample_release(rope->sample);
        rope->sample = NULL;
    }
}

static enum cold_progress end_pass(const struct step *step)
{
    struct rope *rope = step->rope;
    /* If the length has changed, so have the indexes, and chunks may have been missed. */
    bool again = step->pass->again || step->pass->length != rope->length;
    if (step->urgency == COLD_IF_UNUSED) {
        again |= !settle_chunks(rope, 0, step->middle.start);
        again |= !settle_chunks(rope, MAX(step->middle.start, step->middle.end), rope->length);
    }
    if (step->urgency == COLD_IF_UNUSED && !again)
        release_unneeded_sample(rope);
    step->pass->at = 0;
    return again ? COLD_PASS_TO_BE_REPEATED : COLD_PASS_DONE;
}

static void retry_incompressible_chunks(struct rope *rope)
{
    struct tree_cursor cursor;
    rope->member.needs_retry = false;
    rope_seek(rope, 0, &cursor);
    for (struct tree_slot *slot = tree_slot(&cursor); slot; slot = tree_step(&cursor, true))
        if (slot->entry->state == CHUNK_INCOMPRESSIBLE)
            set_state(rope, &cursor, CHUNK_COOLING);
    compressor_schedule(rope);
}

static bool is_unsettled(const struct tree_slot *slot)
{
    return !run_is_settled(slot);
}

enum cold_progress compressor_step(struct cold_member *member, enum cold_urgency urgency,
                                   size_t *tried)
{
    struct rope *rope = CONTAINER_OF(member, struct rope, member);
    if (member->needs_retry)
        retry_incompressible_chunks(rope);
    struct rope_pass *pass = urgency == COLD_IF_UNUSED ? &rope->round : &rope->urgent;
    struct step step = {rope, pass, run_middle(rope), urgency};
    if (pass->at == 0)
        *pass = (struct rope_pass){.length = rope->length};
    struct tree_query search = {ROPE_SEARCH_UNSETTLED, is_unsettled, true,
                                MAX(pass->at, step.middle.start)};
    pass->at = tree_find_match(&rope->chunks, &search);
    if (pass->at >= step.middle.end)
        return end_pass(&step);
    struct tree_cursor cursor;
    size_t bytes = 0;
    rope_seek(rope, pass->at, &cursor);
    for (size_t left = SLOTS_PER_STEP;
         left > 0 && pass->at < step.middle.end && is_unsettled(tree_slot(&cursor)) &&
         (bytes = visit(&step, &cursor)) == 0;
         left--)
        tree_step(&cursor, true);
    *tried += bytes;
    return COLD_PASS_GOES_ON;
}

/* While memory is plentiful, a long list from a snapshot is left to the background, so that the
 * server starts sooner. A short list is compressed at once. Otherwise the uncompressed ends of many
 * such lists would lie scattered among the freed memory, and keep its pages resident. */
static bool loads_first(const struct rope *rope)
{
    const struct cold *cold = rope->member.cold;
    return cold->loading && rope->bytes >= LOADS_FIRST_FROM_BLOCKS * cold->block_bytes &&
           cold_pressure(cold) == COLD_EASY &&
           mem_counted() <= cold->settings.machine_memory / LOADS_FIRST_SHARE;
}

void compressor_finish(struct rope *rope)
{
    if (!rope->member.cold || !cold_is_active(rope->member.cold) || loads_first(rope))
        return;
    while (compressor_step(&rope->member, COLD_EVERYTHING, &(size_t){0}) != COLD_PASS_DONE)
        continue;
}

/* Writes */

/* Compresses the full runs that pushes at this end have added to the middle. Stops after about
 * RUNS_PER_WRITE runs, and leaves the rest to a pass. */
static void compress_behind_push(struct rope *rope, enum list_end end)
{
    const struct cold *cold = rope->member.cold;
    struct middle middle = run_middle(rope);
    struct tree_cursor cursor;
    bool forward = end == LIST_HEAD;
    size_t compressed = 0, left = middle.end > middle.start ? middle.end - middle.start : 0;
    while (left > 0 && compressed < RUNS_PER_WRITE * cold->block_bytes) {
        size_t index = forward ? middle.end - left : middle.start + left - 1,
               start = index - rope_seek(rope, index, &cursor);
        if (run_is_settled(tree_slot(&cursor)))
            return;
        struct run run = run_find(cold, cursor, start, forward ? middle.end : middle.start, forward,
                                  UNUSED_OR_WARM_STATES);
        if (!run.is_full && !(run.is_closed && left < middle.end - middle.start))
            return;
        compress_run(rope, &run);
        compressed += run.bytes;
        left -= run.length;
    }
}

/* Counts a block that an edit has decompressed, and runs a short pass after every
 * DECOMPRESSED_PER_SWEEP such blocks. If each block were recompressed at once, repeated edits of
 * the same block would each have to decompress it. */
static void sweep_now_and_then(struct rope *rope)
{
    if (++rope->blocks_decompressed < DECOMPRESSED_PER_SWEEP)
        return;
    rope->blocks_decompressed = 0;
    rope->urgent.at = 0;
    for (size_t left = 4 * DECOMPRESSED_PER_SWEEP; left > 0; left--)
        if (compressor_step(&rope->member, COLD_FULL_BLOCKS, &(size_t){0}) != COLD_PASS_GOES_ON)
            return;
}

void compressor_schedule(struct rope *rope)
{
    rope->round.again = rope->urgent.again = true;
    cold_note_change(&rope->member);
}

void compressor_handle_events(struct rope *rope)
{
    const struct cold *cold = rope->member.cold;
    unsigned events = rope->events;
    rope->events = 0;
    if (!cold)
        return;
    enum cold_use use = events & ROPE_DECOMPRESSED ? COLD_DECOMPRESSED
                        : events & ROPE_EDITED     ? COLD_CHANGED
                                                   : COLD_ADDED_TO;
    cold_note_use(&rope->member, use, rope->bytes);
    compressor_schedule(rope);
    if (!cold_is_active(cold) || cold_is_hot(&rope->member) ||
        (events & ROPE_APPENDED && loads_first(rope)))
        return;
    bool at_once = cold_is_hurried(cold) || events & ROPE_APPENDED;
    enum list_end end = events & ROPE_GREW_AT_HEAD ? LIST_HEAD : LIST_TAIL;
    bool is_deep = rope->bytes > cold_deep_bytes(cold) && end != rope->near_end;
    if ((at_once || is_deep) && events & (ROPE_GREW_AT_HEAD | ROPE_GREW_AT_TAIL))
        compress_behind_push(rope, end);
    if (events & ROPE_DECOMPRESSED &&
        (at_once || cold->decompressed_bytes > MOST_DECOMPRESSED_PER_ROUND))
        sweep_now_and_then(rope);
}
