/* How much of its primary's stream a replica has fsynced. The AOF counts in units and the primary
 * in offsets, so this module pairs the two once in each event loop iteration. */
#ifndef SERVER_REPLICATION_FSYNC_PROGRESS_H
#define SERVER_REPLICATION_FSYNC_PROGRESS_H

#include "server/persist/aof/aof.h"

/* The stream up to `offset` is on disk once the AOF has fsynced `unit`. */
struct fsync_mark {
    uint64_t unit, offset;
};

/* Zero this whenever the link comes up, since the offsets may then be those of another stream. */
struct fsync_progress {
    /* The latest mark, and the latest that a running or finished fsync covers. */
    struct fsync_mark latest, covered;
    uint64_t offset; /* Up to where the stream is fsynced, or 0 if none of it is known to be. */
};

/* Brings progress->offset up to date. `applied` is the offset up to which the stream has been
 * replayed. Call it after each write of the AOF, while no journal unit is under way. */
void fsync_progress_update(struct fsync_progress *progress, const struct aof *aof,
                           uint64_t applied);

#endif
