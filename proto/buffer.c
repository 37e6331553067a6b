#include "proto/buffer.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { FIRST_CAPACITY = 128 };

static size_t total_capacity;

size_t buffer_total(void)
{
    return total_capacity;
}

void buffer_recount(size_t old_capacity, size_t new_capacity)
{
    total_capacity += new_capacity - old_capacity;
}

void *buffer_check_allocation(void *block)
{
    if (!block) {
        fputs("listpackd: out of memory for a buffer\n", stderr);
        abort();
    }
    return block;
}

void buffer_grow(struct buffer *buffer, size_t more)
{
    size_t needed = buffer->length + more + FIRST_CAPACITY, doubled = 2 * buffer->capacity;
    size_t capacity = needed > doubled ? needed : doubled;
    buffer_recount(buffer->capacity, capacity);
    buffer->capacity = capacity;
    buffer->data = buffer_check_allocation(realloc(buffer->data, buffer->capacity));
}

void buffer_append(struct buffer *buffer, const void *data, size_t length)
{
    if (length == 0)
        return;
    memcpy(buffer_reserve(buffer, length), data, length);
    buffer->length += length;
}

int buffer_write(void *buffer, const void *data, size_t length)
{
    buffer_append(buffer, data, length);
    return 0;
}

void buffer_insert(struct buffer *buffer, size_t offset, const void *data, size_t length)
{
    if (length == 0)
        return;
    buffer_reserve(buffer, length);
    memmove(buffer->data + offset + length, buffer->data + offset, buffer->length - offset);
    memcpy(buffer->data + offset, data, length);
    buffer->length += length;
}

void buffer_vprintf(struct buffer *buffer, const char *format, va_list arguments)
{
    va_list again;
    va_copy(again, arguments);
    size_t length = (size_t)vsnprintf(NULL, 0, format, again);
    va_end(again);
    vsnprintf(buffer_reserve(buffer, length + 1), length + 1, format, arguments);
    buffer->length += length;
}

void buffer_printf(struct buffer *buffer, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(buffer, format, arguments);
    va_end(arguments);
}

void buffer_append_quoted(struct buffer *buffer, const char *data, size_t length)
{
    static const char special[] = "\\\"\n\r\t\a\b", letters[] = "\\\"nrtab";
    static const char hex[] = "0123456789abcdef";
    buffer_append(buffer, "\"", 1);
    for (size_t i = 0; i < length; i++) {
        unsigned char byte = (unsigned char)data[i];
        const char *named = memchr(special, byte, sizeof special - 1);
        if (named)
            buffer_append(buffer, (char[]){'\\', letters[named - special]}, 2);
        else if (byte < ' ' || byte > '~')
            buffer_append(buffer, (char[]){'\\', 'x', hex[byte >> 4], hex[byte & 15]}, 4);
        else
            buffer_append(buffer, &byte, 1);
    }
    buffer_append(buffer, "\"", 1);
}

void buffer_free(struct buffer *buffer)
{
    buffer_recount(buffer->capacity, 0);
    free(buffer->data);
    *buffer = (struct buffer){0};
}
