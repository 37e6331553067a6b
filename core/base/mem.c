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

/* malloc() aligns a block of 16 bytes or more to 16. A block that is set aside starts 8 bytes into
 * such a one, so its address tells which kind it is. */
enum { ALIGNMENT = 16, ASIDE_OFFSET = 8 };

static size_t allocated, allocated_when_told, freed, aside;
static bool sets_aside;

static size_t offset_of(const void *block)
{
    return (uintptr_t)block & ASIDE_OFFSET;
}

static size_t padded(size_t size)
{
    return size > ASIDE_OFFSET ? size : ALIGNMENT;
}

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

static void *alloc_counted(size_t size)
{
    return counted(malloc(padded(size)), size);
}

void *mem_alloc_aside(size_t size)
{
    char *block = (char *)alloc_counted(ASIDE_OFFSET + size) + ASIDE_OFFSET;
    aside += ASIDE_OFFSET + mem_size(block);
    return block;
}

void *mem_alloc_aside_zeroed(size_t size)
{
    return memset(mem_alloc_aside(size), 0, size);
}

void *mem_alloc(size_t size)
{
    return sets_aside ? mem_alloc_aside(size) : alloc_counted(size);
}

void *mem_alloc_zeroed(size_t size)
{
    return sets_aside ? mem_alloc_aside_zeroed(size) : counted(calloc(1, padded(size)), size);
}

void *mem_alloc_aligned(size_t alignment, size_t size)
{
    void *block;
    if (sets_aside)
        return mem_alloc_aside(size);
    return counted(posix_memalign(&block, alignment, padded(size)) == 0 ? block : NULL, size);
}

/* realloc() looks for a new place while it still holds the old one. Freed first, the block joins
 * the holes around it, and many lists that grow in turn leave a third fewer of those. */
static void *free_then_allocate(void *block, size_t old_size, size_t size)
{
    char copy[MOVED_UP_TO];
    memcpy(copy, block, old_size);
    free(block);
    return memcpy(alloc_counted(size), copy, old_size);
}

/* realloc() would first look at two neighbours, which a small block seldom has free or in the
 * cache. */
static void *allocate_then_free(void *block, size_t old_size, size_t size)
{
    void *moved = memcpy(alloc_counted(size), block, old_size);
    free(block);
    return moved;
}

void *mem_resize(void *block, size_t size)
{
    size_t old_size = mem_size(block);
    if (!block)
        return mem_alloc(size);
    if (offset_of(block) > 0) {
        void *moved = memcpy(mem_alloc_aside(size), block, old_size < size ? old_size : size);
        mem_free(block);
        return moved;
    }
    freed += old_size;
    if (size > old_size && old_size <= COPIED_UP_TO)
        return allocate_then_free(block, old_size, size);
    if (size > old_size && old_size > MOVED_FROM && old_size <= MOVED_UP_TO)
        return free_then_allocate(block, old_size, size);
    return counted(realloc(block, padded(size)), size);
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
    if (offset_of(block) > 0) {
        block = (char *)block - ASIDE_OFFSET;
        size += ASIDE_OFFSET;
        aside -= size;
    }
    freed += size;
    if (size >= HEAP_LARGE_BLOCK)
        heap_discard(block, size);
    else
        free(block);
}

size_t mem_size(const void *block)
{
    return block ? malloc_usable_size((char *)block - offset_of(block)) - offset_of(block) : 0;
}

size_t mem_used(void)
{
    return allocated - freed;
}

size_t mem_freed_ever(void)
{
    return freed;
}

bool mem_begin_aside(void)
{
    bool was_aside = sets_aside;
    sets_aside = true;
    return was_aside;
}

void mem_end_aside(const bool *was_aside)
{
    sets_aside = *was_aside;
}

size_t mem_aside(void)
{
    return aside;
}
