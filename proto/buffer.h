/* A growable byte buffer. A zeroed struct buffer is empty and holds no memory. Like everything in
 * proto/, these functions abort the process if an allocation fails. */
#ifndef PROTO_BUFFER_H
#define PROTO_BUFFER_H

#include <stdarg.h>
#include <stddef.h>
#include <string.h>

struct buffer {
    char *data;
    size_t length, capacity;
};

/* The slow path of buffer_reserve(): reallocates, with room for at least `more` further bytes. */
void buffer_grow(struct buffer *buffer, size_t more);

/* Makes room for `more` bytes after the contents, and returns the start of that room. The caller
 * adds the bytes that it writes to `length`. This may move `data`. */
static inline char *buffer_reserve(struct buffer *buffer, size_t more)
{
    if (more >= buffer->capacity - buffer->length)
        buffer_grow(buffer, more);
    return buffer->data + buffer->length;
}

/* A memcpy() for lengths that are usually short, where two overlapping fixed-size copies are faster
 * than a call. */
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
/* buffer_append() in the form of a sink's write callback. Returns 0. */
int buffer_write(void *buffer, const void *data, size_t length);
void buffer_insert(struct buffer *buffer, size_t offset, const void *data, size_t length);
void buffer_printf(struct buffer *buffer, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
void buffer_vprintf(struct buffer *buffer, const char *format, va_list arguments)
    __attribute__((format(printf, 2, 0)));
/* Appends the bytes in double quotes, escaping quotes, backslashes and all but printable ASCII.
 * words_next() can read the result back. */
void buffer_append_quoted(struct buffer *buffer, const char *data, size_t length);
/* Frees the buffer's memory, and leaves it empty and ready for reuse. */
void buffer_free(struct buffer *buffer);

/* Returns the capacity of all buffers together. Buffers are for the main thread only. */
size_t buffer_total(void);
/* Makes buffer_total() follow a change in the capacity of a buffer that a library owns. */
void buffer_recount(size_t old_capacity, size_t new_capacity);

/* Empties a buffer that will be used again. It keeps its memory unless that is more than
 * `most_kept` bytes, so that one large use does not hold memory for ever. */
static inline void buffer_clear(struct buffer *buffer, size_t most_kept)
{
    buffer->length = 0;
    if (buffer->capacity > most_kept)
        buffer_free(buffer);
}

/* Values for `most_kept`. BUFFER_KEPT_FOR_COMMAND suits a buffer that holds one command or reply at
 * a time. BUFFER_KEPT_FOR_STREAM suits one that holds what an event loop iteration adds to the AOF
 * or the replication stream. */
enum { BUFFER_KEPT_FOR_COMMAND = 64 << 10, BUFFER_KEPT_FOR_STREAM = 1 << 20 };

/* Returns `block`, the result of an allocation, or aborts the process if it is NULL. */
void *buffer_check_allocation(void *block);

#endif
