/* Writes replies in RESP2 or RESP3 directly into a buffer. */
#ifndef PROTO_REPLY_H
#define PROTO_REPLY_H

#include "proto/buffer.h"

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

struct reply {
    struct buffer bytes;
    bool resp3;
    /* Output was omitted because of `most`, so `bytes` is incomplete and must not be used. */
    bool is_truncated;
    /* The size limit for `bytes`, beyond which output is omitted. 0 means no limit. */
    size_t most;
    uint64_t errors; /* How many error replies have been written. */
    /* If not NULL, called with the text of each error reply. */
    void (*on_error)(struct reply *out, const char *text, size_t length);
};

/* Returns whether `bytes` more bytes fit within the limit. If not, sets `is_truncated`, after which
 * nothing more fits. */
static inline bool reply_has_room(struct reply *out, size_t bytes)
{
    if (out->most == 0)
        return true;
    out->is_truncated |= bytes > out->most || out->bytes.length > out->most - bytes;
    return !out->is_truncated;
}

/* Discards the output from offset `start` on, and clears `is_truncated`. */
static inline void reply_rewind(struct reply *out, size_t start)
{
    if (start < out->bytes.length)
        out->bytes.length = start;
    out->is_truncated = false;
}

/* Writes a simple string. `text` must not come from a client, and must not contain a line break. */
void reply_status(struct reply *out, const char *text);
void reply_ok(struct reply *out);
/* Writes an error. The text must start with the error code, such as "ERR". Control characters in it
 * are replaced with spaces. */
void reply_error(struct reply *out, const char *format, ...) __attribute__((format(printf, 2, 3)));

void reply_integer(struct reply *out, int64_t value);
/* Writes an unsigned integer. Unlike reply_integer(), it is subject to the size limit. */
void reply_count(struct reply *out, size_t value);
void reply_bulk(struct reply *out, const char *data, size_t length);
/* Writes a NUL-terminated text as a bulk string. */
void reply_string(struct reply *out, const char *text);
/* Writes a number that is already formatted: as a double in RESP3, or a bulk string in RESP2. */
void reply_double(struct reply *out, const char *digits, size_t length);
/* Writes human-readable text: as a verbatim string in RESP3, or a bulk string in RESP2. Frees
 * `text`. */
void reply_text(struct reply *out, struct buffer *text);
/* Writes a verbatim string with a three-letter `format`, such as "txt". In RESP2, writes a bulk
 * string. */
void reply_verbatim(struct reply *out, const char *format, const char *data, size_t length);
/* Writes a one-line reply with the RESP type byte `type`, from untrusted text such as a script's.
 * Line breaks in the text are replaced with spaces. The type '$' writes a bulk string. */
void reply_untrusted_line(struct reply *out, char type, const char *text, size_t length);
void reply_null(struct reply *out);
void reply_null_array(struct reply *out);

/* These write the header of an aggregate. The caller then writes `count` replies or, for a map,
 * `pairs` pairs of replies. */
void reply_array(struct reply *out, size_t count);
void reply_set(struct reply *out, size_t count);
void reply_map(struct reply *out, size_t pairs);
void reply_push(struct reply *out, size_t count);

/* These insert an array or map header at offset `start` of the buffer, so that it encloses the
 * replies written since then. Use them when the count is not known in advance. */
void reply_wrap_array(struct reply *out, size_t start, size_t count);
void reply_wrap_map(struct reply *out, size_t start, size_t pairs);

/* Low-level functions for loops that reserve buffer space once. Each writes at `at`, and returns
 * the end of what it wrote. */

enum { REPLY_BULK_OVERHEAD = 16 }; /* RESP's maximum overhead for a string under 4 GiB. */

char *reply_put_header(char *at, char type, uint64_t number);

/* The precomputed header, "$<length>\r\n", of a bulk string shorter than 100 bytes. */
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
