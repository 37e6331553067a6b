/* Copies of strings, one after another in a buffer.
 * All zeroes is empty. A slice from it is good until the next addition. */
#ifndef SERVER_ENGINE_TEXTS_H
#define SERVER_ENGINE_TEXTS_H

#include "core/base/slice.h"
#include "proto/buffer.h"

struct texts {
    struct buffer bytes, ends;
    size_t count;
};

/* `texts` is a struct texts, untyped so that this can be a visitor. */
void texts_add(struct slice text, void *texts);
struct slice texts_at(const struct texts *texts, size_t index);
void texts_free(struct texts *texts);

#endif
