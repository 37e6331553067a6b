/* Measures the memory that the engine cannot count (see engine/room.h). With an automatic
 * `maxmemory`, it also pauses writes while they might get the server killed, in two cases:
 *
 *  - A background save has used up the memory. The kernel copies each page that the server changes
 *    while the child runs, and data that cannot spill may fill more than half of the memory.
 *  - Replies that are not yet sent leave no room to pop one more of the largest jobs. Clients that
 *    have stopped reading are then closed, so that the pause ends. */
#ifndef SERVER_MEMORY_GUARD_H
#define SERVER_MEMORY_GUARD_H

#include "server/net/connection.h"
#include "server/persist/store.h"

/* To initialize, set `store` and `connections`, and zero the rest. */
struct memory_guard {
    struct store *store;
    struct connections *connections;
    size_t largest_job;  /* The size for which `maxmemory` was last lowered. */
    pid_t child;         /* The child that the fields below describe. */
    size_t size_at_fork; /* The resident memory that it began by sharing. */
    size_t unshared;     /* The memory that only the child had, when that was last measured. */
    size_t churn; /* The bytes that the server had then faulted in and freed, since its start. */
    bool has_warned;
};

/* Lowers an automatic `maxmemory` as far as is needed for a full server to have room to hand out
 * its largest job. */
void memory_guard_lower_limit(struct memory_guard *guard, struct engine_settings *settings);
/* Returns whether the largest job has changed since that was done. */
bool memory_guard_limit_is_stale(const struct memory_guard *guard);

/* Starts or ends the pause. Call it whenever commands have run, but not during a script. */
void memory_guard_check(struct memory_guard *guard);
/* Call it on each tick of the server's timer. */
void memory_guard_tick(struct memory_guard *guard);

#endif
