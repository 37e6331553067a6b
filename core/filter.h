/* A Bloom filter of one chunk's elements, which lets a search pass the chunk without reading it.
 * An element sets five bits of one word. A filter is never updated: whoever changes the chunk
 * frees it, and the next search builds a new one. So it cannot go stale or fill up. */
#ifndef CORE_FILTER_H
#define CORE_FILTER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct filter {
    uint64_t count;
    uint64_t words[];
};

struct filter_key {
    uint64_t bits;
    uint32_t place;
};

/* The key of an encoded listpack entry. */
struct filter_key filter_key(const uint8_t *entry, size_t size);

/* A filter under 4% of the listpack's size, to be freed with mem_free(). NULL where so small a one
 * would not help: the listpack is tiny, or its elements are. */
struct filter *filter_build(const uint8_t *lp);

static inline bool filter_may_hold(const struct filter *filter, struct filter_key key)
{
    return (filter->words[key.place * filter->count >> 32] & key.bits) == key.bits;
}

#endif
