/* A hash table of entries, by name. All zeroes is an empty table.
 *
 * It uses linear hashing: an insertion splits at most one bucket and a removal merges at most one,
 * so there is never a rehash to wait for, nor a second table. A bucket is one cache line holding
 * seven pointers and a byte of each one's hash, so a lookup rarely touches a wrong entry.
 *
 * `hash` is always hash_of(name). A `struct entry **` from a table may be used to move or replace
 * the entry, and is good until the table's next insertion or removal. */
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

/* NULL if there is no such entry. */
struct entry **table_find(const struct table *table, struct slice name, uint64_t hash);
/* An entry whose name has this hash, or NULL. */
struct entry **table_find_by_hash(const struct table *table, uint64_t hash);
/* The name must not be in the table. */
struct entry **table_add(struct table *table, struct entry *entry, uint64_t hash);
/* Give up the entry that `ref`, from this table, points to. */
struct entry *table_take(struct table *table, struct entry **ref, uint64_t hash);

/* Visit the bucket at `cursor` and give the next cursor. From 0 to 0 again this meets every entry
 * that is in the table throughout, however it is resized in between. An entry's hash is a cursor
 * to its bucket. The visitor must leave the table alone. */
uint64_t table_scan(const struct table *table, uint64_t cursor, table_visitor *visit,
                    void *context);
void table_each(const struct table *table, table_visitor *visit, void *context);
/* The table must not be empty. */
struct entry *table_random(const struct table *table);

/* Hints, in this order and some time apart, that a lookup is coming. The second needs a table that
 * is not empty, and starts at depth 0. While it gives true, it may follow for the next depth. */
void table_prefetch_bucket(const struct table *table, uint64_t hash);
bool table_prefetch_entry(const struct table *table, uint64_t hash, size_t depth);

/* A visitor that frees an entry and its box, which is one plain block. */
void table_free_boxed(struct entry *entry, void *unused);
/* Hand entries to `drop`, paying one from *budget for each. True once the table is all zeroes;
 * until then it is good for nothing but another call. */
bool table_release(struct table *table, size_t *budget, table_visitor *drop, void *context);

/* Its own bytes and those of its entries, judged by about `samples` of them; 0 for all. */
size_t table_memory(const struct table *table, size_t samples);

#endif
