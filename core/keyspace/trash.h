/* The trash holds large deleted values and flushed databases until they are freed. They are freed
 * in small steps between other work, so deleting them does not block clients and needs no
 * thread. */
#ifndef CORE_KEYSPACE_TRASH_H
#define CORE_KEYSPACE_TRASH_H

#include "core/containers/table.h"
#include "core/containers/tree.h"

struct trash {
    struct trash_item *items;
    size_t count;
    struct cold *cold; /* The cold storage that the trashed values belong to. */
};

/* Takes ownership of a value's entry. A small value is freed immediately. */
void trash_add_value(struct trash *trash, struct entry *entry);
/* Takes ownership of a table of keys and of its expiry index, and leaves both empty. The slots of
 * `index` must not own any memory. */
void trash_add_keys(struct trash *trash, struct table *keys, struct tree *index);

/* Frees about `budget` allocations from the trash. */
void trash_empty(struct trash *trash, size_t budget);
/* Frees trash until mem_used() is at most `ceiling`, or the trash is empty. Code that allocates
 * calls this afterwards with the earlier mem_used(), so memory use never grows while there is
 * trash. */
void trash_empty_down_to(struct trash *trash, size_t ceiling);

#endif
