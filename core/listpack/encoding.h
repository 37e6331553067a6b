/* The byte-level encoding of a listpack, which is defined only here. This header is not installed.
 * The library and the server's containers share these functions, which trust their input and never
 * allocate. An entry starts with one of these encodings:
 *
 *     0xxxxxxx                     integer 0..127
 *     10xxxxxx bytes               string of up to 63 bytes
 *     110xxxxx xxxxxxxx            integer -4096..4095
 *     1110xxxx xxxxxxxx bytes      string of up to 4095 bytes
 *     F0 u32 bytes                 longer string
 *     F1, F2, F3, F4               integer in the next 2, 3, 4 or 8 bytes
 *
 * The encoding and its data form the entry's *body*. The *backlen* follows it, and holds the body's
 * size in 7 bits per byte, most significant first. Every backlen byte except the leftmost has its
 * top bit set, so the backlen can be read from right to left. */
#ifndef LISTPACK_ENCODING_H
#define LISTPACK_ENCODING_H

#include "decimal.h"
#include "listpack.h"

enum {
    LP_HEADER_SIZE = 6,
    LP_EMPTY_SIZE = 7,
    LP_COUNT_UNKNOWN = 65535,
    LP_STRING6 = 0x80,
    LP_INT13 = 0xC0,
    LP_STRING12 = 0xE0,
    LP_STRING32 = 0xF0,
    LP_INT16 = 0xF1,
    LP_INT24 = 0xF2,
    LP_INT32 = 0xF3,
    LP_INT64 = 0xF4,
    LP_END = 0xFF,
};

/* Reads a little-endian unsigned integer of `size` bytes, at most 8. */
static inline uint64_t lp_load_le(const uint8_t *at, size_t size)
{
    uint64_t value = 0;
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
    memcpy(&value, at, size);
#else
    while (size--)
        value = value << 8 | at[size];
#endif
    return value;
}

static inline void lp_store_le(uint8_t *at, uint64_t value, size_t size)
{
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
    memcpy(at, &value, size);
#else
    for (; size--; value >>= 8)
        *at++ = (uint8_t)value;
#endif
}

static inline int64_t lp_sign_extend(uint64_t value, size_t bits)
{
    uint64_t sign = (uint64_t)1 << (bits - 1) % 64;
    return (int64_t)((value ^ sign) - sign);
}

/* The header */

static inline size_t lp_size(const uint8_t *lp)
{
    return (size_t)lp_load_le(lp, 4);
}

/* Returns the header's count of entries, which is LP_COUNT_UNKNOWN for 65535 or more. */
static inline size_t lp_count(const uint8_t *lp)
{
    return (size_t)lp_load_le(lp + 4, 2);
}

static inline void lp_set_header(uint8_t *lp, size_t size, size_t count)
{
    lp_store_le(lp, size, 4);
    lp_store_le(lp + 4, count < LP_COUNT_UNKNOWN ? count : LP_COUNT_UNKNOWN, 2);
}

static inline void lp_init(uint8_t *lp)
{
    lp_set_header(lp, LP_EMPTY_SIZE, 0);
    lp[LP_HEADER_SIZE] = LP_END;
}

/* Reading entries */

/* Returns the size of the backlen that this library writes for a body of this size. For bodies of
 * 16383, 2097151 and 268435455 bytes, it is one byte more than necessary. */
static inline size_t lp_backlen_size(size_t body)
{
    return body <= 127 ? 1 : body < 16383 ? 2 : body < 2097151 ? 3 : body < 268435455 ? 4 : 5;
}

/* Returns whether the backlen for this body size has two forms: a wide one of lp_backlen_size()
 * bytes, and one that is a byte shorter. Readers accept both forms. */
static inline bool lp_backlen_has_two_forms(size_t body)
{
    return body == 16383 || body == 2097151 || body == 268435455;
}

static inline size_t lp_integer_width(uint8_t first)
{
    return first == LP_INT64 ? 8 : (size_t)(first - LP_INT16) + 2;
}

/* Returns the size of the entry's encoding and data, without the backlen. Reads up to five
 * bytes. */
