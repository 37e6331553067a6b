#include "core/base/mem.h"

#include "core/base/heap.h"

#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    TELL_HEAP_EVERY = 256 << 10,
    COPIED_UP_TO = 128,
    MOVED_FROM = 1 << 10,
    MOVED_UP_TO = 8 << 10
};

static size_t allocated, allocated_when_told, freed, aside;

static void *counted(void *block, size_t size)
{
    if (!block) {
        fprintf(stderr, "listpackd: out of memory allocating %zu bytes\n", size);
        abort();
    }
    allocated += mem_size(block);
    if (allocated - allocated_when_told > TELL_HEAP_EVERY) {
        heap_keep_up(allocated - allocated_when_told, mem_used());
        allocated_when_told = allocated;
    }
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

/* realloc() looks for a new place while it still holds the old one. Freed first, the block joins
 * the holes around it, and many lists that grow in turn leave a third fewer of those. */
static void *free_then_allocate(void *block, size_t old_size, size_t size)
{
    char copy[MOVED_UP_TO];
    memcpy(copy, block, old_size);
    free(block);
    return memcpy(mem_alloc(size), copy, old_size);
}

/* realloc() would first look at two neighbours, which a small block seldom has free or in the
 * cache. */
static void *allocate_then_free(void *block, size_t old_size, size_t size)
{
    void *moved = memcpy(mem_alloc(size), block, old_size);
    free(block);
    return moved;
}

void *mem_resize(void *block, size_t size)
{
    size_t old_size = mem_size(block);
    freed += old_size;
    if (size > old_size && old_size <= COPIED_UP_TO && block)
        return allocate_then_free(block, old_size, size);
    if (size > old_size && old_size > MOVED_FROM && old_size <= MOVED_UP_TO)
        return free_then_allocate(block, old_size, size);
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
    size_t size = mem_size(block);
    freed += size;
    if (size >= HEAP_LARGE_BLOCK)
        heap_discard(block, size);
    else
        free(block);
}

size_t mem_size(const void *block)
{
    return malloc_usable_size((void *)block);
}

size_t mem_used(void)
{
    return allocated - freed;
}

size_t mem_freed_ever(void)
{
    return freed;
}

void *mem_set_aside(void *block)
{
    aside += mem_size(block);
    return block;
}

void mem_free_aside(void *block)
{
    aside -= mem_size(block);
    mem_free(block);
}

void mem_set_aside_since(size_t used)
{
    aside += mem_used() - used;
}

size_t mem_aside(void)
{
    return aside;
}
