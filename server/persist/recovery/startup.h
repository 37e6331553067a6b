/* Choosing, locking and loading the data files when the server starts. */
#ifndef SERVER_PERSIST_RECOVERY_STARTUP_H
#define SERVER_PERSIST_RECOVERY_STARTUP_H

#include <stdbool.h>

struct store;

/* Loads the AOF or the snapshot, whichever is newer, and starts the AOF if it is on. The working
 * directory must be the `dir` setting. After false, the server must not run, because it may hold
 * only part of the data. The reason has been reported, unless the server was told to stop. */
bool startup_load(struct store *store);
/* Loads what startup_load() would load with the settings store->owner, but changes nothing in the
 * data directory. Fails if a server is using any file there. store->config must have the same names
 * of files, the AOF off, and a `spill-dir` unless spilling is off. The engine stays in its loading
 * state. */
bool startup_read(struct store *store);
/* Like startup_read(), for the snapshot `dbfilename` alone. A server may be using the directory. */
bool startup_read_snapshot(struct store *store);

#endif
