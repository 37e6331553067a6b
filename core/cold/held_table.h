/* A hash table as a holder of cold values. A value's tag is the hash of its name.
 *
 * Values are spilled in the order in which they arrived. That is the order in which a queue's jobs
 * are read and deleted, so the spill file can read them in bulk and give their space back. */
#ifndef CORE_COLD_HELD_TABLE_H
#define CORE_COLD_HELD_TABLE_H

#include "core/cold/holder.h"
#include "core/containers/fifo.h"

struct held_table {
    struct table table;
    struct holder holder;
    /* The hashes of spillable values, oldest first. Some may have been deleted or changed since. */
    struct fifo arrivals;
    /* Spillable values that are not in `arrivals` are found by a scan, once that is empty. */
    uint64_t cursor;
    bool needs_scan;
};

static inline struct tag tag_of_hash(uint64_t hash)
{
    return (struct tag){0, hash};
}

struct held_table held_table_new(struct cold *cold);
struct held_table held_table_new_for_keys(struct cold *cold);
/* Like table_take(). */
struct entry *held_table_take(struct held_table *held, struct entry **ref, uint64_t hash);

/* Callbacks of struct holder_kind, for a holder that spills the values of a table in an order of
 * its own. */
struct entry **held_table_find(struct holder *holder, struct tag tag);
void held_table_prefetch(struct holder *holder, struct tag tag);
struct tag held_table_tag_of(const struct entry *entry);
uint64_t held_table_scan(struct holder *holder, uint64_t cursor, table_visitor *visit,
                         void *context);

#endif
