/* Validation of untrusted bytes as a listpack. */
#include "encoding.h"

struct listpack_check listpack_check_begin(const void *bytes, size_t size)
{
    const uint8_t *lp = bytes;
    bool framed = size >= LP_EMPTY_SIZE && lp_size(lp) == size && lp[size - 1] == LP_END;
    return (struct listpack_check){
        .damaged = !framed, .bytes = lp, .size = size, .position = LP_HEADER_SIZE};
}

/* Returns the entry's size, or 0 if the entry is invalid or does not fit in the `room` bytes before
 * the end byte. */
static inline size_t checked_size(const uint8_t *entry, size_t room)
{
    if (entry[0] > LP_INT64)
        return 0;
    if (entry[0] == LP_STRING32 && (room < 5 || lp_load_le(entry + 1, 4) > room - 5))
        return 0;
    size_t body = lp_body_size(entry);
    if (body >= room)
        return 0;
    if (body <= 127)
        return entry[body] == body ? body + 1 : 0;

    size_t size = lp_entry_size(entry);
    uint8_t backlen[5];
    lp_write_backlen(backlen, body, size - body);
    return size <= room && memcmp(entry + body, backlen, size - body) == 0 ? size : 0;
}

static inline size_t check_next(struct listpack_check *check)
{
    if (check->damaged)
        return LISTPACK_NONE;
    size_t position = check->position, room = check->size - 1 - position;
    if (room == 0) {
        size_t count = lp_count(check->bytes);
        check->damaged = count != LP_COUNT_UNKNOWN && count != check->count;
        return LISTPACK_NONE;
    }
    size_t size = checked_size(check->bytes + position, room);
    if (size == 0) {
        check->damaged = true;
        return LISTPACK_NONE;
    }
    check->position += size;
    check->count++;
    return position;
}

size_t listpack_check_next(struct listpack_check *check)
{
    return check_next(check);
}

bool listpack_validate(const void *bytes, size_t size)
{
    struct listpack_check check = listpack_check_begin(bytes, size);
    while (check_next(&check) != LISTPACK_NONE)
        continue;
    return !check.damaged;
}

bool lp_is_canonical(const uint8_t *lp, size_t size)
{
    struct listpack_check check = listpack_check_begin(lp, size);
    for (size_t at; (at = check_next(&check)) != LISTPACK_NONE;) {
        if ((lp[at] & 0xC0) == LP_STRING6 && lp[at + 1] > '9')
            continue; /* The common case: a short string that cannot be a number. */
        struct listpack_value value = lp_decode(lp + at);
        struct lp_encoded shortest;
        if (value.string)
            lp_encode(&shortest, value.string, value.length);
        else
            lp_encode_integer(&shortest, value.integer);
        if (shortest.head[0] != lp[at] || shortest.size != check.position - at)
            return false;
    }
    return !check.damaged && lp_count(lp) != LP_COUNT_UNKNOWN;
}
