/* A set of byte ranges (extents), such as the free space in a file. Adjacent ranges are merged. A
 * zeroed struct extents is empty. */
#ifndef CORE_CONTAINERS_EXTENTS_H
#define CORE_CONTAINERS_EXTENTS_H

#include "core/containers/tree.h"

struct extent {
    uint64_t start, end; /* `end` is exclusive. */
};

struct extents {
    struct tree tree;
    uint64_t bytes;     /* The total size of all extents. */
    uint64_t too_large; /* Every extent is known to be smaller than this. 0 if unknown. */
    size_t next;        /* The rank at which extents_take() resumes its search. */
};

/* Adds an extent, and returns the result of merging it with those that it touches or overlaps. */
struct extent extents_add(struct extents *set, struct extent extent);
/* Adds all the bytes before `end` that are not in `others`, which has none after it. */
void extents_add_gaps(struct extents *set, const struct extents *others, uint64_t end);
/* Removes `size` bytes from the start of an extent that is large enough, and stores their offset in
 * *start. Examines at most `tries` extents, and returns false if none of them is large enough. */
bool extents_take(struct extents *set, uint64_t size, size_t tries, uint64_t *start);
/* Removes up to `most` bytes from the end of the last extent, and returns the range removed. The
 * set must not be empty. */
struct extent extents_take_last(struct extents *set, uint64_t most);
/* Returns how many bytes of `range` are in the set. */
uint64_t extents_bytes_within(const struct extents *set, struct extent range);

static inline bool extents_contain(const struct extents *set, struct extent range)
{
    return extents_bytes_within(set, range) == range.end - range.start;
}

void extents_free(struct extents *set);

#endif