static inline size_t lp_body_size(const uint8_t *entry)
{
    uint8_t first = entry[0];
    if (first < LP_STRING6)
        return 1;
    if (first < LP_INT13)
        return 1 + (size_t)(first & 0x3F);
    if (first < LP_STRING12)
        return 2;
    if (first < LP_STRING32)
        return 2 + ((size_t)(first & 0x0F) << 8 | entry[1]);
    if (first == LP_STRING32)
        return 5 + (size_t)lp_load_le(entry + 1, 4);
    return 1 + lp_integer_width(first);
}

/* Returns the size of the whole entry, including the backlen. Where the backlen has two forms, the
 * wide one is recognized by its leading zero byte. */
static inline size_t lp_entry_size(const uint8_t *entry)
{
    if ((entry[0] & 0xC0) == LP_STRING6)
        return (size_t)entry[0] - LP_STRING6 + 2;
    size_t body = lp_body_size(entry);
    if (body <= 127)
        return body + 1;
    return body + lp_backlen_size(body) - (lp_backlen_has_two_forms(body) && entry[body] != 0);
}

/* Returns the size of the entry that ends just before `end`. */
static inline size_t lp_size_before(const uint8_t *end)
{
    if (end[-1] < 128)
        return (size_t)end[-1] + 1;
    size_t body = 0, width = 0;
    do
        body |= (size_t)(*--end & 127) << 7 * width++;
    while (*end & 128);
    return body + width;
}

/* Returns the offset of entry `index` in a listpack of `count` entries, or the offset of the end
 * byte if `index` equals `count`. Walks from the nearer end. The first loop in each direction
 * passes entries of equal size, such as job IDs, four at a time. Its stride is constant, so the
 * processor can run ahead without waiting for each length byte to load. */
static inline size_t lp_offset(const uint8_t *lp, size_t index, size_t count)
{
    const uint8_t *at = lp + LP_HEADER_SIZE;
    if (index <= count / 2) {
        size_t first = at[0], step = first - LP_STRING6 + 2;
        for (; index >= 4 && (first & 0xC0) == LP_STRING6 && at[0] == first && at[step] == first &&
               at[2 * step] == first && at[3 * step] == first;
             index -= 4)
            at += 4 * step;
        for (; index > 0; index--)
            at += lp_entry_size(at);
    } else {
        at = lp + lp_size(lp) - 1;
        ptrdiff_t last = at[-1], step = last + 1;
        for (; index + 4 <= count && last < 128 && at[-1] == last && at[-1 - step] == last &&
               at[-1 - 2 * step] == last && at[-1 - 3 * step] == last;
             index += 4)
            at -= 4 * step;
        for (; index < count; index++)
            at -= lp_size_before(at);
    }
    return (size_t)(at - lp);
}

/* Returns an entry's value. A string points into the listpack. */
static inline struct listpack_value lp_decode(const uint8_t *entry)
{
    const char *text = (const char *)entry;
    uint8_t first = entry[0];
    int64_t integer = first;
    if ((first & 0xC0) == LP_STRING6)
        return (struct listpack_value){text + 1, first & 0x3Fu, 0};
    if ((first & 0xF0) == LP_STRING12)
        return (struct listpack_value){text + 2, lp_body_size(entry) - 2, 0};
    if (first == LP_STRING32)
        return (struct listpack_value){text + 5, lp_body_size(entry) - 5, 0};
    if ((first & 0xE0) == LP_INT13)
        integer = lp_sign_extend((first & 0x1Fu) << 8 | entry[1], 13);
    else if (first == LP_INT16)
        integer = lp_sign_extend(lp_load_le(entry + 1, 2), 16);
    else if (first == LP_INT24)
        integer = lp_sign_extend(lp_load_le(entry + 1, 2) | (uint64_t)entry[3] << 16, 24);
    else if (first == LP_INT32)
        integer = lp_sign_extend(lp_load_le(entry + 1, 4), 32);
    else if (first == LP_INT64)
        integer = (int64_t)lp_load_le(entry + 1, 8);
    return (struct listpack_value){NULL, 0, integer};
}

/* Like listpack_validate(), but also requires that the header's count is known, and that every
 * entry is encoded as this library would write it. */
bool lp_is_canonical(const uint8_t *lp, size_t size);

/* Writing entries */

/* An entry that is ready for lp_write(). `head` holds its encoding bytes, including any integer.
 * `data` points to the caller's string, which must stay valid until the entry is written. */
