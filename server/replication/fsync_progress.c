#include "server/replication/fsync_progress.h"

static void advance_if_fsynced(struct fsync_progress *progress, const struct aof *aof,
                               struct fsync_mark mark)
{
    if (aof_has_fsynced(aof, mark.unit))
        progress->offset = MAX(progress->offset, mark.offset);
}

void fsync_progress_update(struct fsync_progress *progress, const struct aof *aof, uint64_t applied)
{
    advance_if_fsynced(progress, aof, progress->covered);
    if (progress->latest.unit <= aof->units_fsync_target)
        progress->covered = progress->latest;
    progress->latest = (struct fsync_mark){aof->state->units_journaled, applied};
    advance_if_fsynced(progress, aof, progress->covered);
    advance_if_fsynced(progress, aof, progress->latest);
}
