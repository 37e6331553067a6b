/* Editing a listpack that is an entry's payload. It has fewer than 65535 entries, each in its
 * shortest form. An edit moves the shorter side, so one at either end moves next to nothing. */
#ifndef CORE_CONTAINERS_PACKED_H
#define CORE_CONTAINERS_PACKED_H

#include "core/containers/entry.h"

/* An entry with an empty listpack and `room` bytes behind it. */
struct entry *packed_new(struct slice name, enum entry_type type, size_t room);

static inline size_t packed_count(const struct entry *entry)
{
    return lp_count(entry_payload(entry));
}

/* The bytes of the listpack's entries alone. */
static inline size_t packed_bytes(const struct entry *entry)
{
    return lp_size(entry_payload(entry)) - LP_EMPTY_SIZE;
}

/* Where an element would be appended: the offset of the end byte. */
static inline size_t packed_end(const struct entry *entry)
{
    return lp_size(entry_payload(entry)) - 1;
}

/* Where element `index` starts, or the end byte if `index` is the count. */
static inline size_t packed_offset(const struct entry *entry, size_t index)
{
    const uint8_t *lp = entry_payload(entry);
    return lp_offset(lp, index, lp_count(lp));
}

/* A listpack entry as text, which lies in the listpack or in `digits`. */
static inline struct slice packed_text(const uint8_t *at, char digits[DECIMAL_SIZE])
{
    struct listpack_value value = lp_decode(at);
    if (!value.string)
        value.string = decimal_format(value.integer, digits, &value.length);
    return (struct slice){value.string, value.length};
}

/* The largest lp_body_size() among a listpack's entries. */
static inline size_t packed_longest(const uint8_t *lp)
{
    size_t longest = 0;
    for (const uint8_t *at = lp + LP_HEADER_SIZE; *at != LP_END; at += lp_entry_size(at))
        longest = MAX(longest, lp_body_size(at));
    return longest;
}

/* Replace `removed` bytes at `offset` by a hole of `added` bytes, and give the hole.
 * `count` is the number of entries once the caller has filled it. */
uint8_t *packed_splice(struct entry **ref, size_t offset, size_t removed, size_t added,
                       size_t count);

/* The value must not lie inside the entry. */
void packed_insert(struct entry **ref, size_t offset, const struct lp_encoded *value);

/* The same at the start or the end, without a call where that side has room. */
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

/* Remove the first or the last element, which takes `size` bytes. */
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

void packed_replace(struct entry **ref, size_t offset, const struct lp_encoded *value);
/* Append `count` entries, `size` bytes in all, from another listpack. */
void packed_append(struct entry **ref, const uint8_t *entries, size_t size, size_t count);
/* Delete `count` entries from `index` on, and give the bytes they took. */
size_t packed_delete(struct entry **ref, size_t index, size_t count);

/* Edits keep the room they free. This gives it back if it is more than 1/`share` of the bytes. */
void packed_trim(struct entry **ref, size_t share);

#endif
