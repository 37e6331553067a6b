#include "core/containers/packed.h"

enum {
    /* A listpack under this many bytes gets no slack (spare room), which would be a large share of
     * its size. */
    EXACT_BELOW = 128,
    MAX_SLACK = 8192,
};

struct entry *packed_new(struct slice name, enum entry_type type, size_t room)
{
    struct entry *entry = entry_new(name, type, LP_EMPTY_SIZE + room);
    lp_init(entry_payload(entry));
    entry->back = (uint16_t)MIN(entry->back + room, ENTRY_MAX_ROOM);
    return entry;
}

/* Makes `needed` bytes of room on one side of the listpack. Most of the slack goes to that side
 * too, but not all of it, or pushes at alternating ends would move the listpack every time. */
__attribute__((noinline)) static void make_room(struct entry **ref, size_t needed, bool in_front)
{
    const uint8_t *lp = entry_payload(*ref);
    size_t size = lp_size(lp) + needed, room = (size_t)(*ref)->front + (*ref)->back;
    size_t slack = size < EXACT_BELOW || needed > MAX_SLACK ? 0 : MIN(size / 8, MAX_SLACK);
    if (room >= needed + slack / 2)
        slack = MIN(room - needed, MAX_SLACK);
    size_t other = MIN(slack / 4, in_front ? (*ref)->back : (*ref)->front);
    size_t own = needed + slack - other;
    entry_set_room(ref, lp, in_front ? own : other, in_front ? other : own);
}

/* Handles an edit that is too large for the entry's 16-bit `front` and `back` fields. */
__attribute__((noinline)) static uint8_t *splice_large(struct entry **ref, size_t offset,
                                                       size_t removed, size_t added, size_t count)
{
    entry_set_room(ref, entry_payload(*ref), 0, added > removed ? added - removed : 0);
    uint8_t *lp = lp_splice(entry_payload(*ref), offset, removed, added, count, false);
    entry_set_room(ref, lp, 0, 0);
    return entry_payload(*ref) + offset;
}

__attribute__((always_inline)) static inline uint8_t *
splice(struct entry **ref, size_t offset, size_t removed, size_t added, size_t count)
{
    struct entry *entry = *ref;
    uint8_t *lp = entry_payload(entry);
    size_t before = offset - LP_HEADER_SIZE, after = lp_size(lp) - 1 - offset - removed;
    bool in_front = before < after || (before == after && entry->front > entry->back);
    size_t room = removed + (in_front ? entry->front : entry->back);
    if (added > ENTRY_MAX_ROOM / 2 || room > ENTRY_MAX_ROOM + added)
        return splice_large(ref, offset, removed, added, count);
    if (added > room) {
        make_room(ref, added - removed, in_front);
        entry = *ref;
        lp = entry_payload(entry);
        room = removed + (in_front ? entry->front : entry->back);
    }
    *(in_front ? &entry->front : &entry->back) = (uint16_t)(room - added);
    return lp_splice(lp, offset, removed, added, count, in_front) + offset;
}

uint8_t *packed_splice(struct entry **ref, size_t offset, size_t removed, size_t added,
                       size_t count)
{
    return splice(ref, offset, removed, added, count);
}

void packed_insert(struct entry **ref, size_t offset, const struct lp_encoded *value)
{
    lp_write(splice(ref, offset, 0, value->size, packed_count(*ref) + 1), value);
}

void packed_replace(struct entry **ref, size_t offset, const struct lp_encoded *value)
{
    size_t replaced = lp_entry_size(entry_payload(*ref) + offset);
    lp_write(packed_splice(ref, offset, replaced, value->size, packed_count(*ref)), value);
}

void packed_append(struct entry **ref, const uint8_t *entries, size_t size, size_t count)
{
    size_t end = packed_end(*ref);
    memcpy(packed_splice(ref, end, 0, size, packed_count(*ref) + count), entries, size);
}

size_t packed_delete(struct entry **ref, size_t index, size_t count)
{
    const uint8_t *lp = entry_payload(*ref);
    size_t total = lp_count(lp), start = lp_offset(lp, index, total);
    size_t end =
        count == 1 ? start + lp_entry_size(lp + start) : lp_offset(lp, index + count, total);
    splice(ref, start, end - start, 0, total - count);
    return end - start;
}

void packed_trim(struct entry **ref, size_t share)
{
    const uint8_t *lp = entry_payload(*ref);
    if ((size_t)(*ref)->front + (*ref)->back > lp_size(lp) / share + 64)
        entry_set_room(ref, lp, 0, 0);
}
