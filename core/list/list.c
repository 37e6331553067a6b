#include "core/list/list.h"

#include "core/base/mem.h"
#include "core/list/compressor.h"
#include "core/list/figures.h"
#include "core/list/spiller.h"
#include "core/list/warmer.h"

#include <assert.h>

static size_t uncompressed_bytes(const struct cold_member *member)
{
    const struct rope *rope = CONTAINER_OF(member, struct rope, member);
    return rope->bytes - rope->blocks.element_bytes;
}

static const struct cold_kind rope_kind = {
    {spiller_distance, spiller_spill}, compressor_step, uncompressed_bytes};

struct list_limits list_limits(int64_t setting)
{
    size_t bytes = setting >= 0 ? 8192 : (size_t)2048 << -MAX(setting, -5);
    size_t count = setting < 0 ? INT16_MAX : (size_t)MIN(MAX(setting, 1), INT16_MAX);
    /* A chunk holds half of the limit. That halves the walk to an element, and keeps a list that
     * has just become a rope from turning back at once. The 24 bytes leave room for headers, so
     * that a chunk's total size stays within a power of two. */
    return (struct list_limits){bytes - LP_EMPTY_SIZE, bytes / 2 - 24, count};
}

size_t list_length(const struct entry *list)
{
    return list->boxed ? ((struct rope *)entry_box(list))->length : packed_count(list);
}

/* Converts a list that is one listpack into a rope. */
__attribute__((noinline)) static struct rope *make_rope(struct entry **list,
                                                        const struct list_limits *limits)
{
    struct rope *rope = mem_alloc_zeroed(sizeof *rope);
    rope->limits = limits;
    cold_join(limits->cold, &rope->member, &rope_kind);
    rope_append(rope, entry_payload(*list), limits);
    rope->flow.added = rope->length;
    entry_set_box(list, rope);
    return rope;
}

/* Returns the list's rope, or NULL if the list is one listpack and can stay so after growing by
 * `bytes` and `count`. A listpack that would exceed the limits is converted into a rope first. */
__attribute__((always_inline)) static inline struct rope *
rope_for(struct entry **list, size_t bytes, size_t count, const struct list_limits *limits)
{
    if ((*list)->boxed)
        return entry_box(*list);
    if (packed_bytes(*list) + bytes <= limits->packed_bytes &&
        packed_count(*list) + count <= limits->count)
        return NULL;
    return make_rope(list, limits);
}

/* Passes any pending events to the compressor, after a write. */
static inline void notify_compressor(const struct entry *list)
{
    if (list->boxed && ((struct rope *)entry_box(list))->events)
        compressor_handle_events(entry_box(list));
}

__attribute__((noinline)) static const struct read_fault *fetch_spilled(struct rope *rope,
                                                                        size_t index, bool to_cut)
{
    struct tree_cursor cursor;
    if (index >= rope->length || (rope_seek(rope, index, &cursor) == 0 && to_cut) ||
        !block_can_fail(tree_slot(&cursor)->entry))
        return NULL;
    const struct entry *block = tree_slot(&cursor)->entry;
    return rope_fault(rope, block, block_fetch(block));
}

static inline bool is_in_memory(const struct entry *list)
{
    return !list->boxed || !((struct rope *)entry_box(list))->needs_fetches;
}

const struct read_fault *list_fetch(const struct entry *list, size_t index)
{
    return is_in_memory(list) ? NULL : fetch_spilled(entry_box(list), index, false);
}

const struct read_fault *list_fetch_for_cut(const struct entry *list, size_t index)
{
    return is_in_memory(list) ? NULL : fetch_spilled(entry_box(list), index, true);
}

static bool has_block_that_can_fail(struct rope *rope)
{
    struct tree_cursor cursor;
    const struct tree_slot *slot = rope->needs_fetches ? tree_first(&rope->chunks, &cursor) : NULL;
    while (slot && !block_can_fail(slot->entry))
        slot = tree_step(&cursor, true);
    return slot != NULL;
}

