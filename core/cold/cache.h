/* The cache of plain copies of *items*: blocks and cold values. It does not count towards
 * `maxmemory`. An item is known by its address, so it must not move while it has a copy here.
 *
 * To *fetch* an item is to keep its copy until the command ends, so that reading it cannot fail. A
 * write fetches all that it needs before it changes anything. The item itself stays as it is, so it
 * keeps its place in the spill file until it is changed. */
#ifndef CORE_COLD_CACHE_H
#define CORE_COLD_CACHE_H

#include "core/cold/policy.h"
#include "core/containers/entry.h"

/* Sets *plain to a new entry with an item's plain form. */
typedef const struct read_fault *cold_cache_expander(struct cold *cold, const struct entry *item,
                                                     struct entry **plain);

/* How long a copy is kept. */
enum cache_stay {
    CACHE_BRIEFLY,    /* Until the next such read. The item may move meanwhile. */
    CACHE_WHILE_USED, /* At least until another item is read. */
    CACHE_FETCHED,    /* At least until cold_cache_end_command(). */
};

struct cold_cache *cold_cache_new(void);
/* Frees the cache. All items must have been freed first. */
void cold_cache_free(struct cold_cache *cache);

/* Sets *plain to the address of the cache's pointer to an item's copy, which it makes if needed. */
MUST_CHECK const struct read_fault *cold_cache_read(struct cold *cold, const struct entry *item,
                                                    cold_cache_expander *expand,
                                                    enum cache_stay stay, struct entry ***plain);
/* Sets *plain to a new copy, which the caller owns. Adds nothing to the cache. */
MUST_CHECK const struct read_fault *cold_cache_copy(struct cold *cold, const struct entry *item,
                                                    cold_cache_expander *expand,
                                                    struct entry **plain);
bool cold_cache_has(const struct cold *cold, const struct entry *item);
bool cold_cache_is_fetched(const struct cold *cold, const struct entry *item);
/* Returns the size of all copies that this command has fetched. */
size_t cold_cache_fetched_bytes(const struct cold *cold);
/* Call before an item is freed. */
void cold_cache_forget(struct cold *cold, const struct entry *item);

void cold_cache_end_command(struct cold *cold);
/* Frees the copies that have not been read in this round. */
void cold_cache_end_round(struct cold *cold);
/* Frees all copies. For tests and test modes, whose reads must reach the spill file. */
void cold_cache_empty(struct cold *cold);

#endif
