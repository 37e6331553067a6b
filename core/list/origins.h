/* Remembers the *origin* of each end chunk of a list: the spilled block that it was read from.
 * After pops, the rest of the chunk can be spilled again by pointing at that block. That takes no
 * write, so it works even when the store is full. A struct origins of all zeroes holds none. */
#ifndef CORE_LIST_ORIGINS_H
#define CORE_LIST_ORIGINS_H

#include "core/cold/policy.h"

/* Origins are indexed by enum list_end, or by ORIGIN_OF_CUT for the block where a deletion is about
 * to create a new end. */
enum { ORIGIN_OF_CUT = 2, ORIGIN_PLACES };

struct origins {
    struct entry *blocks[ORIGIN_PLACES];
};

/* Call before decompressing the entry `chunk` at `place`. Keeps a reference to it if it is a
 * spilled block and cold_is_under_pressure(). */
void origins_keep(struct origins *origins, size_t place, struct entry *chunk,
                  const struct cold *cold);
/* Call after a deletion at this end. Moves any origin at ORIGIN_OF_CUT to that end. */
void origins_note_cut(struct origins *origins, size_t end);
/* Returns the origin of an end, narrowed to the elements of `chunk`, the current chunk at that end.
 * The caller takes over the reference. Returns NULL if there is no origin, or if block_narrow()
 * fails, such as when the chunk is no longer a part of the origin. */
struct entry *origins_take(struct origins *origins, size_t end, const struct entry *chunk);
/* Releases all origins. */
void origins_drop(struct origins *origins);

#endif
