/* Loading all that can be read of a damaged snapshot or base. Private to salvage.c. */
#ifndef SERVER_PERSIST_RECOVERY_SALVAGE_SNAPSHOT_H
#define SERVER_PERSIST_RECOVERY_SALVAGE_SNAPSHOT_H

#include "server/persist/datafile.h"

/* Loads the snapshot at the start of `file`, without the keys that have expired by `now`, and
 * reports the losses. Sets *end to where the file's commands begin, or else to its size. Returns
 * false if the scratch file fails, which it reports. */
bool salvage_snapshot(struct datafile *file, int64_t now, bool may_have_commands, uint64_t *end);

#endif
