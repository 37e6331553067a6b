#include "core/list/list.h"

#include "core/base/mem.h"
#include "core/list/rope.h"

struct list_limits list_limits(int64_t setting)
{
    size_t bytes = setting >= 0 ? 8192 : (size_t)2048 << -MAX(setting, -5);
    size_t count = setting < 0 ? INT16_MAX : (size_t)MIN(MAX(setting, 1), INT16_MAX);
    /* Half-size chunks halve the walk to an element, and keep a list that has just become a rope
     * from turning back at once. With its headers a chunk stays within a power of two. */
    return (struct list_limits){bytes - LP_EMPTY_SIZE, bytes / 2 - 24, count};
}

size_t list_length(const struct entry *list)
{
    return list->boxed ? ((struct rope *)entry_box(list))->length : packed_count(list);
}

/* The list's rope, made now if it cannot stay one listpack with this much more. Otherwise NULL. */
static struct rope *rope_for(struct entry **list, size_t bytes, size_t count,
                             const struct list_limits *limits)
{
    if ((*list)->boxed)
        return entry_box(*list);
    if (packed_bytes(*list) + bytes <= limits->packed_bytes &&
        packed_count(*list) + count <= limits->count)
        return NULL;
    struct rope *rope = mem_alloc_zeroed(sizeof *rope);
    rope->packer = limits->packer;
    rope_append(rope, entry_payload(*list), limits);
    entry_set_box(list, rope);
    return rope;
}

/* After a write near element `index`. */
static inline void tell_packer(const struct entry *list, size_t index)
{
    if (list->boxed && ((struct rope *)entry_box(list))->news)
        packer_hear(entry_box(list), index);
}

void list_compact(struct entry **list, const struct list_limits *limits)
{
    if (!(*list)->boxed) {
        packed_trim(list, 1);
        return;
    }
    struct rope *rope = entry_box(*list);
    if (rope->bytes > limits->packed_bytes / 2 || rope->length > (limits->count + 1) / 2)
        return;

    uint8_t *lp = entry_reset(list, LP_EMPTY_SIZE + rope->bytes), *at = lp + LP_HEADER_SIZE;
    lp_set_header(lp, LP_EMPTY_SIZE + rope->bytes, rope->length);
    struct tree_cursor cursor;
    struct tree_slot *slot = rope->length > 0 ? tree_edge(&rope->chunks, false, &cursor) : NULL;
    for (; slot; slot = tree_step(&cursor, true)) {
        memcpy(at, rope_chunk_listpack(slot->entry) + LP_HEADER_SIZE,
               rope_chunk_bytes(slot->entry));
        at += rope_chunk_bytes(slot->entry);
    }
    *at = LP_END;
    rope_release(rope, &(size_t){SIZE_MAX});
    mem_free(rope);
}

void list_push(struct entry **list, enum list_end end, struct slice value,
               const struct list_limits *limits)
{
    struct lp_encoded encoded;
    lp_encode(&encoded, value.data, value.length);
    struct rope *rope = rope_for(list, encoded.size, 1, limits);
    if (rope)
        rope_push(rope, end, &encoded, limits);
    else
        packed_insert(list, end == LIST_TAIL ? packed_end(*list) : LP_HEADER_SIZE, &encoded);
    if (rope && rope->news)
        packer_hear(rope, 0);
}

void list_append(struct entry **list, const uint8_t *lp, const struct list_limits *limits)
{
    size_t bytes = lp_size(lp) - LP_EMPTY_SIZE;
    struct rope *rope = rope_for(list, bytes, lp_count(lp), limits);
    if (rope) {
        rope_append(rope, lp, limits);
        rope->news |= ROPE_APPENDED;
        packer_hear(rope, 0);
    } else {
        packed_append(list, lp + LP_HEADER_SIZE, bytes, lp_count(lp));
        packed_trim(list, 16);
    }
}

void list_insert(struct entry **list, size_t index, struct slice value,
                 const struct list_limits *limits)
{
    struct lp_encoded encoded;
    lp_encode(&encoded, value.data, value.length);
    struct rope *rope = rope_for(list, encoded.size, 1, limits);
    if (rope)
        rope_insert(rope, index, &encoded, limits);
    else
        packed_insert(list, packed_offset(*list, index), &encoded);
    tell_packer(*list, index);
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
    tell_packer(*list, index);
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
    tell_packer(*list, index);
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

void list_read(const struct entry *list, size_t index, struct list_reader *reader)
{
    reader->slot = NULL;
    reader->within = index;
    if (list->boxed) {
        reader->within = rope_seek(entry_box(list), index, &reader->cursor);
        reader->slot = tree_slot(&reader->cursor);
        list = reader->slot->entry;
    }
    reader->lp = list_read_chunk((struct entry *)list);
}

struct slice list_get(const struct entry *list, size_t index, char digits[DECIMAL_SIZE])
{
    if (list->boxed) {
        struct rope *rope = entry_box(list);
        struct tree_cursor cursor;
        if (index == 0) {
            list = rope->ends[LIST_HEAD]->entry;
        } else if (index == rope->length - 1) {
            list = rope->ends[LIST_TAIL]->entry;
            index = packed_count(list) - 1;
        } else {
            index = rope_seek(rope, index, &cursor);
            list = tree_slot(&cursor)->entry;
        }
    }
    const uint8_t *lp = list_read_chunk((struct entry *)list);
    return packed_text(lp + lp_offset(lp, index, lp_count(lp)), digits);
}

void list_each(const struct entry *list, size_t index, size_t count, bool forward,
               void (*visit)(struct slice element, void *context), void *context)
{
    if (count == 0)
        return;
    struct list_reader reader;
    char digits[DECIMAL_SIZE];
    list_read(list, index, &reader);
    do {
        size_t held = lp_count(reader.lp);
        size_t here = MIN(count, forward ? held - reader.within : reader.within + 1);
        const uint8_t *at = reader.lp + lp_offset(reader.lp, reader.within + !forward, held);
        for (count -= here; here > 0; here--) {
            at -= forward ? 0 : lp_size_before(at);
            visit(packed_text(at, digits), context);
            at += forward ? lp_entry_size(at) : 0;
        }
    } while (count > 0 && list_read_on(&reader, forward));
}
