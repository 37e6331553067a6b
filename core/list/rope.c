#include "core/list/rope.h"

#include "core/base/mem.h"

#include <assert.h>

enum { TRIM_FULL = 32, TRIM_EDITED = 4 }; /* `share` arguments of packed_trim(). */
/* How many slots to look ahead for spilled blocks to prefetch. */
enum { READ_AHEAD = 64 };

static struct entry *new_chunk(size_t room)
{
    return packed_new(slice_of(""), ENTRY_LIST, room);
}

static void drop_filter(struct tree_slot *slot)
{
    if (!block_is(slot->entry))
        filter_free(slot->filter);
    slot->filter.tagged = NULL;
}

void rope_free_chunk(struct entry *chunk)
{
    if (block_is(chunk))
        block_free(chunk);
    else
        mem_free(chunk);
}

/* Updates the rope's block totals. Call whenever a chunk or a block joins or leaves the rope. */
static void count_block(struct rope *rope, const struct entry *chunk, bool joins)
{
    if (!block_is(chunk))
        return;
    size_t sign = joins ? 1 : SIZE_MAX;
    rope->blocks.element_bytes += sign * block_element_bytes(chunk);
    rope->blocks.memory += sign * mem_size(chunk);
    rope->blocks.spilled_bytes += sign * block_spilled_bytes(chunk);
}

static void free_chunk(struct rope *rope, struct tree_slot *slot)
{
    count_block(rope, slot->entry, false);
    drop_filter(slot);
    rope_free_chunk(slot->entry);
}

__attribute__((noinline)) static void make_warm(struct rope *rope, struct tree_slot *slot)
{
    drop_filter(slot);
    if (slot->entry->state == CHUNK_COOLING) {
        slot->entry->state = CHUNK_WARM;
        rope->events |= ROPE_REWARMED;
    }
}

/* Prepares a chunk for a change: marks it as used and drops its filter. Every change must go
 * through here, so that no filter goes stale. */
static inline struct entry **edit(struct rope *rope, struct tree_slot *slot)
{
    if (slot->filter.tagged || slot->entry->state == CHUNK_COOLING)
        make_warm(rope, slot);
    return &slot->entry;
}

const struct read_fault *rope_fault(struct rope *rope, const struct entry *block,
                                    const struct read_fault *fault)
{
    if (!fault)
        return NULL;
    struct tree_cursor cursor;
    size_t start = rope_seek(rope, 0, &cursor);
    const struct tree_slot *slot = tree_slot(&cursor);
    for (; slot->entry != block; slot = tree_step(&cursor, true))
        start += slot->weight;
    struct read_fault *last = &rope->member.cold->stats.last_fault;
    *last = (struct read_fault){fault->cause, start, slot->weight};
    return last;
}

const struct read_fault *rope_decompress(struct rope *rope, const struct tree_cursor *cursor)
{
    struct tree_slot *slot = tree_slot(cursor);
    struct entry *chunk;
    const struct read_fault *fault = block_back_up(slot->entry);
    if (fault || (fault = block_decompress(slot->entry, &chunk)))
        return rope_fault(rope, slot->entry, fault);
    free_chunk(rope, slot);
    slot->entry = chunk;
    tree_set_weight(&rope->chunks, cursor, slot->weight);
    return NULL;
}

const struct read_fault *rope_decompress_for_edit(struct rope *rope,
                                                  const struct tree_cursor *cursor)
{
    const struct entry *block = tree_slot(cursor)->entry;
    if (!block_is(block))
        return NULL;
    rope->member.cold->decompressed_bytes += block_element_bytes(block);
    rope->events |= ROPE_DECOMPRESSED;
    return rope_decompress(rope, cursor);
}

/* Like edit(), but decompresses a block first. The block must be in memory. */
static struct entry **edit_in_memory(struct rope *rope, const struct tree_cursor *cursor)
{
    assert(block_is_in_memory(tree_slot(cursor)->entry));
    return rope_decompress_for_edit(rope, cursor) ? NULL : edit(rope, tree_slot(cursor));
}

