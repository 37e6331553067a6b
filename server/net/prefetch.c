#include "server/net/prefetch.h"

#include "core/base/hash.h"
#include "core/types/map.h"

enum {
    CACHED_ENTRIES = 4096, /* A table with fewer entries is in the CPU cache anyway. */
    LONGEST_NAME = 256,
};

/* Returns an argument, or a slice longer than LONGEST_NAME if the request has no such argument. */
static struct slice name_at(const struct request *request, size_t index)
{
    return index < request->argc
               ? (struct slice){request->argv[index].data, request->argv[index].length}
               : (struct slice){"", SIZE_MAX};
}

static void hash_keys(const struct table *keys, const struct request *batch, size_t count,
                      uint64_t *hashes)
{
    struct slice last = {"", SIZE_MAX};
    for (size_t i = 0; i < count; i++) {
        struct slice key = name_at(&batch[i], 1);
        if (key.length > LONGEST_NAME) {
            hashes[i] = 0;
        } else if (i > 0 && slice_equal(key, last)) {
            hashes[i] = hashes[i - 1];
        } else {
            hashes[i] = hash_of(key);
            table_prefetch_bucket(keys, hashes[i]);
        }
        last = key;
    }
}

static void prefetch_keys(const struct table *keys, size_t count, const uint64_t *hashes)
{
    uint64_t chained[PARSER_BATCH];
    size_t chained_count = 0;
    for (size_t i = 0; i < count; i++) {
        chained[chained_count] = hashes[i];
        chained_count += table_prefetch_entry(keys, hashes[i], 0);
    }
    for (size_t i = 0; i < chained_count; i++)
        table_prefetch_entry(keys, chained[i], 1);
}

/* Returns the table of a key that is a hash or set too large for the CPU cache, or else NULL. */
static const struct table *large_table_of(const struct table *keys, struct slice key, uint64_t hash)
{
    struct entry **ref = hash ? table_find(keys, key, hash) : NULL;
    const struct table *table = ref ? map_table_by_name(*ref) : NULL;
    return table && table->count >= CACHED_ENTRIES ? table : NULL;
}

/* Prefetches the fields of large hashes and the members of large sets, assuming that the second
 * argument names one. */
static void prefetch_items(const struct table *keys, const struct request *batch, size_t count,
                           const uint64_t *hashes)
{
    struct {
        const struct table *table;
        uint64_t hash;
    } items[PARSER_BATCH];
    size_t item_count = 0;
    const struct table *table = NULL;
    for (size_t i = 0; i < count; i++) {
        if (i == 0 || hashes[i] != hashes[i - 1])
            table = large_table_of(keys, name_at(&batch[i], 1), hashes[i]);
        if (!table || name_at(&batch[i], 2).length > LONGEST_NAME)
            continue;
        items[item_count].table = table;
        items[item_count].hash = hash_of(name_at(&batch[i], 2));
        table_prefetch_bucket(table, items[item_count++].hash);
    }
    for (size_t i = 0; i < item_count; i++)
        table_prefetch_entry(items[i].table, items[i].hash, 0);
}

void prefetch_batch(const struct table *keys, const struct request *batch, size_t count,
                    uint64_t *hashes)
{
    hash_keys(keys, batch, count, hashes);
    /* With few keys, looking one up is cheap, and the cache misses are inside the values. */
    if (keys->count >= CACHED_ENTRIES)
        prefetch_keys(keys, count, hashes);
    else if (count > 1)
        prefetch_items(keys, batch, count, hashes);
}
