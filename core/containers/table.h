/* A hash table of entries, looked up by name. A zeroed struct table is empty.
 *
 * The table uses linear hashing: an insertion splits at most one bucket and a removal merges at
 * most one, so there is never a full rehash or a second table. A bucket is one cache line that
 * holds seven pointers and one byte of each entry's hash, so a lookup rarely reads the wrong entry.
 *
 * A `hash` argument is always hash_of() the entry's name. The caller may use a `struct entry **`
 * from a table to reallocate or replace the entry. Such a pointer is valid until the table's next
 * insertion or removal. */
#ifndef CORE_CONTAINERS_TABLE_H
#define CORE_CONTAINERS_TABLE_H

#include "core/containers/entry.h"

struct table {
    struct table_bucket **segments;
    size_t buckets;
    size_t mask; /* The smallest 2^n - 1 that covers every bucket's index. */
    size_t count;
};

typedef void table_visitor(struct entry *entry, void *context);

/* Returns the table's pointer to the entry with this name, or NULL if there is none. */
struct entry **table_find(const struct table *table, struct slice name, uint64_t hash);
/* Returns the table's pointer to some entry whose name has this hash, or NULL if there is none. */
struct entry **table_find_by_hash(const struct table *table, uint64_t hash);
/* Adds an entry, and returns the table's pointer to it. Its name must not be in the table yet. */
struct entry **table_add(struct table *table, struct entry *entry, uint64_t hash);
/* Removes the entry that `ref` points to, and returns it without freeing it. `ref` must come from
 * this table. */
struct entry *table_take(struct table *table, struct entry **ref, uint64_t hash);
/* The same for the entry with this name, which must exist. */
struct entry *table_take_named(struct table *table, struct slice name);
/* Moves all buckets to new addresses, so that AddressSanitizer reports any use of an earlier
 * pointer into the table. Does nothing to a table of over a few hundred entries, where it would be
 * slow. */
void table_move_if_small(struct table *table);

/* Visits the entries in the bucket at `cursor`, and returns the next cursor. As with SCAN, an
 * iteration starts at 0 and ends when 0 is returned. It visits every entry that is in the table
 * throughout, even if the table is resized between calls. An entry's hash is a valid cursor for its
 * bucket. The visitor must not modify the table. */
uint64_t table_scan(const struct table *table, uint64_t cursor, table_visitor *visit,
                    void *context);
void table_each(const struct table *table, table_visitor *visit, void *context);
/* Returns a random entry. The table must not be empty. */
struct entry *table_random(const struct table *table);

/* Prefetch hints for a coming lookup. Call table_prefetch_bucket() first, and some time later
 * table_prefetch_entry() with a `depth` of 0. The second function needs a non-empty table. It
 * returns true if the entry can only be in an overflow bucket, and may then be called again with
 * the next `depth`. */
void table_prefetch_bucket(const struct table *table, uint64_t hash);
bool table_prefetch_entry(const struct table *table, uint64_t hash, size_t depth);

/* Returns the box of the entry with this name, or NULL if there is no such entry. */
void *table_find_box(const struct table *table, struct slice name);
/* A table_visitor that frees an entry and its box. The box must be a single allocation. */
void table_free_boxed(struct entry *entry, void *unused);
/* Destroys the table incrementally. Passes entries to `drop`, subtracting one from *budget for
 * each, until the budget is used up. Returns true once the table is empty and zeroed. Until then,
 * the only valid use of the table is another call to this function. */
bool table_release(struct table *table, size_t *budget, table_visitor *drop, void *context);

/* Returns the bytes used by the table and its entries, estimated from about `samples` entries. If
 * `samples` is 0, every entry is measured. */
size_t table_memory(const struct table *table, size_t samples);

#endif
