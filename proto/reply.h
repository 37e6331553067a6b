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
    uint64_t errors; /* How many error replies have been written. */
};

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
void reply_null(struct reply *out);
void reply_null_array(struct reply *out);

/* Headers, to be followed by that many replies or, for a map, pairs of them. */
void reply_array(struct reply *out, size_t count);
void reply_set(struct reply *out, size_t count);
void reply_map(struct reply *out, size_t pairs);

/* Move the replies written since the buffer had length `start` into an array or a map. */
void reply_wrap_array(struct reply *out, size_t start, size_t count);
void reply_wrap_map(struct reply *out, size_t start, size_t pairs);

/* For loops that reserve once: these write at `at` and give the end of what they wrote. */

enum { REPLY_BULK_OVERHEAD = 16 }; /* Beyond its bytes, for a string under 4 GiB. */

char *reply_put_header(char *at, char type, uint64_t number);

static inline char *reply_put_bulk(char *at, const char *data, size_t length)
{
    /* Short strings are the rule. Two copies of a fixed size that overlap beat a call. */
    if (length < 10) {
        memcpy(at, "$0\r\n", 4);
        at[1] = (char)('0' + length);
        at += 4;
        if (length >= 8) {
            memcpy(at, data, 8);
            at[length - 1] = data[length - 1];
        } else if (length >= 4) {
            memcpy(at, data, 4);
            memcpy(at + length - 4, data + length - 4, 4);
        } else if (length > 0) {
            at[0] = data[0];
            at[length / 2] = data[length / 2];
            at[length - 1] = data[length - 1];
        }
    } else if (length < 100) {
        unsigned tens = (unsigned)length * 103 >> 10;
        at[0] = '$';
        at[1] = (char)('0' + tens);
        at[2] = (char)('0' + length - 10 * (size_t)tens);
        memcpy(at + 3, "\r\n", 2);
        at += 5;
        if (length <= 16) {
            memcpy(at, data, 8);
            memcpy(at + length - 8, data + length - 8, 8);
        } else if (length <= 32) {
            memcpy(at, data, 16);
            memcpy(at + length - 16, data + length - 16, 16);
        } else {
            memcpy(at, data, length);
        }
    } else {
        at = reply_put_header(at, '$', length);
        memcpy(at, data, length);
    }
    memcpy(at + length, "\r\n", 2);
    return at + length + 2;
}

#endif
