/* A Bloom filter of one chunk's elements, which lets a search pass the chunk without reading it.
 * An element sets three bits in each of two words.
 *
 * A filter is never updated: whoever changes the chunk frees it, and the next search builds a new
 * one. So it cannot go stale or fill up. */
#ifndef CORE_CONTAINERS_FILTER_H
#define CORE_CONTAINERS_FILTER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The address of the words, which are aligned, with a code for their number in its low bits.
 * Kept with the words, the number would cost a cache miss of its own. All zeroes is no filter. */
struct filter {
    char *tagged;
};

struct filter_key {
    uint64_t bits[2];
    uint16_t places[2];
};

enum { FILTER_SIZES = 16 };
extern const uint16_t filter_sizes[FILTER_SIZES];

/* The key of an encoded listpack entry. */
struct filter_key filter_key(const uint8_t *entry, size_t size);

/* A filter under 4% of the listpack's size. None where so small a one would not help: the listpack
 * is tiny, or its elements are. Its memory is set aside. */
struct filter filter_build(const uint8_t *lp);
/* For one from filter_build(), or none. */
void filter_free(struct filter filter);
size_t filter_memory(struct filter filter);
/* For a listpack that is dear to read, which always gets one: the code of a size that suits it. */
size_t filter_code_for_block(const uint8_t *lp, bool compact);
/* Build one in the caller's memory, which is aligned to FILTER_SIZES. */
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

/* False if there is no filter. */
static inline bool filter_rules_out(struct filter filter, const struct filter_key *key)
{
    return filter.tagged && ((key->bits[0] & ~*filter_word_at(filter, key->places[0])) |
                             (key->bits[1] & ~*filter_word_at(filter, key->places[1])));
}

#endif
