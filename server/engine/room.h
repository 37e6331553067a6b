/* The *room* is the memory that one command may use for its request, its reply and what it builds
 * meanwhile. It is what the container or machine has left, whatever `maxmemory` says. Compressed
 * and spilled data can be far larger than the memory, so a command that would not fit is refused.
 */
#ifndef SERVER_ENGINE_ROOM_H
#define SERVER_ENGINE_ROOM_H

#include "server/engine/engine.h"

/* How many times over something may be in memory at once. */
enum room_copies {
    ROOM_FOR_QUEUED = 1, /* Output that waits for a slow reader. */
    ROOM_FOR_VALUE = 2,  /* A value that is built or copied. */
    ROOM_FOR_REPLY = 3,  /* A buffer that is copied as it grows. */
    /* Bytes that are stored, and also pass through a request or reply, the AOF and replication. */
    ROOM_FOR_WRITE = 5,
};

enum {
    ROOM_AT_LEAST = 1 << 20, /* So that workers can take jobs from a full server. */
    /* The least room once no memory is free and other clients' buffers take ROOM_CROWDED_FROM,
     * since any number of clients may ask for room at once. */
    ROOM_WHEN_CROWDED = 64 << 10,
    ROOM_CROWDED_FROM = 4 << 20,
};

/* Returns the memory that is left for the kernel, and for errors of estimate. */
static inline size_t room_kept(size_t memory)
{
    return (9 << 20) + memory / 32;
}

/* Returns how much memory is free. `held` is a part of the memory in use that is to count as free.
 */
static inline size_t room_free(const struct engine *engine, size_t held)
{
    size_t memory = engine->settings.machine_memory;
    size_t used = mem_used() + buffer_total() + engine->used_by_save + engine->overhead +
                  room_kept(memory) - held;
    return memory - MIN(memory, used);
}

/* Returns the size of the largest thing that has room. `held` is how much of the memory in use
 * already belongs to that thing. */
static inline size_t room_with(const struct engine *engine, enum room_copies copies, size_t held)
{
    size_t free = room_free(engine, held);
    bool is_crowded = free == 0 && buffer_total() >= ROOM_CROWDED_FROM + held;
    return MAX(free / copies, is_crowded ? ROOM_WHEN_CROWDED : ROOM_AT_LEAST);
}

static inline size_t room_for(const struct engine *engine, enum room_copies copies)
{
    return room_with(engine, copies, 0);
}

#endif
