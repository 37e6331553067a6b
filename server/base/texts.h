/* A growing array of strings, which are copied end to end into one buffer. A zeroed struct is
 * empty. A slice from texts_at() is valid until the next texts_add(). */
#ifndef SERVER_BASE_TEXTS_H
#define SERVER_BASE_TEXTS_H

#include "core/base/slice.h"
#include "proto/buffer.h"

struct texts {
    struct buffer bytes, ends; /* `ends` holds the end offset of each string, as a size_t. */
    size_t count;
};

/* Appends a copy of `text`. `texts` is a struct texts, untyped so that this can be a callback. */
void texts_add(struct slice text, void *texts);
struct slice texts_at(const struct texts *texts, size_t index);
/* Frees the memory, and leaves the array empty. */
void texts_free(struct texts *texts);

#endif
