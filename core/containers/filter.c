#include "core/containers/filter.h"

#include "core/base/mem.h"
#include "core/base/slice.h"
#include "core/listpack/encoding.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

enum {
    SHARE = 25, /* A filter takes less than 1/SHARE of its listpack's size. */
    /* With more elements per word, a search for an absent value would still scan a quarter of the
     * chunks. */
    MOST_PER_WORD = 16,
    FEWEST_PER_WORD = 2,
};

/* The sizes are odd, so that a filter plus the allocator's header is a multiple of the allocator's
 * alignment. */
const uint16_t filter_sizes[FILTER_SIZES] = {3,  5,  7,  9,  11, 13,  15,  17,
                                             19, 27, 39, 55, 79, 111, 159, 223};

__attribute__((always_inline)) static inline struct filter_key key_of(const uint8_t *entry,
                                                                      size_t size)
{
    uint64_t hash = XXH3_64bits(entry, size);
    uint64_t mixed = hash * 0x9E3779B97F4A7C15;
    struct filter_key key = {.places = {(uint16_t)(hash >> 48), (uint16_t)(mixed >> 48)}};
#pragma GCC unroll 6
    for (int i = 0; i < 6; i++)
        key.bits[i % 2] |= (uint64_t)1 << (hash >> 6 * i & 63);
    /* Files hold the words of a block's filter, so they are little-endian on any machine. */
    for (int i = 0; i < 2; i++)
        lp_store_le((uint8_t *)&key.bits[i], key.bits[i], sizeof key.bits[i]);
    return key;
}

struct filter_key filter_key(const uint8_t *entry, size_t size)
{
    return key_of(entry, size);
}

struct filter filter_fill(void *words, size_t code, const uint8_t *lp)
{
    struct filter filter = {(char *)memset(words, 0, filter_sizes[code] * sizeof(uint64_t)) + code};
    for (const uint8_t *at = lp + LP_HEADER_SIZE; *at != LP_END;) {
        size_t size = lp_entry_size(at);
        struct filter_key key = key_of(at, size);
        *filter_word_at(filter, key.places[0]) |= key.bits[0];
        *filter_word_at(filter, key.places[1]) |= key.bits[1];
        at += size;
    }
    return filter;
}

struct filter filter_build(const uint8_t *lp)
{
    size_t budget = lp_size(lp) / SHARE / sizeof(uint64_t), elements = lp_count(lp), code = 0;
    while (code + 1 < FILTER_SIZES && filter_sizes[code + 1] < budget &&
           filter_sizes[code] < elements / FEWEST_PER_WORD)
        code++;
    size_t words = filter_sizes[code];
    if (words >= budget || elements > words * MOST_PER_WORD)
        return (struct filter){0};
    uint64_t *block = mem_alloc_uncounted((1 + words) * sizeof *block);
    /* Uncounted memory starts 8 bytes past a multiple of 16, so skipping a word aligns it. */
    return filter_fill(block + 1, code, lp);
}

static void *allocation_of(struct filter filter)
{
    return filter.tagged ? filter_words(filter) - 1 : NULL;
}

void filter_free(struct filter filter)
{
    mem_free(allocation_of(filter));
}

size_t filter_memory(struct filter filter)
{
    return mem_size(allocation_of(filter));
}

/* The cost of a false positive grows with the length of the elements, so each doubling of their
 * length adds three bits per element: 14 bits for a UUID, 20 for a job of 200 bytes. A compact
 * filter uses 15 bits for such a job. */
size_t filter_code_for_block(const uint8_t *lp, bool compact)
{
    size_t elements = lp_count(lp),
           doublings = 63 - (size_t)__builtin_clzll(lp_size(lp) / elements), code = 0;
    size_t bits = 3 * MAX(doublings, 2) - 1;
    size_t words = elements * (compact && bits > 14 ? MAX(bits - 5, 14) : bits) / 64;
    while (code + 1 < FILTER_SIZES && filter_sizes[code] < words - words / 8)
        code++;
    return code;
}
