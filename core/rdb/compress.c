/* A long text is compressed with LZ4, and the result is rewritten as LZF. With liblzf's own
 * compressor, compression would take two thirds of the time of saving a list. LZ4 finds matches
 * twice as fast, and its format is much like LZF's: both alternate literal bytes with references to
 * earlier bytes. */
#include "core/rdb/compress.h"

#include "core/listpack/encoding.h"

#include <lz4.h>
#include <lzf.h>

enum {
    /* Shorter texts use liblzf, since LZ4 starts by clearing a table of 16 KiB. */
    LZ4_FROM_LENGTH = 2048,
    LZ4_LEAST_MATCH = 4,
    LZ4_LENGTH_GOES_ON = 15,

    /* LZF cannot refer further back than this, so LZ4 gets the text in pieces of this size. */
    PIECE = 8192,
    LZF_MOST_LITERALS = 32,
    LZF_LEAST_MATCH = 3,
    LZF_LONG_MATCH = 9, /* From this length on, a reference takes three bytes instead of two. */
    LZF_MOST_MATCH = 264,

    /* At worst LZF adds one byte per 32, and LZ4 less. put_literals() may also read and write up to
     * LZF_MOST_LITERALS bytes past the end of the data. */
    ROOM_FOR_PIECE = PIECE + PIECE / LZF_MOST_LITERALS + 4 * LZF_MOST_LITERALS,
};

/* Reads the rest of an LZ4 length, given the four bits of it that are in the token. */
static inline size_t read_length(const uint8_t **from, size_t length)
{
    if (length == LZ4_LENGTH_GOES_ON)
        do
            length += **from;
        while (*(*from)++ == UINT8_MAX);
    return length;
}

static inline uint8_t *put_literals(uint8_t *to, const uint8_t *from, size_t count)
{
    for (size_t part; count > 0; count -= part, from += part, to += part) {
        part = MIN(count, LZF_MOST_LITERALS);
        *to++ = (uint8_t)(part - 1);
        memcpy(to, from, LZF_MOST_LITERALS); /* A copy of fixed size is inlined. */
    }
    return to;
}

static inline uint8_t *put_reference(uint8_t *to, size_t distance, size_t length)
{
    for (size_t part; length > 0; length -= part) {
        part = length <= LZF_MOST_MATCH ? length : MIN(LZF_MOST_MATCH, length - LZF_LEAST_MATCH);
        *to++ = (uint8_t)((MIN(part, LZF_LONG_MATCH) - 2) << 5 | (distance - 1) >> 8);
        if (part >= LZF_LONG_MATCH)
            *to++ = (uint8_t)(part - LZF_LONG_MATCH);
        *to++ = (uint8_t)(distance - 1);
    }
    return to;
}

/* Rewrites an LZ4 block as LZF, and returns the end of the output. An LZ4 block always ends with
 * literals. */
static uint8_t *lz4_to_lzf(uint8_t *to, const uint8_t *from, const uint8_t *end)
{
    for (;;) {
        uint8_t token = *from++;
        size_t literals = read_length(&from, token >> 4);
        to = put_literals(to, from, literals);
        from += literals;
        if (from == end)
            return to;
        size_t distance = (size_t)lp_load_le(from, 2);
        from += 2;
        to = put_reference(to, distance, LZ4_LEAST_MATCH + read_length(&from, token & 15));
    }
}

size_t rdb_compress(struct slice text, uint8_t *out, size_t room)
{
    if (text.length < LZ4_FROM_LENGTH)
        return lzf_compress(text.data, (unsigned)text.length, out, (unsigned)room);
    uint8_t lz4[ROOM_FOR_PIECE], lzf[ROOM_FOR_PIECE];
    size_t size = 0;
    for (size_t at = 0; at < text.length; at += PIECE) {
        int lz4_size = LZ4_compress_default(text.data + at, (char *)lz4,
                                            (int)MIN(text.length - at, PIECE), sizeof lz4);
        size_t lzf_size = (size_t)(lz4_to_lzf(lzf, lz4, lz4 + lz4_size) - lzf);
        if (lzf_size > room - size)
            return 0;
        memcpy(out + size, lzf, lzf_size);
        size += lzf_size;
    }
    return size;
}
