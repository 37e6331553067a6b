#include "core/rdb/blobs.h"

#include "core/base/number.h"
#include "core/containers/packed.h"

enum { END = 0xFF, FOUR_BYTES_FOLLOW = 0xFE };

/* A bounds-checked reader. Reading past the end returns zeroes or an empty slice, and sets
 * `overrun`. */
struct bytes {
    struct slice rest;
    bool overrun;
};

static struct slice take(struct bytes *in, uint64_t length)
{
    in->overrun |= length > in->rest.length;
    struct slice taken = {in->rest.data, in->overrun ? 0 : length};
    in->rest.data += taken.length;
    in->rest.length -= taken.length;
    return taken;
}

static uint64_t take_le(struct bytes *in, size_t size)
{
    struct slice taken = take(in, size);
    return lp_load_le((const uint8_t *)taken.data, taken.length);
}

static struct slice take_integer(struct bytes *in, size_t size, char digits[DECIMAL_SIZE])
{
    return number_format_integer(lp_sign_extend(take_le(in, size), 8 * size), digits);
}

/* Reads a length that is one byte, or 0xFE followed by a u32. */
static uint64_t take_short_or_long(struct bytes *in)
{
    uint64_t first = take_le(in, 1);
    return first == FOUR_BYTES_FOLLOW ? take_le(in, 4) : first;
}

static bool more_entries(const struct bytes *in)
{
    return !in->overrun && in->rest.length > 0 && (uint8_t)in->rest.data[0] != END;
}

bool blob_read_listpack(struct slice blob, blob_visitor *visit, void *context)
{
    char digits[2][DECIMAL_SIZE];
    struct listpack_check check = listpack_check_begin(blob.data, blob.length);
    for (size_t at, count = 0; (at = listpack_check_next(&check)) != LISTPACK_NONE; count++)
        visit(packed_text((const uint8_t *)blob.data + at, digits[count % 2]), context);
    return !check.damaged;
}

static struct slice take_ziplist_value(struct bytes *in, char digits[DECIMAL_SIZE])
{
    uint64_t first = take_le(in, 1);
    if (first < 0x40)
        return take(in, first);
    if (first < 0x80)
        return take(in, (first & 0x3F) << 8 | take_le(in, 1));
    if (first < 0xC0)
        return take(in, __builtin_bswap32((uint32_t)take_le(in, 4)));
    if (first >= 0xF1 && first <= 0xFD)
        return number_format_integer((int64_t)first - 0xF1, digits);
    switch (first) {
    case 0xFE: return take_integer(in, 1, digits);
    case 0xC0: return take_integer(in, 2, digits);
    case 0xF0: return take_integer(in, 3, digits);
    case 0xD0: return take_integer(in, 4, digits);
    case 0xE0: return take_integer(in, 8, digits);
    default: return take(in, UINT64_MAX);
    }
}

/* | bytes u32 | offset of the last entry u32 | count u16 | previous size, value | ... | FF | */
bool blob_read_ziplist(struct slice blob, blob_visitor *visit, void *context)
{
    char digits[2][DECIMAL_SIZE];
    struct bytes in = {blob, false};
    uint64_t size = take_le(&in, 4), tail = take_le(&in, 4), stated = take_le(&in, 2);
    size_t count = 0, previous_size = 0;
    for (; more_entries(&in); count++) {
        size_t left = in.rest.length;
        if (take_short_or_long(&in) != previous_size)
            return false;
        struct slice value = take_ziplist_value(&in, digits[count % 2]);
        visit(value, context);
        previous_size = left - in.rest.length;
    }
    return !in.overrun && in.rest.length == 1 && size == blob.length &&
           tail == size - 1 - previous_size && (stated == count || stated == UINT16_MAX);
}

/* | count u8 | length, field, length, unused u8, value, unused bytes | ... | FF | */
bool blob_read_zipmap(struct slice blob, blob_visitor *visit, void *context)
{
    struct bytes in = {blob, false};
    uint64_t stated = take_le(&in, 1), count = 0;
    for (; more_entries(&in); count++) {
        visit(take(&in, take_short_or_long(&in)), context);
        uint64_t length = take_short_or_long(&in), unused = take_le(&in, 1);
        visit(take(&in, length), context);
        take(&in, unused);
    }
    return !in.overrun && in.rest.length == 1 && (stated == count || stated >= FOUR_BYTES_FOLLOW);
}

/* | width u32 | count u32 | integers | */
bool blob_read_intset(struct slice blob, blob_visitor *visit, void *context)
{
    char digits[2][DECIMAL_SIZE];
    struct bytes in = {blob, false};
    uint64_t width = take_le(&in, 4), count = take_le(&in, 4);
    if (in.overrun || (width != 2 && width != 4 && width != 8) || width * count != in.rest.length)
        return false;
    for (uint64_t i = 0; i < count; i++)
        visit(take_integer(&in, width, digits[i % 2]), context);
    return true;
}
