/* The interface of the store that holds spilled blocks and values. core/ does no file I/O, so the
 * program that uses it supplies the implementation. */
#ifndef CORE_COLD_STORE_H
#define CORE_COLD_STORE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Where some data is in the store. Only the store interprets the fields. */
struct cold_place {
    uint64_t start; /* Below 2^48. */
    /* NULL if the data is in one piece, at `start`. */
    void *pieces;
};

/* `put` and `get` return NULL on success, or else the reason for the failure. */
struct cold_store {
    /* Writes `size` bytes, and sets *place to their location. */
    const char *(*put)(struct cold_store *store, const void *data, size_t size,
                       struct cold_place *place);
    /* Writes several concatenated values at once. The place of each value is *start plus its offset
     * in `data`, with no `pieces`. Returns false if the caller should `put` them one by one
     * instead. */
    bool (*put_batch)(struct cold_store *store, const void *data, size_t size, uint64_t *start);
    const char *(*get)(struct cold_store *store, struct cold_place place, void *data, size_t size);
    /* Releases the space of data that is no longer needed. */
    void (*drop)(struct cold_store *store, struct cold_place place, size_t size);
    /* A hint that `get` will soon be called for these bytes. */
    void (*prefetch)(struct cold_store *store, struct cold_place place, size_t size);
};

#endif
