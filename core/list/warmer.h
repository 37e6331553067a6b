/* Turns the blocks that are read again and again back into chunks, while there is memory to spare.
 * Reads that follow each other within one block count once, so paging through leaves it packed. */
#ifndef CORE_LIST_WARMER_H
#define CORE_LIST_WARMER_H

#include "core/list/rope.h"

/* Call before reading these elements. Cursors are stale afterwards. */
void warmer_note_read(struct rope *rope, size_t index, size_t count);

#endif
