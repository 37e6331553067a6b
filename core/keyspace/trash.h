/* Large things on their way out. They are freed a step at a time, between other work, so that
 * deleting them holds up nobody and needs no thread. */
#ifndef CORE_KEYSPACE_TRASH_H
#define CORE_KEYSPACE_TRASH_H

#include "core/containers/table.h"
#include "core/containers/tree.h"

struct trash {
    struct trash_item *items;
    size_t count;
    struct cold *cold; /* Of its values. */
};

/* A small value is freed at once. */
void trash_add_value(struct trash *trash, struct entry *entry);
/* Take over a table of keys and a tree that owns nothing, leaving both empty. */
void trash_add_keys(struct trash *trash, struct table *keys, struct tree *index);

/* Free about `budget` allocations. */
void trash_empty(struct trash *trash, size_t budget);
/* Free until no more than `ceiling` bytes are in use, or nothing is left. Whoever allocates calls
 * this with what was in use before, so memory never grows while there is trash. */
void trash_empty_down_to(struct trash *trash, size_t ceiling);

#endif
