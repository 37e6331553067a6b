/* A Bloom filter of the elements in one chunk of a list. It lets a search skip the chunk without
 * reading it. Each element sets three bits in each of two 64-bit words.
 *
 * A filter is never updated. Code that changes the chunk frees the filter, and the next search
 * builds a new one. So a filter cannot become stale or saturated. */
#ifndef CORE_CONTAINERS_FILTER_H
#define CORE_CONTAINERS_FILTER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A tagged pointer: the aligned address of the filter's words, with a size code (an index into
 * filter_sizes) in its low bits. Storing the size next to the words would cost an extra cache miss.
 * A zeroed struct filter means "no filter". */
struct filter {
    char *tagged;
};

/* An element's hash, in the form that filters use: two bit masks, and for each a position that
 * selects a word. */
struct filter_key {
    uint64_t bits[2];
    uint16_t places[2];
};

enum { FILTER_SIZES = 16 };
/* The number of words in a filter, for each size code. */
extern const uint16_t filter_sizes[FILTER_SIZES];

/* Returns the filter key for an encoded listpack entry of `size` bytes. */
struct filter_key filter_key(const uint8_t *entry, size_t size);

/* Builds a filter that takes under 4% of the listpack's size. Returns "no filter" if one so small
 * would not help, because the listpack or its elements are tiny. The filter's memory does not count
 * towards `maxmemory`. */
struct filter filter_build(const uint8_t *lp);
/* Frees a filter from filter_build(). Does nothing for "no filter". */
void filter_free(struct filter filter);
size_t filter_memory(struct filter filter);
/* Returns the size code for the filter of a block. A block is expensive to read, so it always gets
 * a filter. With `compact`, long elements get fewer bits each. */
size_t filter_code_for_block(const uint8_t *lp, bool compact);
/* Builds a filter in the caller's memory. `words` must have room for filter_sizes[code] words, and
 * be aligned to FILTER_SIZES bytes. */
struct filter filter_fill(void *words, size_t code, const uint8_t *lp);

static inline uint64_t *filter_words(struct filter filter)
{
    return filter.tagged ? (void *)(filter.tagged - (uintptr_t)filter.tagged % FILTER_SIZES) : NULL;
}

static inline uint64_t *filter_word_at(struct filter filter, uint16_t place)
{
    size_t count = filter_sizes[(uintptr_t)filter.tagged % FILTER_SIZES];
    return &filter_words(filter)[place * count >> 16];
}

/* Returns true if the element is certainly absent. Returns false if it may be present, or if there
 * is no filter. */
static inline bool filter_rules_out(struct filter filter, const struct filter_key *key)
{
    return filter.tagged && ((key->bits[0] & ~*filter_word_at(filter, key->places[0])) |
                             (key->bits[1] & ~*filter_word_at(filter, key->places[1])));
}

#endif
