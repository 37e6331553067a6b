/* The hour of grace after a large deletion. A rewrite erases the history that `--export --until`
 * needs to undo it, so for that hour deleted data counts as if it were still there.
 *
 * A deletion is known by its effect, whichever commands made it: memory falls, or spilled data that
 * the base refers to is freed without having been used. Replaying the AOF has the same effect, so a
 * restart begins the hour again. Neither amount can exceed the data that there has been since the
 * last rewrite, which bounds what grace costs on the disk. */
#ifndef SERVER_PERSIST_GRACE_H
#define SERVER_PERSIST_GRACE_H

#include <stdbool.h>
#include <stdint.h>

struct store;

struct deleted {
    uint64_t memory_bytes, spilled_bytes;
    /* Data that spilled after the last rewrite has been deleted. It pins no space. */
    bool has_fresh_spill;
};

struct grace {
    struct deleted deleted;
    uint64_t peak_memory;
    uint64_t recent_memory; /* The most since the last deletion. */
    uint64_t until_ms;      /* By the monotonic clock, or 0 if there has been no deletion. */
};

/* Forgets the deletions so far. Call it when a rewrite begins. */
void grace_reset(struct grace *grace);
/* Notices deletions from memory. Call it before each command that is replayed. */
void grace_watch_memory(struct grace *grace);
/* Call when the base's spilled data is freed without having been used. */
void grace_note_spilled(struct grace *grace, uint64_t bytes);
/* Likewise, for data that spilled after the last rewrite. */
void grace_note_fresh_spill(struct grace *grace);
/* Calls grace_watch_memory(), and ends the hour. Call it on each tick of the server's timer. */
void grace_tick(struct grace *grace);
/* Returns the deleted amounts to ignore when deciding on a rewrite, or zeros if the disk is short.
 */
struct deleted grace_deleted(const struct store *store);

#endif
