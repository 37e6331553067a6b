#include "core/list/packer.h"

#include "core/base/mem.h"
#include "core/list/rope.h"

enum {
    MOST_ELEMENTS = 2048, /* In a block, since a read walks over them. */
    SAMPLE_FROM_BLOCKS = 16,
    RUNS_PER_WRITE = 4,
    SLOTS_PER_STEP = 512,
    MOST_OPENED_PER_ROUND = 8 << 20, /* Beyond this, writes pack again what they open. */
};

void packer_init(struct packer *packer)
{
    *packer = (struct packer){
        .enabled = true, .open_at_ends = 1, .block_bytes = 32 << 10, .most_percent = 88};
}

/* Runs */

/* The elements that may be packed. */
struct middle {
    size_t start, end;
};

static struct middle middle_of(struct rope *rope)
{
    size_t open[2] = {0, 0};
    struct tree_cursor cursor;
    rope_seek(rope, 0, &cursor);
    for (int end = LIST_HEAD; end <= LIST_TAIL; end++) {
        const struct tree_slot *slot = tree_edge(&rope->chunks, end == LIST_TAIL, &cursor);
        for (size_t left = rope->packer->open_at_ends; slot && left > 0;
             left--, slot = tree_step(&cursor, end == LIST_HEAD))
            open[end] += slot->weight;
    }
    return (struct middle){open[LIST_HEAD], rope->length - open[LIST_TAIL]};
}

/* Neighbouring chunks, and perhaps small blocks, that would make one block. */
struct run {
    size_t start, length, bytes, slots;
    bool is_full;
    bool is_closed; /* What ends it will never join it. */
};

static bool is_settled(const struct tree_slot *slot)
{
    return slot->entry->state >= CHUNK_STUBBORN;
}

/* From the cursor's chunk, which starts at `start`, up to element `edge` at most. */
static struct run find_run(const struct packer *packer, struct tree_cursor cursor, size_t start,
                           size_t edge, bool forward, bool warm_too)
{
    struct run run = {start};
    size_t room = forward ? edge - start : start + tree_slot(&cursor)->weight - edge,
           first_weight = tree_slot(&cursor)->weight;
    for (const struct tree_slot *slot = tree_slot(&cursor); slot && run.length < room;
         slot = tree_step(&cursor, forward)) {
        size_t bytes = rope_chunk_bytes(slot->entry);
        bool fits =
            run.slots == 0 || (run.bytes + bytes <= packer->block_bytes + packer->block_bytes / 8 &&
                               run.length + slot->weight <= MOST_ELEMENTS);
        if (!fits || slot->entry->state == CHUNK_STUBBORN ||
            (slot->entry->state == CHUNK_WARM && !warm_too)) {
            run.is_closed = is_settled(slot);
            run.is_full = !fits && !run.is_closed;
            break;
        }
        run.length += slot->weight;
        run.bytes += bytes;
        run.slots++;
    }
    run.is_full |= run.bytes >= packer->block_bytes;
    run.start = forward ? start : start + first_weight - run.length;
    return run;
}

static void pack(struct rope *rope, const struct run *run)
{
    struct tree_cursor cursor;
    struct entry *block = NULL;
    size_t size = LP_EMPTY_SIZE + run->bytes;
    if (size <= BLOCK_MOST_BYTES) {
        uint8_t *lp = mem_alloc(size), *at = lp + LP_HEADER_SIZE;
        lp_set_header(lp, size, run->length);
        rope_seek(rope, run->start, &cursor);
        for (size_t left = run->slots; left > 0; left--, tree_step(&cursor, true)) {
            const uint8_t *part = rope_chunk_listpack(tree_slot(&cursor)->entry);
            memcpy(at, part + LP_HEADER_SIZE, lp_size(part) - LP_EMPTY_SIZE);
            at += lp_size(part) - LP_EMPTY_SIZE;
        }
        *at = LP_END;
        if (!rope->sample && rope->bytes >= SAMPLE_FROM_BLOCKS * rope->packer->block_bytes)
            rope->sample = block_sample_new(lp);
        if ((block = block_new(&rope->packer->blocks, lp, rope->sample,
                               size * rope->packer->most_percent / 100)))
            rope_replace(
                rope, run->start, run->slots,
                (struct tree_slot){run->length, .entry = block, .filter = block_filter(block)});
        mem_free(lp);
    }
    rope_seek(rope, run->start, &cursor);
    for (size_t left = block ? 0 : run->slots; left > 0; left--, tree_step(&cursor, true))
        if (!block_is(tree_slot(&cursor)->entry))
            tree_slot(&cursor)->entry->state = CHUNK_STUBBORN;
}

