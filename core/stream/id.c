#include "core/stream/id.h"

#include "core/listpack/decimal.h"

#include <ctype.h>
#include <endian.h>

enum { LONGEST_TEXT = 127 };

bool stream_id_step(struct stream_id *id, bool forward)
{
    if (stream_id_equal(*id, forward ? STREAM_ID_MAX : STREAM_ID_ZERO))
        return false;
    if (forward)
        id->ms += ++id->seq == 0;
    else
        id->ms -= id->seq-- == 0;
    return true;
}

/* Parses one of an ID's two numbers. Like Redis, accepts leading spaces, a '+' and leading
 * zeroes. */
static bool parse_part(const char *at, const char *end, uint64_t *number)
{
    while (at < end && *at <= ' ' && isspace((unsigned char)*at))
        at++;
    at += at < end && *at == '+';
    bool valid = at < end;
    for (*number = 0; valid && at < end; at++)
        valid = *at >= '0' && *at <= '9' && !__builtin_mul_overflow(*number, 10, number) &&
                !__builtin_add_overflow(*number, *at - '0', number);
    return valid;
}

bool stream_id_parse(struct slice text, uint64_t missing_seq, struct stream_id *id)
{
    const char *end = text.data + text.length, *dash = memchr(text.data, '-', text.length);
    id->seq = missing_seq;
    return text.length <= LONGEST_TEXT && parse_part(text.data, dash ? dash : end, &id->ms) &&
           (!dash || parse_part(dash + 1, end, &id->seq));
}

/* Writes the number so that it ends at `end`, and returns its start. There must be room for 20
 * digits. */
static char *format_part(uint64_t number, char *end)
{
    if (number > INT64_MAX) {
        *--end = (char)('0' + number % 10);
        number /= 10;
    }
    return (char *)decimal_format((int64_t)number, end - DECIMAL_SIZE, &(size_t){0});
}

struct slice stream_id_format(struct stream_id id, char buffer[STREAM_ID_TEXT_SIZE])
{
    char *end = buffer + STREAM_ID_TEXT_SIZE, *at = format_part(id.seq, end);
    *--at = '-';
    at = format_part(id.ms, at);
    return (struct slice){at, (size_t)(end - at)};
}

struct stream_id stream_id_from_raw(const char raw[STREAM_ID_RAW_SIZE])
{
    uint64_t parts[2];
    memcpy(parts, raw, sizeof parts);
    return (struct stream_id){be64toh(parts[0]), be64toh(parts[1])};
}

struct slice stream_id_to_raw(struct stream_id id, char raw[STREAM_ID_RAW_SIZE])
{
    uint64_t parts[2] = {htobe64(id.ms), htobe64(id.seq)};
    return (struct slice){memcpy(raw, parts, sizeof parts), sizeof parts};
}
