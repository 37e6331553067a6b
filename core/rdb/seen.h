/* Detects duplicates among names that are not kept, by a set of their hashes. It takes about 12
 * bytes of uncounted memory for each name if their number is announced, and otherwise up to 43. */
#ifndef CORE_RDB_SEEN_H
#define CORE_RDB_SEEN_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A zeroed struct is empty. Free `hashes` with mem_free(). */
struct seen {
    uint64_t *hashes; /* An open-addressing table, in which 0 is a free slot. */
    size_t count, size;
    uint64_t announced; /* How many names the input says there will be. It need not be true. */
};

/* Records a hash, ignoring its lowest bit. Returns false if it has been seen before. */
bool seen_add(struct seen *seen, uint64_t hash);

#endif
