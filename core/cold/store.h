/* Where spilled blocks and values lie. core/ has no files, so the program around it supplies this.
 */
#ifndef CORE_COLD_STORE_H
#define CORE_COLD_STORE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Only the store gives these a meaning. */
struct cold_place {
    uint64_t start; /* Below 2^48. */
    void *pieces;
};

/* `put` and `get` give NULL, or why they have failed. */
struct cold_store {
    const char *(*put)(struct cold_store *store, const void *data, size_t size,
                       struct cold_place *place);
    /* Several values in one write. The place of each is its offset from *start, without pieces.
     * False if they had better come one by one. */
    bool (*put_batch)(struct cold_store *store, const void *data, size_t size, uint64_t *start);
    const char *(*get)(struct cold_store *store, struct cold_place place, void *data, size_t size);
    void (*drop)(struct cold_store *store, struct cold_place place, size_t size);
    /* It is about to be asked for these bytes. */
    void (*prefetch)(struct cold_store *store, struct cold_place place, size_t size);
};

#endif
