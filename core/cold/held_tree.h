/* Spills the values of a holder that has them in a tree, in the order in which they will be taken:
 * a stream, or a sorted set. The last ones go first.
 *
 * The tree remembers where it has nothing to spill. So when a value becomes spillable, the holder
 * must call tree_set_weight() on its slot. */
#ifndef CORE_COLD_HELD_TREE_H
#define CORE_COLD_HELD_TREE_H

#include "core/cold/value.h"
#include "core/containers/tree.h"

/* Returns the rank just after the last value that can be spilled, or 0 if there is none. */
size_t held_tree_distance(const struct cold *cold, struct tree *tree);
/* Fills a batch with the last values that can be spilled, in the tree's order. */
void held_tree_pick(const struct cold *cold, struct tree *tree, struct value_batch *batch);

#endif
