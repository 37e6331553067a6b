#include "core/types/integer_set.h"

#include "core/containers/packed.h"

static size_t member_size(const struct entry *set)
{
    return packed_count(set) > 0 ? lp_entry_size(entry_payload(set) + LP_HEADER_SIZE) : 0;
}

size_t integer_set_offset(const struct entry *set, size_t index)
{
    return LP_HEADER_SIZE + index * member_size(set);
}

bool integer_set_find(const struct entry *set, int64_t integer, size_t *index)
{
    const uint8_t *members = entry_payload(set) + LP_HEADER_SIZE;
    size_t size = member_size(set), low = 0, high = packed_count(set);
    while (low < high) {
        *index = low + (high - low) / 2;
        int64_t member = lp_decode(members + *index * size).integer;
        if (member == integer)
            return true;
        if (member < integer)
            low = *index + 1;
        else
            high = *index;
    }
    *index = low;
    return false;
}

/* Encodes every member in `size` bytes. Starts from the last, so that none is overwritten before it
 * has been read. */
static void widen(struct entry **set, size_t size)
{
    size_t count = packed_count(*set), old_size = member_size(*set);
    packed_splice(set, packed_end(*set), 0, count * (size - old_size), count);
    uint8_t *members = entry_payload(*set) + LP_HEADER_SIZE;
    for (size_t index = count; index-- > 0;) {
        struct lp_encoded encoded;
        lp_encode_integer_in(&encoded, lp_decode(members + index * old_size).integer, size);
        lp_write(members + index * size, &encoded);
    }
}

void integer_set_insert(struct entry **set, size_t index, int64_t integer)
{
    size_t size = MAX(lp_integer_size(integer), member_size(*set));
    if (size > member_size(*set))
        widen(set, size);
    struct lp_encoded encoded;
    lp_encode_integer_in(&encoded, integer, size);
    packed_insert(set, LP_HEADER_SIZE + index * size, &encoded);
}
