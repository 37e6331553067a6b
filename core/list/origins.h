/* The spilled blocks that a list's ends were opened from. If the store takes no more, what is left
 * of such a chunk can still go back to its block. All zeroes is none. */
#ifndef CORE_LIST_ORIGINS_H
#define CORE_LIST_ORIGINS_H

#include "core/cold/policy.h"

/* After the two of enum list_end: the place where a cut is about to make a new end. */
enum { ORIGIN_OF_CUT = 2, ORIGIN_PLACES };

struct origins {
    struct entry *blocks[ORIGIN_PLACES];
};

/* Call before opening a chunk or a block at that place. It is kept only while memory is short. */
void origins_keep(struct origins *origins, size_t place, struct entry *chunk,
                  const struct cold *cold);
/* The cut has made this end. */
void origins_note_cut(struct origins *origins, size_t end);
/* The origin of an end, narrowed to the chunk that is there now, for the caller to keep. NULL if
 * there is none, or the chunk is no longer a part of it. */
struct entry *origins_take(struct origins *origins, size_t end, const struct entry *chunk);
void origins_drop(struct origins *origins);

#endif