/* Whether a rope is small enough to become one listpack again: at most half of the limits. */
static bool is_short(const struct rope *rope, const struct list_limits *limits)
{
    return rope->bytes <= limits->packed_bytes / 2 && rope->length <= (limits->count + 1) / 2;
}

void list_compact(struct entry **list, const struct list_limits *limits)
{
    if (!(*list)->boxed) {
        packed_trim(list, 1);
        return;
    }
    struct rope *rope = entry_box(*list);
    if (!is_short(rope, limits) || has_block_that_can_fail(rope))
        return;

    uint8_t *lp = entry_reset(list, LP_EMPTY_SIZE + rope->bytes), *at = lp + LP_HEADER_SIZE;
    lp_set_header(lp, LP_EMPTY_SIZE + rope->bytes, rope->length);
    struct tree_cursor cursor;
    for (struct tree_slot *slot = tree_first(&rope->chunks, &cursor); slot;
         slot = tree_step(&cursor, true)) {
        memcpy(at, rope_chunk_listpack(slot->entry) + LP_HEADER_SIZE,
               rope_chunk_bytes(slot->entry));
        at += rope_chunk_bytes(slot->entry);
    }
    *at = LP_END;
    rope_release(rope, &(size_t){SIZE_MAX});
    mem_free(rope);
}

/* Pushes a value and returns the new length. If the push raises any rope events, `extra_events` are
 * reported with them. */
static inline size_t push(struct entry **list, enum list_end end, struct slice value,
                          const struct list_limits *limits, uint8_t extra_events)
{
    struct lp_encoded encoded;
    lp_encode(&encoded, value.data, value.length);
    struct rope *rope = rope_for(list, encoded.size, 1, limits);
    if (!rope) {
        packed_push(list, end == LIST_TAIL, &encoded);
        return packed_count(*list);
    }
    rope_push(rope, end, &encoded, limits);
    rope->flow.added++;
    if (rope->events) {
        rope->events |= extra_events;
        compressor_handle_events(rope);
    }
    return rope->length;
}

size_t list_push(struct entry **list, enum list_end end, struct slice value,
                 const struct list_limits *limits)
{
    return push(list, end, value, limits, 0);
}

void list_append_element(struct entry **list, struct slice value, const struct list_limits *limits)
{
    push(list, LIST_TAIL, value, limits, ROPE_APPENDED);
    list_forget_times(*list);
}

void list_finish(struct entry *list)
{
    if (list->boxed)
        compressor_finish(entry_box(list));
}

void list_append(struct entry **list, const uint8_t *lp, const struct list_limits *limits)
{
    size_t bytes = lp_size(lp) - LP_EMPTY_SIZE;
    struct rope *rope = rope_for(list, bytes, lp_count(lp), limits);
    if (rope) {
        rope_append(rope, lp, limits);
        list_forget_times(*list);
        rope->events |= ROPE_APPENDED;
        compressor_handle_events(rope);
    } else {
        packed_append(list, lp + LP_HEADER_SIZE, bytes, lp_count(lp));
        packed_trim(list, 16);
    }
}

void list_append_block(struct entry **list, struct entry *block, const struct list_limits *limits)
{
    struct rope *rope = (*list)->boxed ? entry_box(*list) : make_rope(list, limits);
    rope_replace(rope, rope->length, 0, block);
    list_forget_times(*list);
    cold_offer_to_spill(&rope->member, rope->length);
}

enum list_end list_near_end(const struct entry *list)
{
    return list->boxed && ((struct rope *)entry_box(list))->near_end == LIST_TAIL ? LIST_TAIL
                                                                                  : LIST_HEAD;
}

void list_set_near_end(struct entry *list, enum list_end end)
{
    if (list->boxed)
        ((struct rope *)entry_box(list))->near_end = (uint8_t)end;
}

void list_each_chunk(const struct entry *list,
                     void (*visit)(const struct entry *chunk, void *context), void *context)
{
    TREE_EACH (chunk, &((struct rope *)entry_box(list))->chunks, const struct entry)
        visit(chunk, context);
}

