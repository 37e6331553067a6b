#include "server/net/prefetch.h"

#include "core/base/hash.h"

enum {
    PREFETCH_FROM_KEYS = 4096, /* A table with fewer keys is in the CPU cache anyway. */
    PREFETCH_MOST_LENGTH = 256,
};

void prefetch_batch(const struct table *keys, const struct request *batch, size_t count,
                    uint64_t *hashes)
{
    struct slice last = {"", SIZE_MAX};
    for (size_t i = 0; i < count; i++) {
        struct slice key = {"", SIZE_MAX};
        if (batch[i].argc > 1)
            key = (struct slice){batch[i].argv[1].data, batch[i].argv[1].length};
        if (key.length > PREFETCH_MOST_LENGTH) {
            hashes[i] = 0;
        } else if (i > 0 && slice_equal(key, last)) {
            hashes[i] = hashes[i - 1];
        } else {
            hashes[i] = hash_of(key);
            table_prefetch_bucket(keys, hashes[i]);
        }
        last = key;
    }
    if (keys->count < PREFETCH_FROM_KEYS)
        return;
    uint64_t chained[PARSER_BATCH];
    size_t chained_count = 0;
    for (size_t i = 0; i < count; i++) {
        chained[chained_count] = hashes[i];
        chained_count += table_prefetch_entry(keys, hashes[i], 0);
    }
    for (size_t i = 0; i < chained_count; i++)
        table_prefetch_entry(keys, chained[i], 1);
}
