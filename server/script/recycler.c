#include "server/script/recycler.h"

#include "core/base/slice.h"

#include <malloc.h>
#include <stdlib.h>
#include <string.h>

/* The bins have the sizes that glibc rounds up to anyway: 8 more than a multiple of 16. */
enum { BIN_STEP = 16, BIN_EXTRA = 8, MOST_KEPT = 1 << 20 };

static size_t bin_of(size_t size)
{
    return (size + BIN_STEP - BIN_EXTRA - 1) / BIN_STEP;
}

static size_t size_of(size_t bin)
{
    return bin * BIN_STEP + BIN_EXTRA;
}

/* Detects ASan and valgrind, whose malloc() does not round sizes up. Returns false under those
 * tools, which must see every free in order to report a use after free. */
static bool malloc_rounds_up(void)
{
    void *probe = malloc(1);
    bool rounds_up = malloc_usable_size(probe) > 1;
    free(probe);
    return rounds_up;
}

void recycler_init(struct recycler *recycler)
{
    *recycler = (struct recycler){.is_on = malloc_rounds_up(), .room = MOST_KEPT};
}

static void *take(struct recycler *recycler, size_t size)
{
    size_t bin = bin_of(size);
    if (bin >= RECYCLER_BINS)
        return malloc(size);
    void **block = recycler->kept[bin];
    if (!block)
        return malloc(size_of(bin));
    recycler->kept[bin] = *block;
    /* Prefetch the next block, since blocks stay on a free list long enough to leave the CPU
     * cache. */
    __builtin_prefetch(*block);
    recycler->room += size_of(bin);
    return block;
}

static void give_back(struct recycler *recycler, void *block, size_t size)
{
    size_t bin = bin_of(size);
    if (!block || bin >= RECYCLER_BINS || size_of(bin) > recycler->room) {
        free(block);
        return;
    }
    *(void **)block = recycler->kept[bin];
    recycler->kept[bin] = block;
    recycler->room -= size_of(bin);
}

void *recycler_resize(struct recycler *recycler, void *block, size_t old_size, size_t size)
{
    bool is_large = MIN(bin_of(old_size), bin_of(size)) >= RECYCLER_BINS;
    if (is_large || !recycler->is_on) {
        if (size > 0)
            return realloc(block, size);
        free(block);
        return NULL;
    }
    void *resized = size > 0 ? take(recycler, size) : NULL;
    if (size > 0 && !resized)
        return NULL;
    if (block && resized)
        memcpy(resized, block, MIN(old_size, size));
    give_back(recycler, block, old_size);
    return resized;
}

void recycler_drain(struct recycler *recycler)
{
    for (size_t bin = 0; bin < RECYCLER_BINS; bin++)
        while (recycler->kept[bin])
            free(take(recycler, size_of(bin)));
}