__attribute__((always_inline)) static inline bool
fits(const struct entry *chunk, size_t bytes, size_t count, const struct list_limits *limits)
{
    return !block_is(chunk) && packed_bytes(chunk) + bytes <= limits->chunk_bytes &&
           packed_count(chunk) + count <= limits->count;
}

/* Corrects the tree's weights for the two end chunks, which pushes and pops do not update. */
static void update_end_weights(struct rope *rope)
{
    for (int end = LIST_HEAD; end <= LIST_TAIL && rope->ends[end]; end++) {
        size_t count = packed_count(rope->ends[end]->entry);
        if (count != rope->ends[end]->weight && !block_is(rope->ends[end]->entry)) {
            struct tree_cursor cursor;
            tree_edge(&rope->chunks, end == LIST_TAIL, &cursor);
            tree_set_weight(&rope->chunks, &cursor, count);
        }
    }
}

size_t rope_seek(struct rope *rope, size_t index, struct tree_cursor *cursor)
{
    update_end_weights(rope);
    return tree_seek(&rope->chunks, index, cursor);
}

static void find_ends(struct rope *rope)
{
    struct tree_cursor cursor;
    for (int end = LIST_HEAD; end <= LIST_TAIL; end++)
        rope->ends[end] =
            rope->chunks.root ? tree_edge(&rope->chunks, end == LIST_TAIL, &cursor) : NULL;
}

static struct tree_slot slot_of(struct entry *chunk)
{
    return (struct tree_slot){rope_chunk_count(chunk), .entry = chunk,
                              .filter = block_is(chunk) ? block_filter(chunk) : (struct filter){0}};
}

static void add_chunk(struct rope *rope, size_t index, struct entry *chunk)
{
    update_end_weights(rope);
    tree_insert(&rope->chunks, index, slot_of(chunk));
    count_block(rope, chunk, true);
    find_ends(rope);
}

static void remove_chunk(struct rope *rope, const struct tree_cursor *cursor)
{
    free_chunk(rope, tree_slot(cursor));
    tree_remove(&rope->chunks, cursor);
    find_ends(rope);
}

static void add_to_totals(struct rope *rope, size_t count, size_t bytes)
{
    rope->length += count;
    rope->bytes += bytes;
}

/* Merges the chunk of element `index` with the next or the previous chunk, if the result is at most
 * 3/4 full and so will not have to be split again soon. */
static void merge_if_sparse(struct rope *rope, size_t index, bool forward,
                            const struct list_limits *limits)
{
    struct list_limits sparse = {.chunk_bytes = limits->chunk_bytes * 3 / 4,
                                 .count = limits->count * 3 / 4};
    struct tree_cursor own, other;
    rope_seek(rope, index, &own);
    if (!fits(tree_slot(&own)->entry, 0, 1, &sparse))
        return;
    other = own;
    if (!tree_step(&other, forward) || block_is(tree_slot(&other)->entry))
        return;
    const struct tree_cursor *left = forward ? &own : &other, *right = forward ? &other : &own;
    const struct entry *absorbed = tree_slot(right)->entry;
    if (!fits(tree_slot(left)->entry, packed_bytes(absorbed), packed_count(absorbed), &sparse))
        return;
    packed_append(edit(rope, tree_slot(left)), entry_payload(absorbed) + LP_HEADER_SIZE,
                  packed_bytes(absorbed), packed_count(absorbed));
    tree_set_weight(&rope->chunks, left, packed_count(tree_slot(left)->entry));
    remove_chunk(rope, right);
}

static void merge_with_neighbours(struct rope *rope, size_t index, const struct list_limits *limits)
{
    if (index >= rope->length)
        return;
    merge_if_sparse(rope, index, false, limits);
    merge_if_sparse(rope, index, true, limits);
}

/* Returns a new chunk that holds one value. It has space for `room` bytes in all, with the free
 * part towards `end`. */