struct lp_encoded {
    uint8_t head[9];
    uint8_t head_size;
    const char *data;
    size_t data_size;
    size_t size; /* The size of the whole entry, including the backlen. */
};

/* Returns the size of an integer's entry in its shortest encoding. */
static inline size_t lp_integer_size(int64_t integer)
{
    int64_t magnitude = integer < 0 ? ~integer : integer;
    return integer >= 0 && integer <= 127 ? 2
           : magnitude <= 4095            ? 3
           : magnitude <= INT16_MAX       ? 4
           : magnitude <= 0x7FFFFF        ? 5
           : magnitude <= INT32_MAX       ? 6
                                          : 10;
}

/* Encodes an integer in `size` bytes. `size` must be a value that lp_integer_size() can return, and
 * at least this integer's. */
static inline void lp_encode_integer_in(struct lp_encoded *out, int64_t integer, size_t size)
{
    *out = (struct lp_encoded){.head_size = (uint8_t)(size - 1), .size = size};
    if (size == 2) {
        out->head[0] = (uint8_t)integer;
    } else if (size == 3) {
        out->head[0] = (uint8_t)(LP_INT13 | ((uint64_t)integer >> 8 & 0x1F));
        out->head[1] = (uint8_t)integer;
    } else {
        out->head[0] = size == 10 ? LP_INT64 : (uint8_t)(LP_INT16 + size - 4);
        lp_store_le(out->head + 1, (uint64_t)integer, 8);
    }
}

static inline void lp_encode_integer(struct lp_encoded *out, int64_t integer)
{
    lp_encode_integer_in(out, integer, lp_integer_size(integer));
}

/* Chooses the shortest encoding for a text. The canonical text of an int64 becomes an integer. */
static inline void lp_encode(struct lp_encoded *out, const char *text, size_t length)
{
    int64_t integer;
    if (decimal_parse(text, length, &integer)) {
        lp_encode_integer(out, integer);
        return;
    }
    *out = (struct lp_encoded){.data = text, .data_size = length};
    if (length <= 63) {
        out->head[0] = (uint8_t)(LP_STRING6 | length);
        out->head_size = 1;
    } else if (length <= 4095) {
        out->head[0] = (uint8_t)(LP_STRING12 | length >> 8);
        out->head[1] = (uint8_t)length;
        out->head_size = 2;
    } else {
        out->head[0] = LP_STRING32;
        lp_store_le(out->head + 1, length, 4);
        out->head_size = 5;
    }
    size_t body = out->head_size + length;
    out->size = body + lp_backlen_size(body);
}

static inline void lp_write_backlen(uint8_t *at, size_t body, size_t width)
{
    for (; --width > 0; body >>= 7)
        at[width] = (uint8_t)(body | 128);
    at[0] = (uint8_t)body;
}

static inline void lp_write(uint8_t *at, const struct lp_encoded *entry)
{
    size_t body = entry->head_size + entry->data_size;
    at[0] = entry->head[0];
    for (size_t i = 1; i < entry->head_size; i++)
        at[i] = entry->head[i];
    if (entry->data_size > 0)
        memcpy(at + entry->head_size, entry->data, entry->data_size);
    lp_write_backlen(at + body, body, entry->size - body);
}

/* Replaces `removed` bytes at `offset` with a gap of `added` bytes, for the caller to fill. Moves
 * everything before the gap if `move_front` is true, and otherwise everything after it. The memory
 * on that side must have enough room. `count` is the new number of entries. Returns the listpack's
 * new start. */
static inline uint8_t *lp_splice(uint8_t *lp, size_t offset, size_t removed, size_t added,
                                 size_t count, bool move_front)
{
    size_t size = lp_size(lp);
    if (move_front) {
        uint8_t *moved = lp + ((ptrdiff_t)removed - (ptrdiff_t)added);
        if (offset > LP_HEADER_SIZE && moved != lp)
            memmove(moved + LP_HEADER_SIZE, lp + LP_HEADER_SIZE, offset - LP_HEADER_SIZE);
        lp = moved;
    } else if (offset + removed == size - 1) {
        lp[offset + added] = LP_END;
    } else if (added != removed) {
        memmove(lp + offset + added, lp + offset + removed, size - offset - removed);
    }
    lp_set_header(lp, size - removed + added, count);
    return lp;
}

#endif
