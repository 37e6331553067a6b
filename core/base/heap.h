/* The pages under the allocator: asking for huge ones, and giving free ones back to the system.
 * Giving back takes as long as the memory is large, so it is done in steps. For one thread only. */
#ifndef CORE_BASE_HEAP_H
#define CORE_BASE_HEAP_H

#include <stdbool.h>
#include <stddef.h>

enum { HEAP_LARGE_BLOCK = 32 << 20 }; /* From this size on, free() may unmap a block. */

/* Tune the allocator for a long-running server. Call once, early. */
void heap_setup(bool huge_pages);

/* While this is on, ask for huge pages only once one of them is a small part of the heap. */
void heap_spare_huge_pages(bool delay);
/* While this is on, ask for no huge pages at all. The kernel can take milliseconds to supply one,
 * which only pays off while the heap grows fast. Cheap to call when nothing changes. */
void heap_pause_huge_pages(bool pause);

/* Start giving back all free pages, unless that is under way. */
void heap_purge_begin(void);
bool heap_has_work(void);
/* Well under a millisecond of it. */
void heap_step(void);
/* All of it at once. */
void heap_purge_now(void);

/* For mem.c */

/* Free a large block in steps. */
void heap_discard(void *block, size_t size);
/* Another `bytes` have been allocated, and `used` are in use. Discards as many in turn. */
void heap_note_allocated(size_t bytes, size_t used);

#endif
