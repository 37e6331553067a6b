/* A set of byte ranges, in which neighbours become one. All zeroes is an empty set. */
#ifndef CORE_CONTAINERS_EXTENTS_H
#define CORE_CONTAINERS_EXTENTS_H

#include "core/containers/tree.h"

struct extent {
    uint64_t start, end;
};

struct extents {
    struct tree tree;
    uint64_t bytes;
    uint64_t too_large; /* A size that none has, or 0. */
    size_t next;        /* The rank at which the last was taken. */
};

/* It must not overlap any. Gives what it has become part of. */
struct extent extents_add(struct extents *set, struct extent extent);
/* Take `size` bytes from the start of one that has as many, looking at no more than `tries`. */
bool extents_take(struct extents *set, uint64_t size, size_t tries, uint64_t *start);
/* Take at most so many bytes from the end of the last one, in a set that is not empty. */
struct extent extents_take_last(struct extents *set, uint64_t most);
void extents_free(struct extents *set);

#endif
