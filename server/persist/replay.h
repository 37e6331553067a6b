/* Loading one data file: a snapshot, a log of commands, or the one followed by the other. */
#ifndef SERVER_PERSIST_REPLAY_H
#define SERVER_PERSIST_REPLAY_H

#include <stdbool.h>

struct store;

enum replay_kind {
    REPLAY_SNAPSHOT,
    REPLAY_LOG,
    REPLAY_LAST_LOG, /* Where a crash may have left a torn tail, which is then cut off. */
};

/* `dir` is the directory that `path` leads into. On false the reason has been reported, unless the
 * server was told to stop; the file is untouched, and part of it may be loaded. */
bool replay_file(struct store *store, int dir, const char *path, enum replay_kind kind);

#endif
