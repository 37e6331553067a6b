/* Traversing, reading and searching a listpack. */
#include "encoding.h"

struct listpack_value listpack_string(const void *data, size_t length)
{
    return (struct listpack_value){.string = length > 0 ? data : "", .length = length};
}

struct listpack_value listpack_integer(int64_t integer)
{
    return (struct listpack_value){.integer = integer};
}

size_t listpack_size(const uint8_t *bytes)
{
    return lp_size(bytes);
}

size_t listpack_length(const uint8_t *bytes)
{
    if (lp_count(bytes) != LP_COUNT_UNKNOWN)
        return lp_count(bytes);
    size_t length = 0;
    for (const uint8_t *at = bytes + LP_HEADER_SIZE; *at != LP_END; at += lp_entry_size(at))
        length++;
    return length;
}

static size_t unless_end(const uint8_t *bytes, size_t position)
{
    return bytes[position] == LP_END ? LISTPACK_NONE : position;
}

size_t listpack_first(const uint8_t *bytes)
{
    return unless_end(bytes, LP_HEADER_SIZE);
}

size_t listpack_last(const uint8_t *bytes)
{
    return listpack_previous(bytes, lp_size(bytes) - 1);
}

size_t listpack_next(const uint8_t *bytes, size_t position)
{
    if (position == LISTPACK_NONE)
        return LISTPACK_NONE;
    return unless_end(bytes, position + lp_entry_size(bytes + position));
}

size_t listpack_previous(const uint8_t *bytes, size_t position)
{
    if (position <= LP_HEADER_SIZE)
        return LISTPACK_NONE;
    return position - lp_size_before(bytes + position);
}

size_t listpack_seek(const uint8_t *bytes, int64_t index)
{
    int64_t count = (int64_t)lp_count(bytes);
    if (count != LP_COUNT_UNKNOWN) {
        if (index < -count || index >= count)
            return LISTPACK_NONE;
        return lp_offset(bytes, (size_t)(index < 0 ? index + count : index), (size_t)count);
    }
    /* The count is unknown, so walk from the end that the index is relative to. */
    size_t position = index < 0 ? listpack_last(bytes) : listpack_first(bytes);
    for (; index > 0 && position != LISTPACK_NONE; index--)
        position = listpack_next(bytes, position);
    for (; index < -1 && position != LISTPACK_NONE; index++)
        position = listpack_previous(bytes, position);
    return position;
}

struct listpack_value listpack_get(const uint8_t *bytes, size_t position)
{
    return lp_decode(bytes + position);
}

const char *listpack_text(const uint8_t *bytes, size_t position, char buffer[LISTPACK_TEXT_SIZE],
                          size_t *length)
{
    struct listpack_value value = lp_decode(bytes + position);
    if (!value.string)
        return decimal_format(value.integer, buffer, length);
    *length = value.length;
    return value.string;
}

size_t listpack_entry_size(const uint8_t *bytes, size_t position)
{
    return lp_entry_size(bytes + position);
}

static inline size_t find(const uint8_t *bytes, size_t position,
                          bool (*matches)(struct listpack_value, void *), void *context,
                          size_t skip)
{
    if (position == LISTPACK_NONE)
        return LISTPACK_NONE;
    size_t to_skip = 0;
    for (const uint8_t *at = bytes + position; *at != LP_END; at += lp_entry_size(at)) {
        if (to_skip-- > 0)
            continue;
        if (matches(lp_decode(at), context))
            return (size_t)(at - bytes);
        to_skip = skip;
    }
    return LISTPACK_NONE;
}

size_t listpack_find_if(const uint8_t *bytes, size_t position,
                        bool (*matches)(struct listpack_value value, void *context), void *context,
                        size_t skip)
{
    return find(bytes, position, matches, context, skip);
}

/* The wanted value as both a string and, if `is_integer`, an integer. Both are needed because a
 * listpack from another implementation may store a number as a string. */
struct both_forms {
    struct listpack_value value;
    bool is_integer;
};

static inline bool equals(struct listpack_value value, void *context)
{
    const struct both_forms *wanted = context;
    if (!value.string)
        return wanted->is_integer && value.integer == wanted->value.integer;
    size_t length = value.length;
    if (length != wanted->value.length)
        return false;
    /* Entries often share a prefix, so comparing the last byte first rejects most of them. */
    return length == 0 || (value.string[length - 1] == wanted->value.string[length - 1] &&
                           memcmp(value.string, wanted->value.string, length) == 0);
}

size_t listpack_find(const uint8_t *bytes, size_t position, struct listpack_value wanted,
                     size_t skip)
{
    char digits[DECIMAL_SIZE];
    struct both_forms forms = {wanted, true};
    if (wanted.string)
        forms.is_integer = decimal_parse(wanted.string, wanted.length, &forms.value.integer);
    else
        forms.value.string = decimal_format(wanted.integer, digits, &forms.value.length);
    return find(bytes, position, equals, &forms, skip);
}
