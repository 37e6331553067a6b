/* Manages the memory pages beneath malloc(): requests transparent huge pages, and returns free
 * pages to the operating system. Returning pages takes time in proportion to their number, so it is
 * done in small steps. Not thread-safe. */
#ifndef CORE_BASE_HEAP_H
#define CORE_BASE_HEAP_H

#include <stdbool.h>
#include <stddef.h>

/* free() may unmap a block of this size or more, which is slow. */
enum { HEAP_LARGE_BLOCK = 32 << 20 };

/* Tunes the allocator for a long-running server in a container or machine that has `memory` bytes.
 * Call it once, early in startup. */
void heap_setup(bool huge_pages, size_t memory);

/* While `pause` is true, no huge pages are requested at all. The kernel can take milliseconds to
 * supply one, so they are worthwhile only while the heap grows fast. The call is cheap if `pause`
 * has not changed. */
void heap_pause_huge_pages(bool pause);

/* Starts a purge, which returns all free pages to the system, unless one is in progress. The work
 * is done by heap_step(). */
void heap_purge_begin(void);
/* Returns whether a purge is in progress or a discarded block is waiting to be freed. */
bool heap_has_work(void);
/* Does one step of the pending work, which takes well under a millisecond. */
void heap_step(void);
/* Frees all discarded blocks and returns all free pages to the system, in one blocking call. */
void heap_purge_now(void);

/* For mem.c */

/* Takes ownership of a large block from malloc(), and frees it gradually in later steps. */
void heap_discard(void *block, size_t size);
/* Reports that another `bytes` have been allocated, and that `used` bytes are now in use. Releases
 * discarded blocks at least as fast as memory is allocated, and requests huge pages for new parts
 * of the heap. */
void heap_note_allocated(size_t bytes, size_t used);

#endif
