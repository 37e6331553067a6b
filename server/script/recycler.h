/* An allocator for Lua that keeps up to 1 MiB of small freed blocks for reuse. Lua's garbage
 * collector frees thousands of blocks at once, far more than malloc's own cache holds. */
#ifndef SERVER_SCRIPT_RECYCLER_H
#define SERVER_SCRIPT_RECYCLER_H

#include <stdbool.h>
#include <stddef.h>

enum { RECYCLER_BINS = 32 };

struct recycler {
    bool is_on; /* False under ASan and valgrind, which must see every free. */
    /* A free list for each size. Each block begins with a pointer to the next. */
    void *kept[RECYCLER_BINS];
    size_t room; /* How many more bytes the free lists may hold. */
};

void recycler_init(struct recycler *recycler);
/* Like realloc(). `old_size` is the size last requested for the block. A `size` of 0 frees it. */
void *recycler_resize(struct recycler *recycler, void *block, size_t old_size, size_t size);
/* Frees the blocks on the free lists. The recycler stays usable. */
void recycler_drain(struct recycler *recycler);

#endif