static struct entry *start_chunk(const struct lp_encoded *value, enum list_end end, size_t room)
{
    struct entry *chunk = new_chunk(MAX(room, value->size));
    if (end == LIST_HEAD)
        entry_set_room(&chunk, entry_payload(chunk), chunk->back, 0);
    packed_insert(&chunk, LP_HEADER_SIZE, value);
    return chunk;
}

__attribute__((noinline)) static void push_in_new_chunk(struct rope *rope, enum list_end end,
                                                        const struct lp_encoded *value,
                                                        const struct list_limits *limits)
{
    /* Allocate the new chunk at its full size, but at most 1/8 of the list's size. The chunk then
     * need not grow, and fits the hole that a freed chunk has left in the heap. */
    struct tree_slot *full = rope->ends[end];
    size_t room = full && block_is(full->entry) ? 0 : limits->chunk_bytes;
    if (full && !block_is(full->entry)) {
        if (packed_count(full->entry) >= limits->count)
            room = MIN(room, packed_bytes(full->entry));
        packed_trim(&full->entry, TRIM_FULL);
    }
    add_chunk(rope, end == LIST_TAIL ? rope->length : 0,
              start_chunk(value, end, MIN(room, rope->bytes / 8)));
    rope->events |= end == LIST_TAIL ? ROPE_GREW_AT_TAIL : ROPE_GREW_AT_HEAD;
    rope->growing_end = (uint8_t)end;
    if (!rope->has_drained)
        rope->near_end = end == LIST_TAIL ? LIST_HEAD : LIST_TAIL;
    if (rope->member.cold)
        rope->member.cold->grown_bytes += MAX(room, value->size);
}

void rope_push(struct rope *rope, enum list_end end, const struct lp_encoded *value,
               const struct list_limits *limits)
{
    struct tree_slot *slot = rope->ends[end];
    if (slot && fits(slot->entry, value->size, 1, limits))
        packed_push(edit(rope, slot), end == LIST_TAIL, value);
    else
        push_in_new_chunk(rope, end, value, limits);
    add_to_totals(rope, 1, value->size);
}

/* Returns the offset at which to end a chunk that starts at offset `start` of `lp`. On entry *count
 * is the number of entries left in `lp`. On return it is the number in the chunk. */
static size_t end_of_piece(const uint8_t *lp, size_t start, size_t *count,
                           const struct list_limits *limits)
{
    size_t last = lp_size(lp) - 1;
    if (last - start <= limits->chunk_bytes && *count <= limits->count)
        return last;
    size_t end = start + lp_entry_size(lp + start);
    for (*count = 1; end < last && *count < limits->count; ++*count) {
        size_t next = end + lp_entry_size(lp + end);
        if (next - start > limits->chunk_bytes)
            break;
        end = next;
    }
    return end;
}

void rope_divide(struct rope *rope, size_t start)
{
    struct tree_cursor cursor;
    rope_seek(rope, start, &cursor);
    struct entry *whole = tree_slot(&cursor)->entry;
    const uint8_t *lp = entry_payload(whole);
    drop_filter(tree_slot(&cursor));
    tree_remove(&rope->chunks, &cursor);
    find_ends(rope);
    for (size_t at = LP_HEADER_SIZE, left = lp_count(lp); left > 0;) {
        size_t count = left, end = end_of_piece(lp, at, &count, rope->limits);
        struct entry *chunk = new_chunk(end - at);
        packed_append(&chunk, lp + at, end - at, count);
        chunk->state = whole->state;
        add_chunk(rope, start, chunk);
        start += count;
        left -= count;
        at = end;
    }
    mem_free(whole);
}

void rope_append(struct rope *rope, const uint8_t *lp, const struct list_limits *limits)
{
    for (size_t start = LP_HEADER_SIZE, left = lp_count(lp), end; left > 0; start = end) {
        size_t count = left;
        end = end_of_piece(lp, start, &count, limits);
        left -= count;

        struct tree_slot *tail = rope->ends[LIST_TAIL];
        if (tail && fits(tail->entry, end - start, count, limits)) {
            packed_append(edit(rope, tail), lp + start, end - start, count);
        } else {
            struct entry *chunk = new_chunk(end - start);
            packed_append(&chunk, lp + start, end - start, count);
            add_chunk(rope, rope->length, chunk);
            rope->events |= ROPE_GREW_AT_TAIL;
        }
        add_to_totals(rope, count, end - start);
    }
}

