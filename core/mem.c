#include "core/mem.h"

#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static size_t used;

static void *counted(void *block, size_t size)
{
    if (!block) {
        fprintf(stderr, "listpackd: out of memory allocating %zu bytes\n", size);
        abort();
    }
    used += mem_size(block);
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
    return counted(aligned_alloc(alignment, size), size);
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

void mem_setup(void)
{
#ifdef __GLIBC__
    /* Fast bins put off merging freed blocks, and then merge millions in one call. */
    mallopt(M_MXFAST, 0);
    /* Pages go back when mem_purge() says so, not in the middle of a command. */
    mallopt(M_TRIM_THRESHOLD, -1);
    mallopt(M_TOP_PAD, 1 << 20);
    mallopt(M_MMAP_THRESHOLD, 4 << 20);
#endif
}

void mem_purge(void)
{
#ifdef __GLIBC__
    malloc_trim(0);
#endif
}
