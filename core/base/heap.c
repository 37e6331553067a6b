#include "core/base/heap.h"

#include <malloc.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <unistd.h>

enum {
    HUGE_PAGE = 2 << 20,
    /* Huge pages are requested once this many bytes are in use. A smaller heap gains little from
     * them, and loses where a virtual machine's host has to supply each one afresh. */
    HUGE_FROM = 64 << 20,
    FEW_HOLES = 512, /* malloc_trim() can visit this many free holes within a millisecond. */
    /* A freed block of the heap stays resident until a purge. So a block of over 1/MAPPED_SHARE of
     * the memory gets a mapping of its own, which free() returns at once. */
    MAPPED_SHARE = 128,
    LEAST_MAPPED = 512 << 10,
    TRIMS_FROM = 128 << 10, /* Freeing a block of this size makes glibc consider trimming. */
    STEP_BYTES = 2 << 20,
    /* Below this size, a purge reduces the size of its requests in smaller steps. */
    FINE_STEPS_BELOW = 32 << 10,
    /* After claiming this many holes, a purge starts again from the largest size. */
    CLAIMS_PER_RESTART = 1024,
    /* glibc sorts up to 10000 freed chunks, of at least 32 bytes each, into its bins in one
     * malloc() call. So one call sorts either all unsorted chunks, or at least this many bytes of
     * them. */
    SORTED_PER_CALL = 32 * 10000,
};

/* The header of a block that stays allocated only until its pages have been released. */
struct held {
    struct held *next;
    size_t size;
};

static char *heap_start;            /* NULL unless the allocator is glibc's. */
static char *huge_start, *huge_end; /* The part of the heap that may have huge pages. */
static bool paused;
static struct held *discarded; /* Large blocks that are being freed in steps. */
static size_t allocated_since_discard;

/* The state of a purge. malloc_trim() visits every free hole in one call, and would stall the
 * server. So a purge finds the holes itself by allocating ("claiming") them, largest first, and
 * releases the pages inside each. When it finds no more holes, it frees all that it has claimed. */
static struct {
    char *end;   /* The end of the heap when the purge began. NULL if none is in progress. */
    size_t size; /* The size to allocate next. 0 once the purge is freeing its claims. */
    /* `retries_left` is how many more misses are retried at the same size, because malloc() may not
     * have sorted all free chunks yet. `claims` counts the holes claimed so far. */
    size_t retries_left, claims;
    struct held *holes;
} purge;

/* Huge pages */

static void start_huge_pages(void)
{
    char *end = sbrk(0);
    huge_start = huge_end = end + (HUGE_PAGE - (uintptr_t)end % HUGE_PAGE);
}

/* Withdraws the request for huge pages. Otherwise the kernel would fill released holes again, in
 * order to merge the pages around them into huge pages. */
static void stop_huge_pages(void)
{
    if (huge_end > huge_start)
        madvise(huge_start, (size_t)(huge_end - huge_start), MADV_NOHUGEPAGE);
    huge_end = huge_start;
}

/* Requests huge pages for the part of the heap that has been added since the last call. A page
 * fault costs as much as hundreds of list pushes, especially in a virtual machine. */
static void advise_new_heap(void)
{
    char *end = sbrk(0);
    end -= (uintptr_t)end % HUGE_PAGE;
    if (end > huge_end && madvise(huge_end, (size_t)(end - huge_end), MADV_HUGEPAGE) == 0)
        huge_end = end;
}

void heap_pause_huge_pages(bool pause)
{
    if (pause == paused || !huge_start)
        return;
    paused = pause;
    if (pause)
        stop_huge_pages();
    else
        start_huge_pages();
}

/* Large blocks */

/* Returns to the system the whole pages that lie between two offsets of a block. */
static void release_pages(struct held *block, size_t from, size_t to)
{
    size_t page = (size_t)getpagesize();
    char *start = (char *)block + from, *end = (char *)block + to;
    start += -(uintptr_t)start % page;
    end -= (uintptr_t)end % page;
    if (start < end)
        madvise(start, (size_t)(end - start), MADV_DONTNEED);
}

static void hold(struct held **list, void *block, size_t size)
{
    *(struct held *)block = (struct held){*list, size};
    *list = block;
}

static void free_first(struct held **list)
{
    struct held *first = *list;
    *list = first->next;
    free(first);
}

void heap_discard(void *block, size_t size)
{
    hold(&discarded, block, size);
}

