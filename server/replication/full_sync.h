/* Replacing a replica's data with the snapshot of a full sync, which has been received into a file.
 * The event loop is blocked meanwhile, but clients are still served and get -LOADING. */
#ifndef SERVER_REPLICATION_FULL_SYNC_H
#define SERVER_REPLICATION_FULL_SYNC_H

#include "server/persist/store.h"
#include "server/replication/follower.h"

struct full_sync {
    struct store *store;
    struct follower *follower; /* In state FOLLOWER_HAS_SNAPSHOT. */
    int file;                  /* The file that holds the snapshot. The caller closes it. */
    int error;                 /* The errno of a failed read of `file`. */
};

/* Loads the snapshot. Existing data is dropped only after the whole snapshot has been checked. If
 * it may hold acknowledged writes that the primary lacks, it is first saved with
 * snapshots_rescue().
 *
 * On success the follower is following the stream. On failure the follower is broken and the data
 * is unchanged, unless the local disk failed between the check and the load. In that case the
 * engine is left empty and in its loading state. */
void full_sync_load(struct full_sync *full_sync);

#endif
