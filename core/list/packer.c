#include "core/list/packer.h"

#include "core/base/mem.h"
#include "core/list/run.h"

enum {
    SAMPLE_FROM_BLOCKS = 16,
    RUNS_PER_WRITE = 4,
    SLOTS_PER_STEP = 128,
    OPENED_PER_SWEEP = 4,
    MOST_OPENED_PER_ROUND = 8 << 20, /* Beyond this, writes pack again what they open. */
};

void packer_init(struct packer *packer)
{
    *packer = (struct packer){.compresses = true,
                              .deep_bytes = 32 << 20,
                              .open_at_ends = 1,
                              .block_bytes = 32 << 10,
                              .most_percent = 88,
                              .blocks.most_cache_bytes = PACKER_CACHE_BYTES};
}

enum {
    COLD = 1 << CHUNK_COOLING | 1 << CHUNK_PACKED,
    WARM_TOO = COLD | 1 << CHUNK_WARM,
};

/* Without compression it still tells the spiller what is cold. */
static bool is_active(const struct packer *packer)
{
    return packer->compresses || packer->spill_above > 0;
}

static bool is_worth_trying(const struct packer *packer, size_t size)
{
    return packer->compresses && size <= BLOCK_MOST_PACKED;
}

struct entry *packer_compress(struct rope *rope, const uint8_t *lp)
{
    struct packer *packer = rope->packer;
    if (!is_worth_trying(packer, lp_size(lp)))
        return NULL;
    if (!rope->sample && rope->bytes >= SAMPLE_FROM_BLOCKS * packer->block_bytes)
        rope->sample = block_sample_new(lp);
    return block_new(&packer->blocks, lp, rope->sample, lp_size(lp) * packer->most_percent / 100);
}

static void pack(struct rope *rope, const struct run *run)
{
    struct entry *block = NULL;
    if (is_worth_trying(rope->packer, LP_EMPTY_SIZE + run->bytes)) {
        struct scratch room;
        block = packer_compress(rope, run_join(rope, run, &room));
        mem_free(room.heap);
    }
    rope_offer(rope);
    if (block) {
        rope_replace(rope, run->start, run->length, block);
        return;
    }
    struct tree_cursor cursor;
    rope_seek(rope, run->start, &cursor);
    for (size_t left = run->slots; left > 0; left--, tree_step(&cursor, true)) {
        struct tree_slot *slot = tree_slot(&cursor);
        slot->entry->state = block_is(slot->entry) ? CHUNK_PACKED : CHUNK_STUBBORN;
        tree_set_weight(&rope->chunks, &cursor, slot->weight);
    }
}

/* Rounds */

static struct rope *first_in_queue(const struct packer *packer)
{
    return CHAIN_ITEM(packer->queue.first, struct rope, link);
}

bool packer_has_work(const struct packer *packer)
{
    return is_active(packer) && packer->queue.first &&
           first_in_queue(packer)->pass.round <= packer->round;
}

void packer_begin_round(struct packer *packer)
{
    blocks_rest(&packer->blocks);
    packer->opened_bytes = 0;
    packer->round += !packer_has_work(packer);
}

static void end_pass(struct rope *rope)
{
    /* If the length has changed, so have the indexes, and chunks may have been missed. */
    bool again = rope->pass.again || rope->pass.length != rope->length;
    rope_leave_queue(rope);
    if (again)
        rope_join_queue(rope);
}

/* Mark the run that starts at the cursor, or pack it. Gives the bytes that went to zstd. */
static size_t visit(struct rope *rope, const struct tree_cursor *cursor, size_t end, bool warm_too)
{
    struct rope_pass *pass = &rope->pass;
    struct tree_slot *slot = tree_slot(cursor);
    struct tree_cursor before = *cursor;
    struct run run =
        run_find(rope->packer, *cursor, pass->at, end, true, warm_too ? WARM_TOO : COLD);
    if (run.is_full || (run.is_closed && run_is_settled(tree_step(&before, false)))) {
        pack(rope, &run);
        pass->at += run.length;
        return run.bytes;
    }
    pass->again |= !warm_too && slot->entry->state == CHUNK_WARM;
    slot->entry->state = CHUNK_COOLING;
    pass->at += slot->weight;
    return 0;
}

static bool is_unsettled(const struct tree_slot *slot)
{
    return !run_is_settled(slot);
}