/* Moves the elements from index `within` on out of the cursor's chunk, into a new chunk that starts
 * at element `index` of the rope. */
static void split(struct rope *rope, const struct tree_cursor *cursor, size_t within, size_t index)
{
    struct entry **chunk = edit(rope, tree_slot(cursor));
    size_t offset = packed_offset(*chunk, within), count = packed_count(*chunk) - within;
    size_t bytes = packed_end(*chunk) - offset;
    struct entry *rest = new_chunk(bytes);
    packed_append(&rest, entry_payload(*chunk) + offset, bytes, count);
    packed_splice(chunk, offset, bytes, 0, within);
    packed_trim(chunk, TRIM_EDITED);
    tree_set_weight(&rope->chunks, cursor, within);
    add_chunk(rope, index, rest);
}

void rope_insert(struct rope *rope, size_t index, const struct lp_encoded *value,
                 const struct list_limits *limits)
{
    if (index == 0 || index == rope->length) {
        rope_push(rope, index == 0 ? LIST_HEAD : LIST_TAIL, value, limits);
        return;
    }
    struct tree_cursor cursor;
    size_t within = rope_seek(rope, index, &cursor);
    struct tree_slot *slot = tree_slot(&cursor);
    add_to_totals(rope, 1, value->size);
    rope->events |= ROPE_EDITED;
    if (fits(*edit_in_memory(rope, &cursor), value->size, 1, limits)) {
        packed_insert(edit(rope, slot), packed_offset(slot->entry, within), value);
        tree_set_weight(&rope->chunks, &cursor, slot->weight + 1);
        return;
    }
    /* Give the value its own chunk between the two parts, and then merge where possible. */
    if (within > 0)
        split(rope, &cursor, within, index);
    add_chunk(rope, index, start_chunk(value, LIST_TAIL, 0));
    merge_with_neighbours(rope, index - 1, limits);
    merge_with_neighbours(rope, index + 1, limits);
}

void rope_set(struct rope *rope, size_t index, const struct lp_encoded *value,
              const struct list_limits *limits)
{
    struct tree_cursor cursor;
    size_t within = rope_seek(rope, index, &cursor);
    struct tree_slot *slot = tree_slot(&cursor);
    size_t offset = packed_offset(*edit_in_memory(rope, &cursor), within);
    rope->events |= ROPE_EDITED;
    size_t replaced = lp_entry_size(entry_payload(slot->entry) + offset);
    if (slot->weight > 1 && value->size > replaced &&
        !fits(slot->entry, value->size - replaced, 0, limits)) {
        rope_insert(rope, index, value, limits);
        rope_delete(rope, index + 1, 1, limits);
        return;
    }
    packed_replace(edit(rope, slot), offset, value);
    rope->bytes += value->size - replaced;
    if (value->size < replaced) {
        packed_trim(&slot->entry, TRIM_EDITED);
        merge_with_neighbours(rope, index, limits);
    }
}

void rope_chunk_shrank(struct rope *rope, const struct tree_cursor *cursor, size_t start,
                       size_t bytes, const struct list_limits *limits)
{
    struct tree_slot *slot = tree_slot(cursor);
    size_t count = packed_count(slot->entry);
    rope->length -= slot->weight - count;
    rope->bytes -= bytes;
    if (count == 0) {
        remove_chunk(rope, cursor);
    } else {
        packed_trim(edit(rope, slot), TRIM_EDITED);
        tree_set_weight(&rope->chunks, cursor, count);
    }
    merge_with_neighbours(rope, start, limits);
}

/* Deletes `count` elements at one end. Returns false and does nothing if the end is a block, or if
 * its chunk would become empty. */
