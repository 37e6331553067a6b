/* liblzf's own decoder copies byte by byte, which takes over half of the time of loading a
 * snapshot. This one copies in strides, and lets the next run overwrite the excess. */
#include "core/rdb/decompress.h"

#include <stdint.h>

enum {
    STRIDE = 32,
    /* A control byte below this is followed by literals. Any other starts a reference. */
    LZF_FIRST_REFERENCE = 32,
    LZF_LENGTH_GOES_ON = 7,
};

/* Copies `count` bytes, in strides if `room` bytes may be touched at both addresses. Give a `room`
 * of 0 if the two are less than a stride apart. */
static inline void copy(char *to, const char *from, size_t count, size_t room)
{
    if (count + STRIDE > room) {
        while (count-- > 0)
            *to++ = *from++;
        return;
    }
    for (size_t at = 0; at < count; at += STRIDE)
        memcpy(to + at, from + at, STRIDE);
}

bool rdb_decompress(struct slice lzf, char *out, size_t length)
{
    const uint8_t *at = (const uint8_t *)lzf.data, *end = at + lzf.length;
    size_t done = 0;
    while (at < end) {
        size_t control = *at++, count, left = (size_t)(end - at);
        if (control < LZF_FIRST_REFERENCE) {
            count = control + 1;
            if (count > MIN(left, length - done))
                return false;
            copy(out + done, (const char *)at, count, MIN(left, length - done));
            at += count;
        } else {
            bool is_long = control >> 5 == LZF_LENGTH_GOES_ON;
            if (left < 1U + is_long)
                return false;
            count = (control >> 5) + 2 + (is_long ? *at++ : 0);
            size_t distance = ((control & 31) << 8 | *at++) + 1;
            if (distance > done || count > length - done)
                return false;
            copy(out + done, out + done - distance, count, distance < STRIDE ? 0 : length - done);
        }
        done += count;
    }
    return done == length;
}
