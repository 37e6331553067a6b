/* Replies, written as RESP2 or RESP3 straight into a buffer. */
#ifndef PROTO_REPLY_H
#define PROTO_REPLY_H

#include "proto/buffer.h"

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

struct reply {
    struct buffer bytes;
    bool resp3;
    bool is_cut;     /* Something was left out for want of room, so the bytes must not be used. */
    size_t most;     /* The bytes beyond which strings and counts are left out. 0 for no limit. */
    uint64_t errors; /* How many error replies have been written. */
    /* If not NULL, it is told the text of each. */
    void (*on_error)(struct reply *out, const char *text, size_t length);
};

/* Whether so many more bytes may be written. If not, the reply is cut from here on. */
static inline bool reply_has_room(struct reply *out, size_t bytes)
{
    if (out->most == 0)
        return true;
    out->is_cut |= bytes > out->most || out->bytes.length > out->most - bytes;
    return !out->is_cut;
}

/* `text` is ours, not a client's, and holds no line break. */
void reply_status(struct reply *out, const char *text);
void reply_ok(struct reply *out);
/* The text starts with the error's code. Control characters in it become spaces. */
void reply_error(struct reply *out, const char *format, ...) __attribute__((format(printf, 2, 3)));

void reply_integer(struct reply *out, int64_t value);
void reply_count(struct reply *out, size_t value);
void reply_bulk(struct reply *out, const char *data, size_t length);
void reply_string(struct reply *out, const char *text);
/* A number that is already spelled out: a double in RESP3, a bulk string in RESP2. */
void reply_double(struct reply *out, const char *digits, size_t length);
/* Text for people to read: a verbatim string in RESP3. Frees the buffer. */
void reply_text(struct reply *out, struct buffer *text);
/* The same for a format of three letters, such as "txt". */
void reply_verbatim(struct reply *out, const char *format, const char *data, size_t length);
/* A reply of this type byte, from text in which line breaks become spaces. '$' makes
 * a bulk string. */
void reply_foreign_line(struct reply *out, char type, const char *text, size_t length);
void reply_null(struct reply *out);
void reply_null_array(struct reply *out);

/* Headers, to be followed by that many replies or, for a map, pairs of them. */
void reply_array(struct reply *out, size_t count);
void reply_set(struct reply *out, size_t count);
void reply_map(struct reply *out, size_t pairs);
void reply_push(struct reply *out, size_t count);

/* Move the replies written since the buffer had length `start` into an array or a map. */
void reply_wrap_array(struct reply *out, size_t start, size_t count);
void reply_wrap_map(struct reply *out, size_t start, size_t pairs);

/* For loops that reserve once: these write at `at` and give the end of what they wrote. */

enum { REPLY_BULK_OVERHEAD = 16 }; /* Beyond its bytes, for a string under 4 GiB. */

char *reply_put_header(char *at, char type, uint64_t number);

/* What comes before a bulk string of under 100 bytes. */
struct reply_prefix {
    char bytes[7];
    uint8_t size;
};

extern const struct reply_prefix reply_prefixes[100];

static inline char *reply_put_bulk(char *at, const char *data, size_t length)
{
    if (length < 100) {
        memcpy(at, &reply_prefixes[length], sizeof *reply_prefixes);
        at += reply_prefixes[length].size;
    } else {
        at = reply_put_header(at, '$', length);
    }
    buffer_copy(at, data, length);
    memcpy(at + length, "\r\n", 2);
    return at + length + 2;
}

#endif