static bool cut_within_chunk(struct rope *rope, enum list_end end, size_t count)
{
    struct tree_slot *slot = rope->ends[end];
    assert(slot);
    size_t held = packed_count(slot->entry);
    if (count >= held || block_is(slot->entry))
        return false;
    rope->bytes -= packed_delete(edit(rope, slot), end == LIST_HEAD ? 0 : held - count, count);
    rope->length -= count;
    return true;
}

bool rope_pop_within_chunk(struct rope *rope, enum list_end end, list_visitor *visit, void *context)
{
    struct tree_slot *slot = rope->ends[end];
    const uint8_t *lp = entry_payload(slot->entry);
    if (block_is(slot->entry) || lp_count(lp) < 2)
        return false;
    char digits[DECIMAL_SIZE];
    size_t last = lp_size(lp) - 1,
           size = end == LIST_HEAD ? lp_entry_size(lp + LP_HEADER_SIZE) : lp_size_before(lp + last),
           offset = end == LIST_HEAD ? LP_HEADER_SIZE : last - size;
    visit(packed_text(lp + offset, digits), context);
    packed_pop(edit(rope, slot), end == LIST_TAIL, size);
    rope->bytes -= size;
    rope->length--;
    return true;
}

/* Whether a spilled block at an end is better left spilled, because there is no memory for it. Pops
 * then shorten it where it lies, which works even when the spill file is full. */
static bool should_stay_spilled(const struct rope *rope, const struct entry *chunk)
{
    return block_is_spilled(chunk) && !block_is_shared(chunk) &&
           cold_pressure_with(rope->member.cold, block_element_bytes(chunk)) == COLD_OVER;
}

static void cut_spilled(struct rope *rope, const struct tree_cursor *cursor, bool at_head,
                        size_t count)
{
    struct tree_slot *slot = tree_slot(cursor);
    size_t bytes = block_cut(slot->entry, at_head, count);
    rope->length -= count;
    rope->bytes -= bytes;
    rope->blocks.element_bytes -= bytes;
    tree_set_weight(&rope->chunks, cursor, slot->weight - count);
}

void rope_delete(struct rope *rope, size_t index, size_t count, const struct list_limits *limits)
{
    bool at_head = index == 0, at_tail = index + count == rope->length;
    if ((at_head || at_tail) && cut_within_chunk(rope, at_head ? LIST_HEAD : LIST_TAIL, count))
        return;
    while (count > 0) {
        struct tree_cursor cursor;
        size_t within = rope_seek(rope, index, &cursor);
        struct tree_slot *slot = tree_slot(&cursor);
        size_t taken = MIN(count, slot->weight - within);
        count -= taken;
        if (taken < slot->weight && (at_head || at_tail) &&
            should_stay_spilled(rope, slot->entry)) {
            cut_spilled(rope, &cursor, at_head, taken);
            continue;
        }
        if (taken < slot->weight) {
            size_t bytes = packed_delete(edit_in_memory(rope, &cursor), within, taken);
            rope_chunk_shrank(rope, &cursor, index - within, bytes, limits);
            continue;
        }
        rope->length -= taken;
        rope->bytes -= rope_chunk_bytes(slot->entry);
        remove_chunk(rope, &cursor);
        if (count == 0 && !at_head)
            merge_with_neighbours(rope, index, limits);
    }
    if (at_head || at_tail) {
        rope->has_drained = true;
        rope->near_end = at_head ? LIST_HEAD : LIST_TAIL;
        rope_decompress_end(rope, rope->near_end);
    }
    rope->events |= ROPE_EDITED;
}

/* A spilled block of one element is read once in any case, and its pop needs no backup. */
static bool is_one_spilled_element(const struct entry *block)
{
    return block_is_spilled(block) && block_count(block) == 1;
}

