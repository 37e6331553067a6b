/* A wrapper around malloc() that keeps count of the bytes in use. Not thread-safe.
 *
 * Allocation never returns NULL. If the system refuses memory, the process aborts, before the
 * current command is written to the AOF or answered. Set `maxmemory` to get an error reply
 * instead. */
#ifndef CORE_BASE_MEM_H
#define CORE_BASE_MEM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

void *mem_alloc(size_t size) __attribute__((returns_nonnull));
void *mem_alloc_zeroed(size_t size) __attribute__((returns_nonnull));
/* Allocates an aligned block. Rely on the alignment for speed only: within MEM_UNCOUNTED_IN_SCOPE()
 * the block is aligned to just 8 bytes. */
void *mem_alloc_aligned(size_t alignment, size_t size) __attribute__((returns_nonnull));
/* Like realloc(). The block stays counted or uncounted, as it was allocated. */
void *mem_resize(void *block, size_t size) __attribute__((returns_nonnull));
/* Returns a copy of the bytes with a NUL appended. The caller frees it. */
char *mem_copy(const void *data, size_t size) __attribute__((returns_nonnull));
/* Frees any block from this module, or does nothing for NULL. */
void mem_free(void *block);

/* A temporary buffer, to be declared as a local variable. Using the stack avoids leaving a hole in
 * the heap among the blocks that are allocated while the buffer is in use. */
struct scratch {
    void *heap; /* The caller passes this to mem_free(). NULL if `stack` was large enough. */
    char stack[80 << 10];
};

/* Returns `size` bytes of temporary space: scratch->stack if they fit, or else a new block. */
static inline void *mem_scratch(struct scratch *scratch, size_t size)
{
    scratch->heap = size > sizeof scratch->stack ? mem_alloc(size) : NULL;
    return scratch->heap ? scratch->heap : scratch->stack;
}

/* Returns the usable size of a block, which may exceed the size requested. Returns 0 for NULL. */
size_t mem_size(const void *block);
/* Returns the bytes in use, both counted and uncounted, with malloc()'s headers. */
size_t mem_used(void);
/* Returns the total bytes freed since startup, including the old size of each resized block. The
 * total wraps around. */
size_t mem_freed_ever(void);

/* Allocates an *uncounted* block: one that is part of mem_used(), but does not count towards
 * `maxmemory`. Use it for memory that is not user data, such as connections and caches. Resize and
 * free it like any other block. It is aligned to 8 bytes only. */
void *mem_alloc_uncounted(size_t size) __attribute__((returns_nonnull));
void *mem_alloc_uncounted_zeroed(size_t size) __attribute__((returns_nonnull));

/* Makes every new block uncounted, from this statement to the end of the enclosing scope. Use it
 * around calls to containers that allocate internally. */
#define MEM_UNCOUNTED_IN_SCOPE()                                                                   \
    __attribute__((cleanup(mem_end_uncounted), unused)) const bool mem_was_uncounted =             \
        mem_begin_uncounted()
/* These two functions implement MEM_UNCOUNTED_IN_SCOPE(). Do not call them directly. */
bool mem_begin_uncounted(void);
void mem_end_uncounted(const bool *was_uncounted);

/* Returns the bytes in uncounted blocks. */
size_t mem_uncounted(void);

/* Returns the bytes that count towards `maxmemory`. */
static inline size_t mem_counted(void)
{
    return mem_used() - mem_uncounted();
}

/* Starts loading a cache line. Without the empty asm statement, GCC would treat a function that
 * only prefetches as having no effect, and remove calls to it. */
static inline void mem_prefetch(const void *address)
{
    __builtin_prefetch(address);
    __asm__ volatile("");
}

/* Prefetches the first 64 bytes of a block, which usually span two cache lines. */
static inline void mem_prefetch_block(const void *block)
{
    mem_prefetch(block);
    /* NOLINTNEXTLINE(performance-no-int-to-ptr): a pointer may not pass a shorter block's end */
    mem_prefetch((const void *)((uintptr_t)block + 63));
}

#endif
