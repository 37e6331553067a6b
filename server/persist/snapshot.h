/* Taking snapshots: SAVE, BGSAVE and the save points. */
#ifndef SERVER_PERSIST_SNAPSHOT_H
#define SERVER_PERSIST_SNAPSHOT_H

#include "server/persist/files.h"

struct store;

struct snapshots {
    uint64_t changes_saved, changes_at_fork; /* As the engine counts them. */
    uint64_t count;
    int64_t saved_ms, tried_ms;
    int64_t last_seconds; /* What the last background save took, or -1. */
    bool scheduled;       /* To start as soon as there is no child. */
};

/* Both give 0 or an error of files.h, and log what happened. No child may be saving; for the
 * second, no child may be running at all. */
int snapshots_save(struct store *store);
int snapshots_save_in_background(struct store *store);

/* Save the data under a new name, "rescued-<UTC time>-<dbfilename>", which is written to `name`.
 * No existing file is replaced. Gives 0 or an error of files.h. */
int snapshots_rescue(struct store *store, char name[FILES_NAME_SIZE]);

/* Start a save that is due, or try a failed one again. */
void snapshots_tick(struct store *store);
/* After FLUSHALL the snapshot is emptied too, so that a crash does not bring the data back. */
void snapshots_follow_flush(struct store *store, bool in_transaction);

#endif
