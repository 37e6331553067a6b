/* Moves a long list's blocks to the store, starting with the furthest from being popped. */
#ifndef CORE_LIST_SPILLER_H
#define CORE_LIST_SPILLER_H

#include "core/list/rope.h"

/* As a struct cold_kind has them. */
size_t spiller_distance(struct cold_member *member);
bool spiller_spill(struct cold_member *member);

/* Take a chunk that is not in the rope yet, and give it back packed and, if memory is short,
 * spilled, as far as that goes. */
struct entry *spiller_make_cold(struct rope *rope, struct entry *chunk);

#endif