void list_insert(struct entry **list, size_t index, struct slice value,
                 const struct list_limits *limits)
{
    struct lp_encoded encoded;
    lp_encode(&encoded, value.data, value.length);
    struct rope *rope = rope_for(list, encoded.size, 1, limits);
    if (rope) {
        rope_insert(rope, index, &encoded, limits);
        rope->flow.added++;
    } else {
        packed_insert(list, packed_offset(*list, index), &encoded);
    }
    notify_compressor(*list);
}

void list_set(struct entry **list, size_t index, struct slice value,
              const struct list_limits *limits)
{
    struct lp_encoded encoded;
    lp_encode(&encoded, value.data, value.length);
    size_t offset = 0, growth = 0;
    if (!(*list)->boxed) {
        offset = packed_offset(*list, index);
        growth = encoded.size - MIN(encoded.size, lp_entry_size(entry_payload(*list) + offset));
    }
    struct rope *rope = rope_for(list, growth, 0, limits);
    if (rope)
        rope_set(rope, index, &encoded, limits);
    else
        packed_replace(list, offset, &encoded);
    list_compact(list, limits);
    notify_compressor(*list);
}

void list_delete(struct entry **list, size_t index, size_t count, const struct list_limits *limits)
{
    if (count == 0)
        return;
    if ((*list)->boxed)
        rope_delete(entry_box(*list), index, count, limits);
    else
        packed_delete(list, index, count);
    list_compact(list, limits);
    notify_compressor(*list);
}

const struct read_fault *list_pop(struct entry **list, enum list_end end, list_visitor *visit,
                                  void *context, const struct list_limits *limits)
{
    struct rope *rope = (*list)->boxed ? entry_box(*list) : NULL;
    if (rope && rope_pop_within_chunk(rope, end, visit, context)) {
        if (rope->events)
            compressor_handle_events(rope);
        if (is_short(rope, limits))
            list_compact(list, limits);
        return NULL;
    }
    char digits[DECIMAL_SIZE];
    size_t index = end == LIST_HEAD ? 0 : list_length(*list) - 1;
    const struct read_fault *fault = list_fetch(*list, index);
    if (!fault) {
        visit(list_get_fetched(*list, index, digits), context);
        list_delete(list, index, 1, limits);
    }
    return fault;
}

const struct entry *list_chunk(const struct entry *list, size_t number, size_t *count)
{
    const struct entry *found = number == 0 ? list : NULL;
    struct tree_cursor cursor;
    *count = !list->boxed;
    for (struct tree_slot *slot =
             list->boxed ? tree_first(&((struct rope *)entry_box(list))->chunks, &cursor) : NULL;
         slot; slot = tree_step(&cursor, true))
        found = (*count)++ == number ? slot->entry : found;
    return found;
}

const struct read_fault *list_read_chunk(const struct entry *list, const struct entry *chunk,
                                         const uint8_t **lp)
{
    if (block_is(chunk))
        return rope_fault(entry_box(list), chunk, block_read(chunk, lp));
    if (chunk->state == CHUNK_COOLING)
        ((struct entry *)chunk)->state = CHUNK_WARM;
    *lp = entry_payload(chunk);
    return NULL;
}

void list_will_read(const struct entry *list, size_t first, size_t count)
{
    if (list->boxed && ((struct rope *)entry_box(list))->has_compressed && count > 0)
        warmer_note_read(entry_box(list), first, count);
}

const struct read_fault *list_read(const struct entry *list, size_t index,
                                   struct list_reader *reader)
{
    reader->list = list;
    reader->slot = NULL;
    reader->within = index;
    if (list->boxed) {
        reader->within = rope_seek(entry_box(list), index, &reader->cursor);
        reader->slot = tree_slot(&reader->cursor);
    }
    return list_read_chunk(list, reader->slot ? reader->slot->entry : list, &reader->lp);
}

