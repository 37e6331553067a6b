/* The allocator, with a count of the bytes in use. For one thread only.
 *
 * Allocation never fails: when the system refuses memory the process ends, before the command at
 * hand is logged or answered. `maxmemory` is the way to get an error instead. */
#ifndef CORE_BASE_MEM_H
#define CORE_BASE_MEM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

void *mem_alloc(size_t size) __attribute__((returns_nonnull));
void *mem_alloc_zeroed(size_t size) __attribute__((returns_nonnull));
/* For speed only: a block that is set aside is not aligned so. */
void *mem_alloc_aligned(size_t alignment, size_t size) __attribute__((returns_nonnull));
void *mem_resize(void *block, size_t size) __attribute__((returns_nonnull));
/* A copy with a NUL after it. */
char *mem_copy(const void *data, size_t size) __attribute__((returns_nonnull));
void mem_free(void *block);

/* Room for a moment. On the stack, it leaves no hole among what is allocated meanwhile. */
struct scratch {
    void *heap; /* For mem_free(). NULL if the stack was enough. */
    char stack[80 << 10];
};

static inline void *mem_scratch(struct scratch *scratch, size_t size)
{
    scratch->heap = size > sizeof scratch->stack ? mem_alloc(size) : NULL;
    return scratch->heap ? scratch->heap : scratch->stack;
}

/* The bytes that a block really has, all of which may be used. 0 for NULL. */
size_t mem_size(const void *block);
size_t mem_used(void);
/* All the bytes that have been freed, or resized. It wraps around. */
size_t mem_freed_ever(void);

/* What is not data is *set aside*: it is in use, but does not count towards `maxmemory`. A block
 * remembers that, so it is resized and freed like any other. It is aligned to 8 bytes only. */
void *mem_alloc_aside(size_t size) __attribute__((returns_nonnull));
void *mem_alloc_aside_zeroed(size_t size) __attribute__((returns_nonnull));

/* From this statement to the end of its scope, every new block is set aside. It is for containers
 * that allocate by themselves. */
#define MEM_SET_ASIDE_IN_SCOPE()                                                                   \
    __attribute__((cleanup(mem_end_uncounted), unused)) const bool mem_was_uncounted =             \
        mem_begin_uncounted()
bool mem_begin_uncounted(void);
void mem_end_uncounted(const bool *was_uncounted);

size_t mem_aside(void);

/* What counts towards `maxmemory`. */
static inline size_t mem_counted(void)
{
    return mem_used() - mem_aside();
}

/* Start loading a cache line. The empty statement keeps GCC from deleting a function that does
 * nothing else, which it takes for one without effect. */
static inline void mem_prefetch(const void *address)
{
    __builtin_prefetch(address);
    __asm__ volatile("");
}

/* The same for the first 64 bytes of a block, which mostly lie in two lines. */
static inline void mem_prefetch_block(const void *block)
{
    mem_prefetch(block);
    /* NOLINTNEXTLINE(performance-no-int-to-ptr): a pointer may not pass a shorter block's end */
    mem_prefetch((const void *)((uintptr_t)block + 63));
}

#endif
