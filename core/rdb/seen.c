#include "core/rdb/seen.h"

#include "core/base/mem.h"
#include "core/base/slice.h"

/* Adds a nonzero hash to a table that has a free slot. Returns false if it was already
 * there. */
static bool insert(uint64_t *hashes, size_t size, uint64_t hash)
{
    size_t at = (size_t)((hash >> 1) % size);
    while (hashes[at] && hashes[at] != hash)
        at = at + 1 < size ? at + 1 : 0;
    bool is_new = !hashes[at];
    hashes[at] = hash;
    return is_new;
}

/* Doubles the size, or goes straight to the final one once enough names have come to believe it. */
static size_t next_size(const struct seen *seen)
{
    enum { MOST_GROWTH = 32 };
    size_t doubled = MAX(2 * seen->size, 64);
    if (seen->announced / MOST_GROWTH > seen->count)
        return doubled;
    return MAX(doubled, ((size_t)seen->announced / 3 + 1) * 4);
}

bool seen_add(struct seen *seen, uint64_t hash)
{
    if (++seen->count > seen->size / 4 * 3) {
        size_t size = next_size(seen);
        uint64_t *larger = mem_alloc_uncounted_zeroed(size * sizeof *larger);
        for (size_t i = 0; i < seen->size; i++)
            if (seen->hashes[i])
                insert(larger, size, seen->hashes[i]);
        mem_free(seen->hashes);
        seen->hashes = larger;
        seen->size = size;
    }
    return insert(seen->hashes, seen->size, hash | 1);
}
