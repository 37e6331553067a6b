#include "core/mem.h"

#include <malloc.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <unistd.h>

enum { HUGE_PAGE = 2 << 20, HUGE_FROM = 2 << 20, HUGE_CHECK_EVERY = 256 << 10 };

static size_t used;
static size_t next_check = SIZE_MAX; /* Of the heap's end, once this much is used. */
static char *huge_start, *huge_end;  /* The part of the heap that may have huge pages. */

/* A page fault costs as much as hundreds of pushes, above all in a virtual machine. So the fresh
 * end of a heap that is no longer small is asked to come in huge pages. */
static void advise_new_heap(void)
{
    next_check = used + HUGE_CHECK_EVERY;
    char *end = sbrk(0);
    end -= (uintptr_t)end % HUGE_PAGE;
    if (end > huge_end && madvise(huge_end, (size_t)(end - huge_end), MADV_HUGEPAGE) == 0)
        huge_end = end;
}

static void start_huge_pages(void)
{
    char *end = sbrk(0);
    huge_start = huge_end = end + (HUGE_PAGE - (uintptr_t)end % HUGE_PAGE);
    next_check = MAX(used, HUGE_FROM);
}

static void *counted(void *block, size_t size)
{
    if (!block) {
        fprintf(stderr, "listpackd: out of memory allocating %zu bytes\n", size);
        abort();
    }
    used += mem_size(block);
    if (used > next_check)
        advise_new_heap();
    return block;
}

void *mem_alloc(size_t size)
{
    return counted(malloc(size ? size : 1), size);
}

void *mem_alloc_zeroed(size_t size)
{
    return counted(calloc(1, size ? size : 1), size);
}

void *mem_alloc_aligned(size_t alignment, size_t size)
{
    void *block;
    return counted(posix_memalign(&block, alignment, size) == 0 ? block : NULL, size);
}

void *mem_resize(void *block, size_t size)
{
    used -= mem_size(block);
    return counted(realloc(block, size ? size : 1), size);
}

char *mem_copy(const void *data, size_t size)
{
    char *copy = mem_alloc(size + 1);
    if (size > 0)
        memcpy(copy, data, size);
    copy[size] = '\0';
    return copy;
}

void mem_free(void *block)
{
    used -= mem_size(block);
    free(block);
}

size_t mem_size(const void *block)
{
    return malloc_usable_size((void *)block);
}

size_t mem_used(void)
{
    return used;
}

void mem_setup(bool huge_pages)
{
#ifdef __GLIBC__
    /* Fast bins put off merging freed blocks, and then merge millions in one call. */
    mallopt(M_MXFAST, 0);
    /* Pages go back when mem_purge() says so, not in the middle of a command. */
    mallopt(M_TRIM_THRESHOLD, -1);
    mallopt(M_TOP_PAD, 64 << 20);        /* Address space only, so that advice comes before use. */
    mallopt(M_MMAP_THRESHOLD, 32 << 20); /* So that a large reply reuses the last one's pages. */
    if (huge_pages)
        start_huge_pages();
#endif
}

void mem_purge(void)
{
#ifdef __GLIBC__
    /* Or the kernel would fill the holes again, to make huge pages of what is around them. */
    if (huge_end > huge_start)
        madvise(huge_start, (size_t)(huge_end - huge_start), MADV_NOHUGEPAGE);
    malloc_trim(0);
    if (huge_start)
        start_huge_pages();
#endif
}