const struct read_fault *list_read_on(struct list_reader *reader, bool forward)
{
    assert(reader->slot);
    reader->slot = tree_step(&reader->cursor, forward);
    reader->within = forward ? 0 : reader->slot->weight - 1;
    return list_read_chunk(reader->list, reader->slot->entry, &reader->lp);
}

/* Returns the chunk or block that holds element *index, and changes *index to the element's index
 * within it. */
static inline const struct entry *chunk_of(const struct entry *list, size_t *index)
{
    if (!list->boxed)
        return list;
    struct rope *rope = entry_box(list);
    struct tree_cursor cursor;
    if (*index == 0)
        return rope->ends[LIST_HEAD]->entry;
    if (*index == rope->length - 1) {
        *index = rope_chunk_count(rope->ends[LIST_TAIL]->entry) - 1;
        return rope->ends[LIST_TAIL]->entry;
    }
    *index = rope_seek(rope, *index, &cursor);
    return tree_slot(&cursor)->entry;
}

const struct read_fault *list_get(const struct entry *list, size_t index, char digits[DECIMAL_SIZE],
                                  struct slice *element)
{
    size_t within = index;
    const struct entry *chunk = chunk_of(list, &within);
    if (block_is(chunk)) {
        list_will_read(list, index, 1);
        within = index;
        chunk = chunk_of(list, &within);
    }
    const uint8_t *lp;
    const struct read_fault *fault = list_read_chunk(list, chunk, &lp);
    if (!fault)
        *element = packed_text(lp + lp_offset(lp, within, lp_count(lp)), digits);
    return fault;
}

struct slice list_get_fetched(const struct entry *list, size_t index, char digits[DECIMAL_SIZE])
{
    const uint8_t *lp = rope_chunk_listpack(chunk_of(list, &index));
    return packed_text(lp + lp_offset(lp, index, lp_count(lp)), digits);
}

const struct read_fault *list_each(const struct entry *list, size_t index, size_t count,
                                   bool forward, list_visitor *visit, void *context)
{
    if (count == 0)
        return NULL;
    struct list_reader reader;
    char digits[DECIMAL_SIZE];
    const struct read_fault *fault = list_read(list, index, &reader);
    for (; !fault; fault = list_read_on(&reader, forward)) {
        size_t held = lp_count(reader.lp);
        size_t here = MIN(count, forward ? held - reader.within : reader.within + 1);
        const uint8_t *at = reader.lp + lp_offset(reader.lp, reader.within + !forward, held);
        for (count -= here; here > 0; here--) {
            at -= forward ? 0 : lp_size_before(at);
            visit(packed_text(at, digits), context);
            at += forward ? lp_entry_size(at) : 0;
        }
        if (count == 0)
            break;
    }
    return fault;
}

const struct read_fault *list_each_listpack(const struct entry *list,
                                            void (*visit)(const uint8_t *lp, void *context),
                                            void *context)
{
    if (!list->boxed) {
        visit(entry_payload(list), context);
        return NULL;
    }
    struct rope *rope = entry_box(list);
    TREE_EACH (chunk, &rope->chunks, const struct entry) {
        struct entry *plain = NULL;
        const struct read_fault *fault = block_is(chunk) ? block_decompress(chunk, &plain) : NULL;
        if (fault)
            return rope_fault(rope, chunk, fault);
        visit(entry_payload(plain ? plain : chunk), context);
        mem_free(plain);
    }
    return NULL;
}

static size_t count_in_chunk(const struct entry *chunk, size_t split_from)
{
    if (block_is(chunk))
        return block_longest(chunk) >= split_from ? block_count(chunk) : 1;
    return packed_bytes(chunk) >= split_from && packed_longest(entry_payload(chunk)) >= split_from
               ? packed_count(chunk)
               : 1;
}

size_t list_count_listpacks(const struct entry *list, size_t split_from)
{
    if (!list->boxed)
        return count_in_chunk(list, split_from);
    size_t count = 0;
    TREE_EACH (chunk, &((struct rope *)entry_box(list))->chunks, const struct entry)
        count += count_in_chunk(chunk, split_from);
    return count;
}
