/* Edits a listpack that is the payload of a struct entry. The listpack must have fewer than 65535
 * elements. An edit moves the bytes on whichever side of it is shorter, so an edit at either end
 * moves almost nothing.
 *
 * An `offset` is counted in bytes from the start of the listpack. */
#ifndef CORE_CONTAINERS_PACKED_H
#define CORE_CONTAINERS_PACKED_H

#include "core/containers/entry.h"

/* Returns a new entry that holds an empty listpack, followed by `room` bytes to grow into. */
struct entry *packed_new(struct slice name, enum entry_type type, size_t room);

static inline size_t packed_count(const struct entry *entry)
{
    return lp_count(entry_payload(entry));
}

/* Returns the size of the listpack's elements, without its header and end byte. */
static inline size_t packed_bytes(const struct entry *entry)
{
    return lp_size(entry_payload(entry)) - LP_EMPTY_SIZE;
}

/* Returns the offset of the end byte, which is where an element would be appended. */
static inline size_t packed_end(const struct entry *entry)
{
    return lp_size(entry_payload(entry)) - 1;
}

/* Returns the offset of element `index`, or of the end byte if `index` equals the count. */
static inline size_t packed_offset(const struct entry *entry, size_t index)
{
    const uint8_t *lp = entry_payload(entry);
    return lp_offset(lp, index, lp_count(lp));
}

/* Returns the element at `at` as text. The slice points into the listpack or, for an integer, into
 * `digits`. */
static inline struct slice packed_text(const uint8_t *at, char digits[DECIMAL_SIZE])
{
    struct listpack_value value = lp_decode(at);
    if (!value.string)
        value.string = decimal_format(value.integer, digits, &value.length);
    return (struct slice){value.string, value.length};
}

/* Returns the largest lp_body_size() among a listpack's elements. */
static inline size_t packed_longest(const uint8_t *lp)
{
    size_t longest = 0;
    for (const uint8_t *at = lp + LP_HEADER_SIZE; *at != LP_END; at += lp_entry_size(at))
        longest = MAX(longest, lp_body_size(at));
    return longest;
}

/* Replaces `removed` bytes at `offset` with a gap of `added` bytes, and returns the gap for the
 * caller to fill. `count` is the number of elements that the listpack will then have. */
uint8_t *packed_splice(struct entry **ref, size_t offset, size_t removed, size_t added,
                       size_t count);

/* Inserts an element at `offset`. The value's bytes must not lie inside the entry. */
void packed_insert(struct entry **ref, size_t offset, const struct lp_encoded *value);

/* Like packed_insert(), at the start or the end of the listpack. Makes no function call if that
 * side has enough room. */
__attribute__((always_inline)) static inline void packed_push(struct entry **ref, bool at_end,
                                                              const struct lp_encoded *value)
{
    uint8_t *lp = entry_payload(*ref);
    size_t offset = at_end ? lp_size(lp) - 1 : LP_HEADER_SIZE;
    uint16_t *room = at_end ? &(*ref)->back : &(*ref)->front;
    if (value->size > *room) {
        packed_insert(ref, offset, value);
        return;
    }
    *room = (uint16_t)(*room - value->size);
    lp_write(lp_splice(lp, offset, 0, value->size, lp_count(lp) + 1, !at_end) + offset, value);
}

/* Removes the first or the last element, whose encoded size must be `size`. */
static inline void packed_pop(struct entry **ref, bool at_end, size_t size)
{
    uint8_t *lp = entry_payload(*ref);
    size_t offset = at_end ? lp_size(lp) - 1 - size : LP_HEADER_SIZE, count = lp_count(lp) - 1;
    uint16_t *room = at_end ? &(*ref)->back : &(*ref)->front;
    if (*room + size > ENTRY_MAX_ROOM) {
        packed_splice(ref, offset, size, 0, count);
        return;
    }
    *room = (uint16_t)(*room + size);
    lp_splice(lp, offset, size, 0, count, !at_end);
}

/* Replaces the element at `offset`. The value's bytes must not lie inside the entry. */
void packed_replace(struct entry **ref, size_t offset, const struct lp_encoded *value);
/* Appends `count` encoded elements, `size` bytes in all, from another listpack. */
void packed_append(struct entry **ref, const uint8_t *entries, size_t size, size_t count);
/* Deletes `count` elements starting at `index`, and returns how many bytes they took. */
size_t packed_delete(struct entry **ref, size_t index, size_t count);

/* Shrinks the entry if its unused room exceeds 1/`share` of the listpack's size by more than 64
 * bytes. Edits normally keep the room that they free. */
void packed_trim(struct entry **ref, size_t share);

#endif
