#include "core/base/mem.h"

#include "core/base/heap.h"

#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    /* heap_note_allocated() is called each time this many bytes have been allocated. */
    TELL_HEAP_EVERY = 256 << 10,
    /* The ranges of old sizes in which mem_resize() grows a block without realloc(). */
    ALLOCATE_FIRST_UP_TO = 128,
    FREE_FIRST_ABOVE = 1 << 10,
    FREE_FIRST_UP_TO = 8 << 10
};

/* malloc() aligns a block of 16 bytes or more to 16. An uncounted block starts 8 bytes into such a
 * block, so the address alone tells whether a block is counted. */
enum { ALIGNMENT = 16, UNCOUNTED_OFFSET = 8 };

/* What malloc() keeps in front of each block. For small keys, it is a fifth of their memory. */
enum { HEADER_SIZE = sizeof(size_t) };

static size_t allocated, allocated_when_told, freed, uncounted;
static bool in_uncounted_scope;

/* Returns UNCOUNTED_OFFSET for an uncounted block, and 0 for a counted one. */
static size_t offset_of(const void *block)
{
    return (uintptr_t)block & UNCOUNTED_OFFSET;
}

/* Rounds a tiny size up, so that malloc() aligns the block to 16 bytes. */
static size_t padded(size_t size)
{
    return size > UNCOUNTED_OFFSET ? size : ALIGNMENT;
}

/* Adds a new block to the bytes in use and returns it. Aborts if the block is NULL. */
static void *record_allocation(void *block, size_t size)
{
    if (!block) {
        fprintf(stderr, "listpackd: out of memory allocating %zu bytes\n", size);
        abort();
    }
    allocated += HEADER_SIZE + mem_size(block);
    if (allocated - allocated_when_told > TELL_HEAP_EVERY) {
        heap_note_allocated(allocated - allocated_when_told, mem_used());
        allocated_when_told = allocated;
    }
    return block;
}

static void *alloc_and_record(size_t size)
{
    return record_allocation(malloc(padded(size)), size);
}

void *mem_alloc_uncounted(size_t size)
{
    char *block = (char *)alloc_and_record(UNCOUNTED_OFFSET + size) + UNCOUNTED_OFFSET;
    uncounted += HEADER_SIZE + UNCOUNTED_OFFSET + mem_size(block);
    return block;
}

void *mem_alloc_uncounted_zeroed(size_t size)
{
    return memset(mem_alloc_uncounted(size), 0, size);
}

void *mem_alloc(size_t size)
{
    return in_uncounted_scope ? mem_alloc_uncounted(size) : alloc_and_record(size);
}

void *mem_alloc_zeroed(size_t size)
{
    return in_uncounted_scope ? mem_alloc_uncounted_zeroed(size)
                              : record_allocation(calloc(1, padded(size)), size);
}

void *mem_alloc_aligned(size_t alignment, size_t size)
{
    void *block;
    if (in_uncounted_scope)
        return mem_alloc_uncounted(size);
    return record_allocation(posix_memalign(&block, alignment, padded(size)) == 0 ? block : NULL,
                             size);
}

/* Grows a medium-sized block. realloc() looks for a new place while it still holds the old one.
 * Freeing the block first lets it merge with the holes around it, which leaves a third fewer holes
 * when many lists grow in turn. */
static void *free_then_allocate(void *block, size_t old_size, size_t size)
{
    char copy[FREE_FIRST_UP_TO];
    memcpy(copy, block, old_size);
    free(block);
    return memcpy(alloc_and_record(size), copy, old_size);
}

/* Grows a small block. realloc() would first inspect both neighbouring chunks, which for a small
 * block are seldom free or in the CPU cache. */
static void *allocate_then_free(void *block, size_t old_size, size_t size)
{
    void *moved = memcpy(alloc_and_record(size), block, old_size);
    free(block);
    return moved;
}

void *mem_resize(void *block, size_t size)
{
    size_t old_size = mem_size(block);
    if (!block)
        return mem_alloc(size);
    if (offset_of(block) > 0) {
        void *moved = memcpy(mem_alloc_uncounted(size), block, old_size < size ? old_size : size);
        mem_free(block);
        return moved;
    }
    freed += HEADER_SIZE + old_size;
    if (size > old_size && old_size <= ALLOCATE_FIRST_UP_TO)
        return allocate_then_free(block, old_size, size);
    if (size > old_size && old_size > FREE_FIRST_ABOVE && old_size <= FREE_FIRST_UP_TO)
        return free_then_allocate(block, old_size, size);
    return record_allocation(realloc(block, padded(size)), size);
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
    if (!block)
        return;
    size_t size = mem_size(block);
    if (offset_of(block) > 0) {
        block = (char *)block - UNCOUNTED_OFFSET;
        size += UNCOUNTED_OFFSET;
        uncounted -= HEADER_SIZE + size;
    }
    freed += HEADER_SIZE + size;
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

bool mem_begin_uncounted(void)
{
    bool was_uncounted = in_uncounted_scope;
    in_uncounted_scope = true;
    return was_uncounted;
}

void mem_end_uncounted(const bool *was_uncounted)
{
    in_uncounted_scope = *was_uncounted;
}

size_t mem_uncounted(void)
{
    return uncounted;
}
