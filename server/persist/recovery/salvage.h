/* Loading all that can be read of a damaged data file, for `--export --salvage`. A start never does
 * this: see replay.h. */
#ifndef SERVER_PERSIST_RECOVERY_SALVAGE_H
#define SERVER_PERSIST_RECOVERY_SALVAGE_H

#include "server/persist/recovery/replay.h"

/* Like replay_file(), but reports what it cannot load, and goes on. Changes no file. Returns false
 * only if it is told to stop, if its scratch file fails, or if there are too few databases. */
bool salvage_file(struct store *store, int dir, const char *path, enum replay_kind kind);

#endif