void rope_decompress_end(struct rope *rope, enum list_end end)
{
    /* A replay makes no backups, so it must leave spilled what its commands do not need. */
    if (!rope->has_compressed || rope->length == 0 || rope->member.cold->is_replaying)
        return;
    struct tree_cursor cursor;
    struct tree_slot *slot = tree_edge(&rope->chunks, end == LIST_TAIL, &cursor);
    for (size_t left = rope->member.cold->settings.uncompressed_at_ends; slot && left > 0;
         left--, slot = tree_step(&cursor, end == LIST_HEAD))
        /* The command that needs an unreadable block will fail to read it too, and report that. */
        if (block_is(slot->entry) &&
            (is_one_spilled_element(slot->entry) || should_stay_spilled(rope, slot->entry) ||
             rope_decompress(rope, &cursor)))
            break;
    for (size_t left = rope->needs_fetches ? READ_AHEAD : 0; slot && left > 0;
         left--, slot = tree_step(&cursor, end == LIST_HEAD))
        if (block_is(slot->entry))
            block_prefetch(slot->entry);
}

void rope_replace(struct rope *rope, size_t start, size_t length, struct entry *chunk)
{
    struct tree_cursor cursor;
    for (rope->length -= length; length > 0; remove_chunk(rope, &cursor)) {
        rope_seek(rope, start, &cursor);
        length -= tree_slot(&cursor)->weight;
        rope->bytes -= rope_chunk_bytes(tree_slot(&cursor)->entry);
    }
    if (!chunk)
        return;
    add_chunk(rope, start, chunk);
    add_to_totals(rope, rope_chunk_count(chunk), rope_chunk_bytes(chunk));
    rope->has_compressed |= block_is(chunk);
    rope->needs_fetches |= block_can_fail(chunk);
}

void *rope_copy(void *box)
{
    struct rope *rope = box, *copy = mem_alloc_zeroed(sizeof *copy);
    struct tree_cursor cursor;
    rope_seek(rope, 0, &cursor);
    for (struct tree_slot *slot = tree_slot(&cursor); slot; slot = tree_step(&cursor, true)) {
        struct entry *chunk_copy =
            block_is(slot->entry) ? block_share(slot->entry) : entry_copy(slot->entry);
        chunk_copy->state = slot->entry->state;
        tree_insert(&copy->chunks, copy->length, slot_of(chunk_copy));
        add_to_totals(copy, slot->weight, rope_chunk_bytes(slot->entry));
    }
    find_ends(copy);
    flow_restart(&copy->flow, copy->length);
    copy->blocks = rope->blocks;
    copy->limits = rope->limits;
    copy->has_compressed = rope->has_compressed;
    copy->needs_fetches = rope->needs_fetches;
    copy->near_end = rope->near_end;
    cold_join(rope->member.cold, &copy->member, rope->member.kind);
    if (copy->member.cold) {
        copy->member.needs_retry = rope->member.needs_retry;
        cold_note_change(&copy->member);
        cold_offer_to_spill(&copy->member, copy->length);
    }
    return copy;
}

static void drop_chunk(struct tree_slot *slot, void *rope)
{
    free_chunk(rope, slot);
}

bool rope_release(void *box, size_t *budget)
{
    struct rope *rope = box;
    cold_leave(&rope->member);
    block_sample_release(rope->sample);
    rope->sample = NULL;
    flow_restart(&rope->flow, 0);
    return tree_release(&rope->chunks, budget, drop_chunk, rope);
}

/* Ignores `samples` and returns the exact size. Chunks are few, and sampling at one end would miss
 * the filters, which only chunks further in have. */
size_t rope_memory(void *box, size_t samples)
{
    (void)samples;
    struct rope *rope = box;
    size_t bytes = tree_memory(&rope->chunks) + mem_size(rope->sample) + mem_size(rope->flow.marks);
    struct tree_cursor cursor;
    for (struct tree_slot *slot = tree_edge(&rope->chunks, false, &cursor); slot;
         slot = tree_step(&cursor, true))
        bytes += mem_size(slot->entry) + (block_is(slot->entry) ? 0 : filter_memory(slot->filter));
    return bytes;
}
