#include "server/persist/aof/seal.h"

#include <stdlib.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

enum { MARK_SIZE = sizeof SEAL_START - 1 };

static char *put_hex(char *at, uint64_t number, char after)
{
    int digits = number ? (67 - __builtin_clzll(number)) / 4 : 1;
    while (digits-- > 0)
        *at++ = "0123456789abcdef"[number >> 4 * digits & 15];
    *at = after;
    return at + 1;
}

static size_t format(char line[SEAL_MOST_LINE], uint64_t length, uint64_t selects,
                     uint32_t checksum)
{
    memcpy(line, SEAL_START, MARK_SIZE);
    char *at =
        put_hex(put_hex(put_hex(line + MARK_SIZE, length, ' '), selects, ' '), checksum, ' ');
    at = put_hex(at, (uint32_t)XXH3_64bits(line, (size_t)(at - line)), '\r');
    *at++ = '\n';
    return (size_t)(at - line);
}

void seal_write(struct buffer *bytes, size_t start, size_t selects, uint64_t unsynced)
{
    char line[SEAL_MOST_LINE] = SEAL_UNSYNCED;
    if (unsynced > 0) {
        char *at = put_hex(line + MARK_SIZE, unsynced, '\r');
        *at++ = '\n';
        buffer_insert(bytes, start, line, (size_t)(at - line));
    }
    size_t length = bytes->length - start;
    uint32_t checksum = (uint32_t)XXH3_64bits(length ? bytes->data + start : "", length);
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
    char found[SEAL_MOST_LINE + 1] = "", expected[SEAL_MOST_LINE], *at = found + MARK_SIZE;
    struct slice bytes = datafile_at(file, offset, offset + SEAL_MOST_LINE);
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

/* Returns how far the file had been fsynced when the good write sealed at `offset` was made. */
static uint64_t fsynced_before(struct datafile *file, uint64_t offset, const struct seal *seal)
{
    char line[SEAL_MOST_LINE + 1] = "";
    struct slice bytes =
        datafile_at(file, seal->start, MIN(seal->end, seal->start + SEAL_MOST_LINE));
    memcpy(line, bytes.data, bytes.length);
    if (memcmp(line, SEAL_UNSYNCED, MARK_SIZE) != 0)
        return offset;
    uint64_t unsynced = strtoull(line + MARK_SIZE, NULL, 16);
    return offset - MIN(offset, unsynced); /* A rewrite may have dropped the file's start. */
}

/* Searches from `offset` on for a good write that ends after `beyond`, and that was made when at
 * least `fsynced` bytes had been fsynced. Sets *found to its seal's offset, if there is one. */
static bool find(struct datafile *file, uint64_t offset, uint64_t beyond, uint64_t fsynced,
                 uint64_t *found)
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
        bool is_good = seal_check(file, offset, &seal) == SEAL_GOOD;
        if (is_good && seal.end > beyond && fsynced_before(file, offset, &seal) >= fsynced) {
            *found = offset;
            return true;
        }
        offset = is_good ? seal.end : offset + 1;
        if (seal.end <= file->size &&
            __builtin_sub_overflow(allowance, seal.end - seal.start, &allowance))
            return true; /* The safe answer: the server refuses to start, which loses no data. */
    }
    return false;
}

bool seal_find_good(struct datafile *file, uint64_t offset, uint64_t beyond)
{
    return find(file, offset, beyond, 0, &(uint64_t){0});
}

uint64_t seal_next_good(struct datafile *file, uint64_t offset, uint64_t beyond)
{
    uint64_t found = file->size;
    find(file, offset, beyond, 0, &found);
    return found;
}

bool seal_find_fsynced(struct datafile *file, uint64_t offset, uint64_t byte)
{
    return find(file, offset, 0, byte + 1, &(uint64_t){0});
}