static size_t step(struct rope *rope, bool warm_too)
{
    struct rope_pass *pass = &rope->pass;
    struct middle middle = run_middle(rope);
    if (pass->at == 0)
        *pass = (struct rope_pass){pass->round, .length = rope->length};
    struct tree_hunt hunt = {ROPE_HUNT_UNSETTLED, is_unsettled, true, MAX(pass->at, middle.start)};
    pass->at = tree_hunt(&rope->chunks, &hunt);
    if (pass->at >= middle.end) {
        end_pass(rope);
        return 0;
    }
    struct tree_cursor cursor;
    size_t bytes = 0;
    rope_seek(rope, pass->at, &cursor);
    for (size_t left = SLOTS_PER_STEP;
         left > 0 && pass->at < middle.end && is_unsettled(tree_slot(&cursor)) &&
         (bytes = visit(rope, &cursor, middle.end, warm_too)) == 0;
         left--)
        tree_step(&cursor, true);
    return bytes;
}

size_t packer_step(struct packer *packer)
{
    return step(first_in_queue(packer), false);
}

bool packer_hurry(struct packer *packer)
{
    if (!is_active(packer) || !packer->queue.first)
        return false;
    step(first_in_queue(packer), true);
    return true;
}

/* Writes */

/* Pack the full runs that pushes at this end have left behind. More than a few are left for a
 * round. */
static void pack_behind(struct rope *rope, enum list_end end)
{
    struct middle middle = run_middle(rope);
    struct tree_cursor cursor;
    bool forward = end == LIST_HEAD;
    size_t packed = 0;
    for (size_t left = middle.end > middle.start ? middle.end - middle.start : 0; left > 0;) {
        size_t index = forward ? middle.end - left : middle.start + left - 1,
               start = index - rope_seek(rope, index, &cursor);
        if (run_is_settled(tree_slot(&cursor)))
            return;
        struct run run = run_find(rope->packer, cursor, start, forward ? middle.end : middle.start,
                                  forward, WARM_TOO);
        if (!run.is_full && !(run.is_closed && left < middle.end - middle.start))
            return;
        if (packed >= RUNS_PER_WRITE * rope->packer->block_bytes) {
            rope_join_queue(rope);
            return;
        }
        pack(rope, &run);
        packed += run.bytes;
        left -= run.length;
    }
}

/* Pack what a write has made of a block: the chunks around an element, and a small block before
 * them. */
static void pack_around(struct rope *rope, size_t index)
{
    struct middle middle = run_middle(rope);
    struct tree_cursor cursor;
    size_t start = index - MIN(index, 1), end = MIN(index + 2, middle.end);
    for (start = MAX(start, middle.start); start < end;) {
        start -= rope_seek(rope, start, &cursor);
        struct run run = run_find(rope->packer, cursor, start, middle.end, true, WARM_TOO);
        bool is_news = !run_is_settled(tree_slot(&cursor)) ||
                       (run.slots > 1 && run.bytes <= rope->packer->block_bytes / 2);
        start += is_news ? run.length : tree_slot(&cursor)->weight;
        if (is_news)
            pack(rope, &run);
    }
}

/* Packing an opened block at once would have every edit of a busy place unpack it again. So a few
 * may stay open, and are then packed together. */
static void sweep_now_and_then(struct rope *rope)
{
    if (++rope->opened < OPENED_PER_SWEEP)
        return;
    rope->opened = 0;
    rope_join_queue(rope);
    rope->pass.at = 0;
    size_t left = 4 * OPENED_PER_SWEEP;
    do
        step(rope, true);
    while (--left > 0 && rope->in_queue && rope->pass.at > 0);
}

void packer_hear(struct rope *rope, size_t index)
{
    struct packer *packer = rope->packer;
    unsigned news = rope->news;
    rope->news = 0;
    if (!packer || rope->bytes < packer->block_bytes)
        return;
    bool at_once = is_active(packer) && (packer->hurried || packer->outrun || news & ROPE_APPENDED);
    enum list_end end = news & ROPE_GREW_AT_HEAD ? LIST_HEAD : LIST_TAIL;
    bool is_deep = is_active(packer) && rope->bytes > packer->deep_bytes && end != rope->near_end;
    if ((at_once || is_deep) && news & (ROPE_GREW_AT_HEAD | ROPE_GREW_AT_TAIL))
        pack_behind(rope, end);
    if (at_once && news & ROPE_OPENED)
        sweep_now_and_then(rope);
    else if (is_active(packer) && news & ROPE_OPENED &&
             packer->opened_bytes > MOST_OPENED_PER_ROUND)
        pack_around(rope, index);
    if (!at_once || news & (ROPE_OPENED | ROPE_EDITED))
        rope_join_queue(rope);
}
