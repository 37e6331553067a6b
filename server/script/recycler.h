/* An allocator for Lua that keeps up to 1 MiB of small freed blocks for the next requests.
 * Lua's collector frees thousands at once, far more than malloc's own cache takes. */
#ifndef SERVER_SCRIPT_RECYCLER_H
#define SERVER_SCRIPT_RECYCLER_H

#include <stdbool.h>
#include <stddef.h>

enum { RECYCLER_BINS = 32 };

struct recycler {
    bool is_on;
    void *kept[RECYCLER_BINS]; /* By size. Each block begins with a pointer to the next. */
    size_t room;               /* For more of them, in bytes. */
};

void recycler_init(struct recycler *recycler);
/* As realloc(), given the size that the block was last asked to have. A size of 0 frees it. */
void *recycler_resize(struct recycler *recycler, void *block, size_t old_size, size_t size);
/* Free the blocks that it keeps. It stays usable. */
void recycler_drain(struct recycler *recycler);

#endif
