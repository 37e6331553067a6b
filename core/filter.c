#include "core/filter.h"

#include "core/listpack/encoding.h"
#include "core/mem.h"
#include "core/slice.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

enum {
    SHARE = 25,           /* Of the listpack's bytes, one in this many. */
    MOST_PER_BLOCK = 32,  /* Beyond this, a third of the chunks would be false hits. */
    FEWEST_PER_BLOCK = 4, /* With so few, more blocks gain nothing. */
    HASHED_AT_EACH_END = 64,
};

/* Hashing all of a long element would make building cost more than the search that it spares.
 * Elements that differ only in between are false hits, which the walk then rejects. */
__attribute__((always_inline)) static inline struct filter_key key_of(const uint8_t *entry,
                                                                      size_t size)
{
    uint64_t hash = XXH3_64bits(entry, MIN(size, (size_t)2 * HASHED_AT_EACH_END));
    if (size > (size_t)2 * HASHED_AT_EACH_END)
        hash += XXH3_64bits(entry + size - HASHED_AT_EACH_END, HASHED_AT_EACH_END);
    struct filter_key key = {.place = (uint32_t)(hash >> 32)};
#pragma GCC unroll 8
    for (int i = 0; i < 8; i++)
        key.bits.words[i % 2] |= (uint64_t)1 << (hash >> 6 * i & 63);
    return key;
}

struct filter_key filter_key(const uint8_t *entry, size_t size)
{
    return key_of(entry, size);
}

const uint8_t filter_sizes[FILTER_SIZES] = {1, 2, 3, 4, 5, 6, 7, 8, 9, 13, 19, 27, 39, 55, 79, 159};

struct filter filter_build(const uint8_t *lp)
{
    /* One block's worth goes to the allocator's header. */
    size_t most = MAX(lp_size(lp) / SHARE / sizeof(struct filter_block), 1) - 1;
    size_t elements = lp_count(lp), code = 0;
    if (elements > most * MOST_PER_BLOCK)
        return (struct filter){0};
    most = MIN(most, elements / FEWEST_PER_BLOCK + 1);
    while (code + 1 < FILTER_SIZES && filter_sizes[code + 1] <= most)
        code++;

    size_t bytes = filter_sizes[code] * sizeof(struct filter_block);
    struct filter filter = {(char *)memset(mem_alloc_aligned(FILTER_SIZES, bytes), 0, bytes) +
                            code};
    for (const uint8_t *at = lp + LP_HEADER_SIZE; *at != LP_END;) {
        size_t size = lp_entry_size(at);
        struct filter_key key = key_of(at, size);
        uint64_t *words = filter_words_for(filter, &key);
        words[0] |= key.bits.words[0];
        words[1] |= key.bits.words[1];
        at += size;
    }
    return filter;
}