static void discard_step(void)
{
    size_t size = discarded->size;
    if (size <= (size_t)2 * STEP_BYTES) {
        free_first(&discarded);
        return;
    }
    discarded->size -= STEP_BYTES;
    release_pages(discarded, discarded->size - (size_t)getpagesize(), size);
}

void heap_note_allocated(size_t bytes, size_t used)
{
    allocated_since_discard = discarded ? allocated_since_discard + bytes : 0;
    for (; discarded && allocated_since_discard >= STEP_BYTES / 2;
         allocated_since_discard -= STEP_BYTES / 2)
        discard_step();
    if (huge_start && !paused && !purge.end && used > HUGE_FROM)
        advise_new_heap();
}

/* Code that depends on glibc's allocator */

#ifdef __GLIBC__
/* Extra address space that the heap takes whenever it grows. It uses no memory yet, and lets
 * madvise() ask for huge pages before the pages are first touched. */
static int top_pad;

static void set_trimming(bool trimming)
{
    mallopt(M_TRIM_THRESHOLD, trimming ? 0 : -1);
    mallopt(M_TOP_PAD, trimming ? 0 : top_pad);
}

void heap_setup(bool huge_pages, size_t memory)
{
    /* Disable fast bins. They defer merging free chunks, then merge millions in one call. */
    mallopt(M_MXFAST, 0);
    /* Serve smaller blocks from the heap, so a large reply reuses the previous one's pages. */
    int mapped_from = (int)MIN(MAX(memory / MAPPED_SHARE, LEAST_MAPPED), HEAP_LARGE_BLOCK);
    mallopt(M_MMAP_THRESHOLD, mapped_from);
    top_pad = 2 * mapped_from;
    set_trimming(false); /* Pages are released by a purge, not in the middle of a command. */
    heap_start = (char *)sbrk(0) - mallinfo2().arena;
    if (huge_pages)
        start_huge_pages();
}

/* Releases the free top of the heap and, with `holes_too`, all free holes. To release only the top,
 * it allocates and frees a large block, because glibc trims the top whenever such a block is
 * freed. */
static void trim(bool holes_too)
{
    if (holes_too) {
        malloc_trim(0);
        return;
    }
    void *volatile block = malloc(TRIMS_FROM);
    set_trimming(true);
    free(block);
    set_trimming(false);
}
#else
void heap_setup(bool huge_pages, size_t memory)
{
    (void)huge_pages;
    (void)memory;
}

static void trim(bool holes_too)
{
    (void)holes_too;
}
#endif

/* Purging */

void heap_purge_begin(void)
{
    if (purge.end || !heap_start)
        return;
    stop_huge_pages();
    purge.end = sbrk(0);
    purge.size = STEP_BYTES;
    purge.claims = 0;
    purge.retries_left = (size_t)(purge.end - heap_start) / SORTED_PER_CALL;
}

/* Allocates one block of purge.size bytes. If the block lies within the old heap, it fills a hole:
 * keep it and release its pages. Otherwise no such hole was found: retry, or try a smaller size. */
static void claim_hole(void)
{
    char *block = malloc(purge.size);
    uintptr_t address = (uintptr_t)block;
    if (address >= (uintptr_t)heap_start && address + purge.size <= (uintptr_t)purge.end) {
        hold(&purge.holes, block, purge.size);
        release_pages(purge.holes, sizeof(struct held), purge.size);
        if (++purge.claims % CLAIMS_PER_RESTART == 0)
            purge.size = STEP_BYTES; /* Larger holes may have opened meanwhile. */
        return;
    }
    free(block);
    if (purge.retries_left > 0)
        purge.retries_left--;
    else if ((purge.size -= purge.size / (purge.size < FINE_STEPS_BELOW ? 32 : 8)) <=
             (size_t)getpagesize())
        purge.size = 0;
}

static void end_purge(bool at_once)
{
    trim(at_once);
    purge.end = NULL;
    if (huge_start)
        start_huge_pages();
}

bool heap_has_work(void)
{
    return discarded || purge.end;
}

void heap_step(void)
{
    if (discarded)
        discard_step();
    else if (purge.size > 0)
        claim_hole();
    else if (purge.holes)
        free_first(&purge.holes);
    else if (purge.end)
        /* Each claimed hole still has its first page resident. If there were few claims,
         * malloc_trim() is quick enough to release those pages too. */
        end_purge(purge.claims <= FEW_HOLES);
}

void heap_purge_now(void)
{
    while (discarded)
        free_first(&discarded);
    while (purge.holes)
        free_first(&purge.holes);
    purge.size = 0;
    stop_huge_pages();
    end_purge(true);
}
