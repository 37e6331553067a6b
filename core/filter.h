/* A Bloom filter of one chunk's elements, which lets a search pass the chunk without reading it.
 * An element sets eight bits of one block, so a test touches one cache line.
 *
 * A filter is never updated: whoever changes the chunk frees it, and the next search builds a new
 * one. So it cannot go stale or fill up. */
#ifndef CORE_FILTER_H
#define CORE_FILTER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct filter_block {
    uint64_t words[2];
};

/* The address of the blocks, which are aligned, with a code for their number in its low bits.
 * Kept with the blocks, the number would cost a cache miss of its own. All zeroes is no filter. */
struct filter {
    char *tagged;
};

struct filter_key {
    struct filter_block bits;
    uint32_t place;
};

/* The key of an encoded listpack entry. */
struct filter_key filter_key(const uint8_t *entry, size_t size);

/* A filter under 4% of the listpack's size. None where so small a one would not help: the listpack
 * is tiny, or its elements are. */
struct filter filter_build(const uint8_t *lp);

enum { FILTER_SIZES = 16 };
extern const uint8_t filter_sizes[FILTER_SIZES];

/* The allocation, for mem_free() and mem_size(). */
static inline struct filter_block *filter_blocks(struct filter filter)
{
    return filter.tagged ? (void *)(filter.tagged - (uintptr_t)filter.tagged % FILTER_SIZES) : NULL;
}

static inline uint64_t *filter_words_for(struct filter filter, const struct filter_key *key)
{
    uint64_t count = filter_sizes[(uintptr_t)filter.tagged % FILTER_SIZES];
    return filter_blocks(filter)[key->place * count >> 32].words;
}

/* False if there is no filter. */
static inline bool filter_rules_out(struct filter filter, const struct filter_key *key)
{
    if (!filter.tagged)
        return false;
    const uint64_t *words = filter_words_for(filter, key);
    return (key->bits.words[0] & ~words[0]) | (key->bits.words[1] & ~words[1]);
}

#endif
