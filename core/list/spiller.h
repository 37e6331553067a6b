/* Moves a long list's blocks to the spill file, starting with the furthest from being popped. */
#ifndef CORE_LIST_SPILLER_H
#define CORE_LIST_SPILLER_H

#include "core/list/rope.h"

/* The callbacks of struct candidate_kind. */
size_t spiller_distance(struct candidate *candidate);
bool spiller_spill(struct candidate *candidate);

/* Compresses a chunk that is not in the rope yet, and spills it if memory is short. Returns the
 * resulting block and frees the chunk, or returns the chunk itself if neither was possible. */
struct entry *spiller_make_cold(struct rope *rope, struct entry *chunk);

#endif
