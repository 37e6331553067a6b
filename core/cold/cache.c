#include "core/cold/cache.h"

enum {
    /* Apart from fetched copies, the cache holds at most this many copies and bytes, and at most
     * 1/SHARE_OF_TARGET of the target. */
    MOST_COPIES = 256,
    MOST_BYTES = 8 << 20,
    SHARE_OF_TARGET = 8,
    BUCKET_BITS = 8,
};

struct copy {
    struct chain_place place; /* In `used` or `fetched`. */
    struct copy *next_in_bucket;
    const struct entry *item;
    struct entry *plain;
    size_t bytes;
    uint32_t round; /* When the copy was last read. */
};

struct cold_cache {
    struct chain used, fetched; /* The least recently used comes first. */
    size_t count, fetched_bytes;
    struct entry *brief; /* The last copy that was read with CACHE_BRIEFLY. */
    struct copy *buckets[1 << BUCKET_BITS];
};

struct cold_cache *cold_cache_new(void)
{
    return mem_alloc_uncounted_zeroed(sizeof(struct cold_cache));
}

static void drop_brief(struct cold_cache *cache)
{
    mem_free(cache->brief);
    cache->brief = NULL;
}

void cold_cache_free(struct cold_cache *cache)
{
    drop_brief(cache);
    mem_free(cache);
}

/* Returns the pointer to an item's copy, or else the null pointer at the end of its bucket. */
static struct copy **find(struct cold_cache *cache, const struct entry *item)
{
    struct copy **ref = &cache->buckets[(uintptr_t)item * 0x9E3779B97F4A7C15 >> (64 - BUCKET_BITS)];
    while (*ref && (*ref)->item != item)
        ref = &(*ref)->next_in_bucket;
    return ref;
}

static struct copy *first_of(const struct chain *chain)
{
    return CHAIN_ITEM(chain->first, struct copy, place.link);
}

bool cold_cache_has(const struct cold *cold, const struct entry *item)
{
    return cold->cache->count > 0 && *find(cold->cache, item);
}

bool cold_cache_is_fetched(const struct cold *cold, const struct entry *item)
{
    const struct copy *copy = *find(cold->cache, item);
    return copy && copy->place.chain == &cold->cache->fetched;
}

size_t cold_cache_fetched_bytes(const struct cold *cold)
{
    return cold->cache->fetched_bytes;
}

void cold_cache_forget(struct cold *cold, const struct entry *item)
{
    struct copy **ref = cold->cache->count > 0 ? find(cold->cache, item) : NULL;
    struct copy *copy = ref ? *ref : NULL;
    if (!copy)
        return;
    *ref = copy->next_in_bucket;
    chain_leave(&copy->place);
    cold->cache->count--;
    cold->stats.cache_bytes -= copy->bytes;
    mem_free(copy->plain);
    mem_free(copy);
}

/* Brings the cache within its limits, but keeps the copy that was used last. */
static void trim(struct cold *cold)
{
    const struct cold_cache *cache = cold->cache;
    size_t most_bytes = MIN(cold->target / SHARE_OF_TARGET, MOST_BYTES);
    while (cache->used.first != cache->used.last &&
           (cache->count > MOST_COPIES || cold->stats.cache_bytes > most_bytes))
        cold_cache_forget(cold, first_of(&cache->used)->item);
}

static struct copy *add(struct cold *cold, const struct entry *item, struct entry *plain)
{
    struct copy *copy = *find(cold->cache, item) = mem_alloc_uncounted(sizeof *copy);
    *copy = (struct copy){.item = item, .plain = plain, .bytes = mem_size(plain)};
    cold->cache->count++;
    cold->stats.cache_bytes += copy->bytes;
    return copy;
}

const struct read_fault *cold_cache_read(struct cold *cold, const struct entry *item,
                                         cold_cache_expander *expand, enum cache_stay stay,
                                         struct entry ***plain)
{
    struct cold_cache *cache = cold->cache;
    struct copy *copy = cache->count > 0 ? *find(cache, item) : NULL;
    if (!copy) {
        MEM_UNCOUNTED_IN_SCOPE();
        struct entry *made;
        if (stay == CACHE_BRIEFLY)
            drop_brief(cache);
        const struct read_fault *fault = expand(cold, item, &made);
        if (fault)
            return fault;
        if (stay == CACHE_BRIEFLY) {
            *(*plain = &cache->brief) = made;
            return NULL;
        }
        copy = add(cold, item, made);
    }
    if (copy->place.chain != &cache->fetched) {
        chain_move_to_back(&copy->place, stay == CACHE_FETCHED ? &cache->fetched : &cache->used);
        cache->fetched_bytes += stay == CACHE_FETCHED ? copy->bytes : 0;
    }
    copy->round = cold->round;
    trim(cold);
    *plain = &copy->plain;
    return NULL;
}

const struct read_fault *cold_cache_copy(struct cold *cold, const struct entry *item,
                                         cold_cache_expander *expand, struct entry **plain)
{
    if (!cold_cache_has(cold, item))
        return expand(cold, item, plain);
    *plain = entry_copy((*find(cold->cache, item))->plain);
    return NULL;
}

void cold_cache_end_command(struct cold *cold)
{
    struct cold_cache *cache = cold->cache;
    cache->fetched_bytes = 0;
    while (cache->fetched.first) {
        chain_move_to_back(&first_of(&cache->fetched)->place, &cache->used);
        trim(cold);
    }
}

void cold_cache_end_round(struct cold *cold)
{
    struct cold_cache *cache = cold->cache;
    while (cache->used.first && first_of(&cache->used)->round != cold->round)
        cold_cache_forget(cold, first_of(&cache->used)->item);
    drop_brief(cache);
}

void cold_cache_empty(struct cold *cold)
{
    cold_cache_end_command(cold);
    while (cold->cache->used.first)
        cold_cache_forget(cold, first_of(&cold->cache->used)->item);
}
