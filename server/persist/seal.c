#include "server/persist/seal.h"

#include <stdlib.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

enum { MOST_LINE = 64, MARK_SIZE = sizeof SEAL_START - 1 };

static char *put_hex(char *at, uint64_t number, char after)
{
    int digits = number ? (67 - __builtin_clzll(number)) / 4 : 1;
    while (digits-- > 0)
        *at++ = "0123456789abcdef"[number >> 4 * digits & 15];
    *at = after;
    return at + 1;
}

static size_t format(char line[MOST_LINE], uint64_t length, uint64_t selects, uint32_t checksum)
{
    memcpy(line, SEAL_START, MARK_SIZE);
    char *at =
        put_hex(put_hex(put_hex(line + MARK_SIZE, length, ' '), selects, ' '), checksum, ' ');
    at = put_hex(at, (uint32_t)XXH3_64bits(line, (size_t)(at - line)), '\r');
    *at++ = '\n';
    return (size_t)(at - line);
}

void seal_write(struct buffer *bytes, size_t start, size_t selects)
{
    char line[MOST_LINE];
    size_t length = bytes->length - start;
    uint32_t checksum = (uint32_t)XXH3_64bits(bytes->data + start, length);
    buffer_insert(bytes, start, line, format(line, length, selects, checksum));
}

static uint32_t checksum_of(struct datafile *file, uint64_t offset, uint64_t end)
{
    struct slice part = datafile_at(file, offset, end);
    if (part.length == end - offset)
        return (uint32_t)XXH3_64bits(part.data, part.length);
    XXH3_state_t state;
    XXH3_INITSTATE(&state);
    XXH3_64bits_reset(&state);
    for (; part.length > 0; part = datafile_at(file, offset += part.length, end))
        XXH3_64bits_update(&state, part.data, part.length);
    return (uint32_t)XXH3_64bits_digest(&state);
}

enum seal_state seal_check(struct datafile *file, uint64_t offset, struct seal *seal)
{
    char found[MOST_LINE + 1] = "", expected[MOST_LINE], *at = found + MARK_SIZE;
    struct slice bytes = datafile_at(file, offset, offset + MOST_LINE);
    memcpy(found, bytes.data, bytes.length);
    if (memcmp(found, SEAL_START, MARK_SIZE) != 0)
        return SEAL_NONE;
    uint64_t length = strtoull(at, &at, 16), selects = strtoull(at, &at, 16);
    uint32_t checksum = (uint32_t)strtoull(at, &at, 16);
    size_t size = format(expected, length, selects, checksum);
    if (length > INT64_MAX || memcmp(found, expected, size) != 0)
        return SEAL_DAMAGED;
    *seal = (struct seal){offset + size, offset + size + length, selects};
    bool good = seal->end <= file->size && checksum_of(file, seal->start, seal->end) == checksum;
    return good ? SEAL_GOOD : SEAL_BROKEN;
}

bool seal_find_good(struct datafile *file, uint64_t offset, uint64_t beyond)
{
    /* Limit the bytes that are checksummed. Stored values can contain any number of false seals
     * whose writes overlap, whereas real writes never overlap. */
    uint64_t allowance = 2 * file->size;
    for (struct slice rest; (rest = datafile_at(file, offset, offset + 4096)).length > 0;) {
        const char *mark = memchr(rest.data, SEAL_START[0], rest.length);
        offset += mark ? (size_t)(mark - rest.data) : rest.length;
        if (!mark)
            continue;
        struct seal seal = {0};
        if (seal_check(file, offset++, &seal) == SEAL_GOOD && seal.end > beyond)
            return true;
        if (seal.end <= file->size &&
            __builtin_sub_overflow(allowance, seal.end - seal.start, &allowance))
            return true; /* The safe answer: the server refuses to start, which loses no data. */
    }
    return false;
}
