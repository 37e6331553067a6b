/* FLUSHALL and FLUSHDB pin spilled data, which would bring on a rewrite at once. That would erase
 * the history that `--export --until` needs to undo them, so it waits for an hour. */
#ifndef SERVER_PERSIST_FLUSH_HOLD_H
#define SERVER_PERSIST_FLUSH_HOLD_H

#include <stdbool.h>
#include <stdint.h>

struct store;

struct flush_hold {
    uint32_t generation; /* The keyspace's `next_generation`, which each flush changes. */
    uint64_t until_ms;   /* By the event loop's clock. */
};

/* Forgets the flushes so far. Call it before loading, and when a rewrite begins. */
void flush_hold_reset(struct store *store);
/* Notices new flushes. Call it on each tick of the server's timer. */
void flush_hold_tick(struct store *store);
/* Returns whether pinned space must not start a rewrite now. It may if the disk runs short. */
bool flush_hold_is_on(const struct store *store);

#endif
