/* Turns frequently read blocks back into chunks, while there is memory to spare. Consecutive reads
 * within one block count as one, so paging through a list leaves it compressed. */
#ifndef CORE_LIST_WARMER_H
#define CORE_LIST_WARMER_H

#include "core/list/rope.h"

/* Call before reading `count` elements from `index` on. Invalidates cursors. */
void warmer_note_read(struct rope *rope, size_t index, size_t count);

#endif
