#include "core/list/rope.h"

#include "core/base/mem.h"

#include <assert.h>

enum { TRIM_FULL = 32, TRIM_EDITED = 4 }; /* Shares for packed_trim(). */

static struct entry *new_chunk(size_t room)
{
    return packed_new(slice_of(""), ENTRY_LIST, room);
}

/* Every change to a chunk goes through here, so that no filter outlives what it describes. */
static struct entry **edit(struct tree_slot *slot)
{
    if (slot->filter.tagged) {
        mem_free_aside(filter_words(slot->filter));
        slot->filter.tagged = NULL;
    }
    return &slot->entry;
}

static void free_chunk(struct tree_slot *slot)
{
    mem_free(*edit(slot));
}

static bool fits(const struct entry *chunk, size_t bytes, size_t count,
                 const struct list_limits *limits)
{
    return packed_bytes(chunk) + bytes <= limits->chunk_bytes &&
           packed_count(chunk) + count <= limits->count;
}

static void catch_up(struct rope *rope)
{
    for (int end = LIST_HEAD; end <= LIST_TAIL && rope->ends[end]; end++) {
        size_t count = packed_count(rope->ends[end]->entry);
        if (count != rope->ends[end]->weight) {
            struct tree_cursor cursor;
            tree_edge(&rope->chunks, end == LIST_TAIL, &cursor);
            tree_set_weight(&rope->chunks, &cursor, count);
        }
    }
}

size_t rope_seek(struct rope *rope, size_t index, struct tree_cursor *cursor)
{
    catch_up(rope);
    return tree_seek(&rope->chunks, index, cursor);
}

static void find_ends(struct rope *rope)
{
    struct tree_cursor cursor;
    for (int end = LIST_HEAD; end <= LIST_TAIL; end++)
        rope->ends[end] =
            rope->chunks.root ? tree_edge(&rope->chunks, end == LIST_TAIL, &cursor) : NULL;
}

static void add_chunk(struct rope *rope, size_t index, struct entry *chunk)
{
    catch_up(rope);
    tree_insert(&rope->chunks, index,
                (struct tree_slot){.weight = packed_count(chunk), .entry = chunk});
    find_ends(rope);
}

static void remove_chunk(struct rope *rope, const struct tree_cursor *cursor)
{
    free_chunk(tree_slot(cursor));
    tree_remove(&rope->chunks, cursor);
    find_ends(rope);
}

static void count_in(struct rope *rope, size_t count, size_t bytes)
{
    rope->length += count;
    rope->bytes += bytes;
}

/* Merge the chunk of element `index` with the next or the previous one if the two are sparse:
 * sparse enough that the result does not have to be split again soon. */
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
    if (!tree_step(&other, forward))
        return;
    const struct tree_cursor *left = forward ? &own : &other, *right = forward ? &other : &own;
    const struct entry *absorbed = tree_slot(right)->entry;
    if (!fits(tree_slot(left)->entry, packed_bytes(absorbed), packed_count(absorbed), &sparse))
        return;
    packed_append(edit(tree_slot(left)), entry_payload(absorbed) + LP_HEADER_SIZE,
                  packed_bytes(absorbed), packed_count(absorbed));
    tree_set_weight(&rope->chunks, left, packed_count(tree_slot(left)->entry));
    remove_chunk(rope, right);
}

static void mend(struct rope *rope, size_t index, const struct list_limits *limits)
{
    if (index >= rope->length)
        return;
    merge_if_sparse(rope, index, false, limits);
    merge_if_sparse(rope, index, true, limits);
}

/* A chunk with a value in it, and `room` for more towards `end`. */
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
    /* Expect it to grow as large as the last, unless that is much of the list. */
    struct tree_slot *full = rope->ends[end];
    size_t room = full ? MIN(packed_bytes(full->entry), limits->chunk_bytes) : 0;
    if (full)
        packed_trim(&full->entry, TRIM_FULL);
    add_chunk(rope, end == LIST_TAIL ? rope->length : 0,
              start_chunk(value, end, MIN(room, rope->bytes / 8)));
}

void rope_push(struct rope *rope, enum list_end end, const struct lp_encoded *value,
               const struct list_limits *limits)
{
    struct tree_slot *slot = rope->ends[end];
    if (slot && fits(slot->entry, value->size, 1, limits)) {
        size_t offset = end == LIST_TAIL ? packed_end(slot->entry) : LP_HEADER_SIZE;
        packed_insert(edit(slot), offset, value);
    } else {
        push_in_new_chunk(rope, end, value, limits);
    }
    count_in(rope, 1, value->size);
}

