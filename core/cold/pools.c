#include "core/cold/pools.h"

#include "core/base/mem.h"

enum {
    ANCHOR_SHARE = 8, /* One in this many grams is an anchor. */
    /* A sample joins a pool if more than 1/this of its anchors belong to that pool. */
    MATCH_SHARE = 4,
    /* Those anchors must also stand for 1/this of the sample, which a timestamp does not. */
    LEAST_MATCHED_SHARE = 8,
    /* Strays reserve the same pool until they have this many bytes. Its kinds then fit in one
     * dictionary with room to spare. */
    STRAY_BYTES_PER_POOL = DICTIONARY_BYTES / 2,
};

struct anchor {
    uint16_t slot, check; /* `check` has its low POOL_BITS clear. */
};

/* Fills `anchors` with those of a value that are not in `known`, and returns their number. */
static size_t find_anchors(struct slice value, struct gram_set known, struct anchor *anchors)
{
    size_t count = 0;
    for (size_t at = 0; at + GRAM_BYTES <= value.length; at++) {
        /* Only the high bits of the hash depend on all the bytes. */
        uint64_t hash = gram_hash_at(value.data + at);
        if (hash > UINT64_MAX / ANCHOR_SHARE || gram_set_has(known, gram_at(value.data + at)))
            continue;
        hash *= ANCHOR_SHARE;
        anchors[count++] = (struct anchor){(uint16_t)(hash >> (64 - GRAM_BITS)),
                                           (uint16_t)(hash >> 32 & ~(uint64_t)(POOLS - 1))};
    }
    return count;
}

/* Returns the pool that an anchor belongs to, or POOL_OF_STRAYS if it belongs to none. */
static size_t pool_of(const struct pools *pools, struct anchor anchor)
{
    size_t pool = pools->anchors[anchor.slot] ^ anchor.check;
    return pool < POOLS ? pool : POOL_OF_STRAYS;
}

/* Returns the pool that has the most of a sample's anchors, or POOL_OF_STRAYS if none has enough.
 */
static size_t choose_pool(const struct pools *pools, const struct anchor *anchors, size_t count,
                          size_t length)
{
    uint16_t votes[POOLS] = {0};
    size_t best = POOL_OF_STRAYS;
    size_t most = MAX(count / MATCH_SHARE, length / ANCHOR_SHARE / LEAST_MATCHED_SHARE);
    for (size_t i = 0; i < count; i++) {
        size_t pool = pool_of(pools, anchors[i]);
        if (pool != POOL_OF_STRAYS && ++votes[pool] > most) {
            most = votes[pool];
            best = pool;
        }
    }
    return best;
}

size_t pools_add(struct pools *pools, struct slice value, struct gram_set known)
{
    if (!pools->anchors)
        pools->anchors = mem_alloc_uncounted_zeroed(GRAMS * sizeof *pools->anchors);
    value.length = MIN(value.length, SAMPLE_MOST_BYTES);
    struct anchor anchors[SAMPLE_MOST_BYTES];
    size_t count = find_anchors(value, known, anchors);
    size_t pool = choose_pool(pools, anchors, count, value.length), reserved = pool;
    if (pool == POOL_OF_STRAYS) {
        reserved = 1 + pools->stray_bytes / STRAY_BYTES_PER_POOL % (POOLS - 1);
        pools->stray_bytes += value.length;
    }
    for (size_t i = 0; i < count; i++)
        if (pool_of(pools, anchors[i]) == POOL_OF_STRAYS)
            pools->anchors[anchors[i].slot] = (uint16_t)(anchors[i].check | reserved);
    if (!pools->samples[pool]) {
        pools->samples[pool] = mem_alloc_uncounted(sizeof(struct samples));
        pools->samples[pool]->count = pools->samples[pool]->bytes = 0;
    }
    samples_add(pools->samples[pool], value);
    return pool;
}

void pools_clear(struct pools *pools, size_t pool)
{
    mem_free(pools->samples[pool]);
    pools->samples[pool] = NULL;
    uint16_t *anchors = pools->anchors, cleared = (uint16_t)pool;
    for (size_t slot = 0; pool != POOL_OF_STRAYS && slot < GRAMS; slot++)
        anchors[slot] = anchors[slot] % POOLS == cleared ? 0 : anchors[slot];
}

void pools_free(struct pools *pools)
{
    for (size_t pool = 0; pool < POOLS; pool++)
        mem_free(pools->samples[pool]);
    mem_free(pools->anchors);
    *pools = (struct pools){0};
}

void pools_free_if_only_strays(struct pools *pools)
{
    for (size_t pool = POOL_OF_STRAYS + 1; pool < POOLS; pool++)
        if (pools->samples[pool])
            return;
    pools_free(pools);
}
