#include "core/base/heap.h"

#include <malloc.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <unistd.h>

enum {
    HUGE_PAGE = 2 << 20,
    HUGE_FROM = 2 << 20,
    HUGE_FROM_WHEN_DELAYED = 64 << 20,
    FEW_HOLES = 512,    /* That malloc_trim() visits within a millisecond. */
    TOP_PAD = 64 << 20, /* Address space only, so that advice comes before use. */
    STEP_BYTES = 2 << 20,
    FINE_STEPS_BELOW = 32 << 10,
    CLAIMS_PER_RESTART = 1024,
    SORTED_PER_CALL = 32 * 10000, /* Of free bytes, the least that one malloc() gets in order. */
};

/* A block that is ours only until its pages have been given back. */
struct held {
    struct held *next;
    size_t size;
};

static char *heap_start;            /* NULL unless the allocator is glibc's. */
static char *huge_start, *huge_end; /* The part of the heap that may have huge pages. */
static bool delayed, paused;
static struct held *discarded;
static size_t allocated_since_discard;

/* malloc_trim() visits every hole in one call, and would stall the server. So a purge finds the
 * holes by allocating them, largest first. It gives back the pages inside each, and frees them all
 * when there is none left. */
static struct {
    char *end;   /* Of the heap when it began. NULL while there is no purge. */
    size_t size; /* To ask for next. 0 once it is freeing. */
    size_t retries_left, claims;
    struct held *holes;
} purge;

/* Huge pages */

static void start_huge_pages(void)
{
    char *end = sbrk(0);
    huge_start = huge_end = end + (HUGE_PAGE - (uintptr_t)end % HUGE_PAGE);
}

/* Or the kernel would fill the holes again, to make huge pages of what is around them. */
static void stop_huge_pages(void)
{
    if (huge_end > huge_start)
        madvise(huge_start, (size_t)(huge_end - huge_start), MADV_NOHUGEPAGE);
    huge_end = huge_start;
}

/* A page fault costs as much as hundreds of pushes, above all in a virtual machine. So the fresh
 * end of a heap that is no longer small is asked to come in huge pages. */
static void advise_new_heap(void)
{
    char *end = sbrk(0);
    end -= (uintptr_t)end % HUGE_PAGE;
    if (end > huge_end && madvise(huge_end, (size_t)(end - huge_end), MADV_HUGEPAGE) == 0)
        huge_end = end;
}

void heap_spare_huge_pages(bool delay)
{
    delayed = delay;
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

/* The whole pages between two offsets of a block. */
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
    if (huge_start && !paused && !purge.end &&
        used > (delayed ? HUGE_FROM_WHEN_DELAYED : HUGE_FROM))
        advise_new_heap();
}

/* What only glibc needs, or can do */

#ifdef __GLIBC__
static void set_trimming(bool trimming)
{
    mallopt(M_TRIM_THRESHOLD, trimming ? 0 : -1);
    mallopt(M_TOP_PAD, trimming ? 0 : TOP_PAD);
}

void heap_setup(bool huge_pages)
{
    mallopt(M_MXFAST, 0); /* Fast bins put off merging, and then merge millions in one call. */
    mallopt(M_MMAP_THRESHOLD, HEAP_LARGE_BLOCK); /* So that a reply reuses the last one's pages. */
    set_trimming(false); /* Pages go back in a purge, not in the middle of a command. */
    heap_start = (char *)sbrk(0) - mallinfo2().arena;
    if (huge_pages)
        start_huge_pages();
}

/* The top of the heap is what freeing a sizeable block trims. */
static void trim(bool holes_too)
{
    if (holes_too) {
        malloc_trim(0);
        return;
    }
    void *volatile block = malloc(STEP_BYTES);
    set_trimming(true);
    free(block);
    set_trimming(false);
}
#else
void heap_setup(bool huge_pages)
{
    (void)huge_pages;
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
        end_purge(purge.claims <= FEW_HOLES); /* Each claim has kept the page at its start. */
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
