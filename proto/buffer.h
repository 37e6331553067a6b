/* A growing run of bytes. All zeroes is an empty buffer that holds no memory.
 * Like everything in proto/, it ends the process if the system refuses memory. */
#ifndef PROTO_BUFFER_H
#define PROTO_BUFFER_H

#include <stdarg.h>
#include <stddef.h>
#include <string.h>

struct buffer {
    char *data;
    size_t length, capacity;
};

void buffer_grow(struct buffer *buffer, size_t more);

/* Make room for `more` bytes and give its start. Add what gets used of it to `length`. */
static inline char *buffer_reserve(struct buffer *buffer, size_t more)
{
    if (more >= buffer->capacity - buffer->length)
        buffer_grow(buffer, more);
    return buffer->data + buffer->length;
}

/* memcpy() for mostly short lengths: two overlapping copies of a fixed size beat a call. */
static inline void buffer_copy(char *to, const char *from, size_t length)
{
    if (length > 32) {
        memcpy(to, from, length);
    } else if (length >= 16) {
        memcpy(to, from, 16);
        memcpy(to + length - 16, from + length - 16, 16);
    } else if (length >= 8) {
        memcpy(to, from, 8);
        memcpy(to + length - 8, from + length - 8, 8);
    } else if (length >= 4) {
        memcpy(to, from, 4);
        memcpy(to + length - 4, from + length - 4, 4);
    } else if (length > 0) {
        to[0] = from[0];
        to[length / 2] = from[length / 2];
        to[length - 1] = from[length - 1];
    }
}

void buffer_append(struct buffer *buffer, const void *data, size_t length);
void buffer_insert(struct buffer *buffer, size_t offset, const void *data, size_t length);
void buffer_printf(struct buffer *buffer, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
void buffer_vprintf(struct buffer *buffer, const char *format, va_list arguments)
    __attribute__((format(printf, 2, 0)));
/* The bytes in double quotes, with all but printable ASCII escaped, as words.h reads them. */
void buffer_append_quoted(struct buffer *buffer, const char *data, size_t length);
void buffer_free(struct buffer *buffer);

/* Empty a buffer that will be used again. It keeps its memory unless that is more than `most_kept`
 * bytes, so that one large use does not hold memory for ever. */
static inline void buffer_clear(struct buffer *buffer, size_t most_kept)
{
    buffer->length = 0;
    if (buffer->capacity > most_kept)
        buffer_free(buffer);
}

/* How much to keep: for a buffer that holds one command or reply at a time, and for one that holds
 * a turn's worth of the AOF or the replication stream. */
enum { BUFFER_KEPT_FOR_COMMAND = 64 << 10, BUFFER_KEPT_FOR_STREAM = 1 << 20 };

/* Give the result of an allocation, or end the process if it is NULL. */
void *buffer_allocated(void *block);

#endif
