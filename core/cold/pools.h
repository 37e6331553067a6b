/* Sorts samples into *pools* by kind, so that a dictionary is trained on many samples of a few
 * kinds however many kinds arrive mixed. Only codec.c calls these functions.
 *
 * Samples are recognized by their *anchors*: the few grams whose hash has a certain form. A sample
 * that shares enough anchors with earlier ones joins their pool. Any other sample is a *stray*. It
 * goes to the pool of strays, and its anchors reserve another pool for later samples of its kind.
 * Data without a pattern therefore fills only the pool of strays. */
#ifndef CORE_COLD_POOLS_H
#define CORE_COLD_POOLS_H

#include "core/cold/training.h"

enum { POOL_OF_STRAYS = 0, POOL_BITS = 6, POOLS = 1 << POOL_BITS };

/* Initialize to all zeroes. */
struct pools {
    struct samples *samples[POOLS]; /* NULL for an empty pool. */
    /* A hash table whose slots are overwritten on collision. Each holds a pool in its low POOL_BITS
     * and more bits of the anchor's hash above them, or is 0. */
    uint16_t *anchors;
    size_t stray_bytes; /* The size of all strays so far. */
};

/* Adds the start of a value to a pool, and returns that pool. No pool may be full. The grams in
 * `known` are ignored, so that kinds are told apart by what a dictionary does not already have. */
size_t pools_add(struct pools *pools, struct slice value, struct gram_set known);
/* Empties a pool, and forgets which kinds belong to it. */
void pools_clear(struct pools *pools, size_t pool);
/* Empties all pools and frees their memory. They can be used again. */
void pools_free(struct pools *pools);
/* Calls pools_free() unless some kind is filling a pool. */
void pools_free_if_only_strays(struct pools *pools);

#endif