/* Rounds */

static struct rope *first_in_queue(const struct packer *packer)
{
    return CHAIN_ITEM(packer->queue.first, struct rope, link);
}

bool packer_has_work(const struct packer *packer)
{
    return packer->enabled && packer->queue.first &&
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
    /* Where the length has changed meanwhile, so have the indexes, and chunks may have been missed.
     */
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
    struct run run = find_run(rope->packer, *cursor, pass->at, end, true, warm_too);
    if (run.is_full || (run.is_closed && is_settled(tree_step(&before, false)))) {
        pack(rope, &run);
        pass->at += run.length;
        return run.bytes;
    }
    pass->again |= !warm_too && slot->entry->state == CHUNK_WARM;
    slot->entry->state = CHUNK_COOLING;
    pass->at += slot->weight;
    return 0;
}

static size_t step(struct rope *rope, bool warm_too)
{
    struct rope_pass *pass = &rope->pass;
    struct middle middle = middle_of(rope);
    if (pass->at == 0)
        *pass = (struct rope_pass){pass->round, .length = rope->length};
    pass->at = MAX(pass->at, middle.start);
    struct tree_cursor cursor;
    if (pass->at < middle.end)
        pass->at -= rope_seek(rope, pass->at, &cursor);
    for (size_t left = SLOTS_PER_STEP; pass->at < middle.end; tree_step(&cursor, true)) {
        if (left-- == 0)
            return 0;
        size_t bytes;
        if (is_settled(tree_slot(&cursor)))
            pass->at += tree_slot(&cursor)->weight;
        else if ((bytes = visit(rope, &cursor, middle.end, warm_too)) > 0)
            return bytes;
    }
    end_pass(rope);
    return 0;
}

size_t packer_step(struct packer *packer)
{
    return step(first_in_queue(packer), false);
}

void packer_squeeze(struct packer *packer, size_t ceiling)
{
    while (packer->enabled && packer->queue.first && mem_used() - mem_aside() > ceiling)
        step(first_in_queue(packer), true);
}

/* Writes */

/* Pack the full runs that pushes at this end have left behind. More than a few are left for a
 * round. */
static void pack_behind(struct rope *rope, enum list_end end)
{
    struct middle middle = middle_of(rope);
    struct tree_cursor cursor;
    bool forward = end == LIST_HEAD;
    size_t packed = 0;
    for (size_t left = middle.end > middle.start ? middle.end - middle.start : 0; left > 0;) {
        size_t index = forward ? middle.end - left : middle.start + left - 1,
               start = index - rope_seek(rope, index, &cursor);
        if (is_settled(tree_slot(&cursor)))
            return;
        struct run run = find_run(rope->packer, cursor, start, forward ? middle.end : middle.start,
                                  forward, true);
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
    struct middle middle = middle_of(rope);
    struct tree_cursor cursor;
    size_t start = index - MIN(index, 1), end = MIN(index + 2, middle.end);
    for (start = MAX(start, middle.start); start < end;) {
        start -= rope_seek(rope, start, &cursor);
        struct run run = find_run(rope->packer, cursor, start, middle.end, true, true);
        bool is_news = !is_settled(tree_slot(&cursor)) ||
                       (run.slots > 1 && run.bytes <= rope->packer->block_bytes / 2);
        start += is_news ? run.length : tree_slot(&cursor)->weight;
        if (is_news)
            pack(rope, &run);
    }
}

void packer_hear(struct rope *rope, size_t index)
{
    struct packer *packer = rope->packer;
    unsigned news = rope->news;
    rope->news = 0;
    if (!packer || rope->bytes < packer->block_bytes)
        return;
    bool at_once = packer->enabled && (packer->hurried || packer->outrun || news & ROPE_APPENDED);
    if (at_once && news & (ROPE_GREW_AT_HEAD | ROPE_GREW_AT_TAIL))
        pack_behind(rope, news & ROPE_GREW_AT_HEAD ? LIST_HEAD : LIST_TAIL);
    if (packer->enabled && news & ROPE_OPENED &&
        (at_once || packer->opened_bytes > MOST_OPENED_PER_ROUND))
        pack_around(rope, index);
    if (!at_once || news & (ROPE_OPENED | ROPE_EDITED))
        rope_join_queue(rope);
}