void rope_append(struct rope *rope, const uint8_t *lp, const struct list_limits *limits)
{
    size_t left = lp_count(lp), last = lp_size(lp) - 1;
    for (size_t start = LP_HEADER_SIZE, end; start < last; start = end) {
        size_t count = left;
        end = last;
        if (last - start > limits->chunk_bytes || left > limits->count) {
            end = start + lp_entry_size(lp + start);
            for (count = 1; end < last && count < limits->count; count++) {
                size_t next = end + lp_entry_size(lp + end);
                if (next - start > limits->chunk_bytes)
                    break;
                end = next;
            }
        }
        left -= count;

        struct tree_slot *tail = rope->ends[LIST_TAIL];
        if (tail && fits(tail->entry, end - start, count, limits)) {
            packed_append(edit(tail), lp + start, end - start, count);
        } else {
            struct entry *chunk = new_chunk(end - start);
            packed_append(&chunk, lp + start, end - start, count);
            add_chunk(rope, rope->length, chunk);
        }
        count_in(rope, count, end - start);
    }
}

/* Move the elements from `within` on out of the cursor's chunk, into a new one at `index`. */
static void split(struct rope *rope, const struct tree_cursor *cursor, size_t within, size_t index)
{
    struct entry **chunk = edit(tree_slot(cursor));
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
    count_in(rope, 1, value->size);
    if (fits(slot->entry, value->size, 1, limits)) {
        packed_insert(edit(slot), packed_offset(slot->entry, within), value);
        tree_set_weight(&rope->chunks, &cursor, slot->weight + 1);
        return;
    }
    /* The value gets a chunk of its own between the two parts, and then joins one if it can. */
    if (within > 0)
        split(rope, &cursor, within, index);
    add_chunk(rope, index, start_chunk(value, LIST_TAIL, 0));
    mend(rope, index - 1, limits);
    mend(rope, index + 1, limits);
}

void rope_set(struct rope *rope, size_t index, const struct lp_encoded *value,
              const struct list_limits *limits)
{
    struct tree_cursor cursor;
    size_t within = rope_seek(rope, index, &cursor);
    struct tree_slot *slot = tree_slot(&cursor);
    size_t offset = packed_offset(slot->entry, within);
    size_t replaced = lp_entry_size(entry_payload(slot->entry) + offset);
    if (slot->weight > 1 && value->size > replaced &&
        !fits(slot->entry, value->size - replaced, 0, limits)) {
        rope_insert(rope, index, value, limits);
        rope_delete(rope, index + 1, 1, limits);
        return;
    }
    packed_replace(edit(slot), offset, value);
    rope->bytes += value->size - replaced;
    if (value->size < replaced) {
        packed_trim(&slot->entry, TRIM_EDITED);
        mend(rope, index, limits);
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
        packed_trim(edit(slot), TRIM_EDITED);
        tree_set_weight(&rope->chunks, cursor, count);
    }
    mend(rope, start, limits);
}

/* Delete from one end if that leaves something in its chunk. */
static bool pop_within_chunk(struct rope *rope, enum list_end end, size_t count)
{
    struct tree_slot *slot = rope->ends[end];
    assert(slot);
    size_t held = packed_count(slot->entry);
    if (count >= held)
        return false;
    rope->bytes -= packed_delete(edit(slot), end == LIST_HEAD ? 0 : held - count, count);
    rope->length -= count;
    return true;
}

void rope_delete(struct rope *rope, size_t index, size_t count, const struct list_limits *limits)
{
    bool at_head = index == 0, at_tail = index + count == rope->length;
    if ((at_head || at_tail) && pop_within_chunk(rope, at_head ? LIST_HEAD : LIST_TAIL, count))
        return;
    while (count > 0) {
        struct tree_cursor cursor;
        size_t within = rope_seek(rope, index, &cursor);
        struct tree_slot *slot = tree_slot(&cursor);
        size_t taken = MIN(count, slot->weight - within);
        count -= taken;
        if (taken < slot->weight) {
            size_t bytes = packed_delete(edit(slot), within, taken);
            rope_chunk_shrank(rope, &cursor, index - within, bytes, limits);
            continue;
        }
        rope->length -= taken;
        rope->bytes -= packed_bytes(slot->entry);
        remove_chunk(rope, &cursor);
        if (count == 0 && !at_head)
            mend(rope, index, limits);
    }
}

void *rope_copy(void *box)
{
    struct rope *rope = box, *copy = mem_alloc_zeroed(sizeof *copy);
    struct tree_cursor cursor;
    for (struct tree_slot *slot = tree_edge(&rope->chunks, false, &cursor); slot;
         slot = tree_step(&cursor, true)) {
        add_chunk(copy, copy->length, entry_copy(slot->entry, slice_of("")));
        count_in(copy, packed_count(slot->entry), packed_bytes(slot->entry));
    }
    return copy;
}

bool rope_release(void *box, size_t *budget)
{
    return tree_release(&((struct rope *)box)->chunks, budget, free_chunk);
}

/* Always exact: chunks are few, and a sample from one end would miss the filters. */
size_t rope_memory(void *box, size_t samples)
{
    (void)samples;
    struct rope *rope = box;
    size_t bytes = tree_memory(&rope->chunks);
    struct tree_cursor cursor;
    for (struct tree_slot *slot = tree_edge(&rope->chunks, false, &cursor); slot;
         slot = tree_step(&cursor, true))
        bytes += mem_size(slot->entry) + mem_size(filter_words(slot->filter));
    return bytes;
}
