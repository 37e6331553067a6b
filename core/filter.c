#include "core/filter.h"

#include "core/listpack/encoding.h"
#include "core/mem.h"
#include "core/slice.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

enum {
    SHARE = 26,         /* Of the listpack's bytes, one in this many. */
    OVERHEAD_WORDS = 2, /* The count, and the allocator's header. */
    MOST_PER_WORD = 20, /* Beyond this, a third of the chunks would be false hits. */
    HASHED_AT_EACH_END = 64,
};

/* Hashing all of a long element would make building cost more than the search that it spares.
 * Elements that differ only in between are false hits, which the walk then rejects. */
struct filter_key filter_key(const uint8_t *entry, size_t size)
{
    uint64_t hash = XXH3_64bits(entry, MIN(size, (size_t)2 * HASHED_AT_EACH_END));
    if (size > (size_t)2 * HASHED_AT_EACH_END)
        hash += XXH3_64bits(entry + size - HASHED_AT_EACH_END, HASHED_AT_EACH_END);
    struct filter_key key = {.place = (uint32_t)(hash >> 32)};
    for (int i = 0; i < 5; i++)
        key.bits |= (uint64_t)1 << (hash >> 6 * i & 63);
    return key;
}

struct filter *filter_build(const uint8_t *lp)
{
    /* An even number of words in all, as the allocator would round up to that. */
    size_t budget = lp_size(lp) / SHARE / sizeof(uint64_t) & ~(size_t)1, elements = lp_count(lp);
    if (budget <= OVERHEAD_WORDS || elements > (budget - OVERHEAD_WORDS) * MOST_PER_WORD)
        return NULL;
    size_t count = MIN(budget - OVERHEAD_WORDS, elements / 2 + 1);
    struct filter *filter = mem_alloc(sizeof *filter + count * sizeof(uint64_t));
    filter->count = count;
    memset(filter->words, 0, count * sizeof(uint64_t));
    for (const uint8_t *at = lp + LP_HEADER_SIZE; *at != LP_END;) {
        size_t size = lp_entry_size(at);
        struct filter_key key = filter_key(at, size);
        filter->words[key.place * count >> 32] |= key.bits;
        at += size;
    }
    return filter;
}
