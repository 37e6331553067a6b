/* Loading one data file: a snapshot, an AOF of commands, or an AOF that starts with a snapshot. */
#ifndef SERVER_PERSIST_RECOVERY_REPLAY_H
#define SERVER_PERSIST_RECOVERY_REPLAY_H

#include <stdbool.h>

struct store;

enum replay_kind {
    REPLAY_SNAPSHOT,
    REPLAY_AOF,
    /* The last AOF file. A torn tail that a crash has left in it is cut off. */
    REPLAY_LAST_AOF,
};

/* Loads the file at `path` into the engine. `dir` is a descriptor of the directory that contains
 * it.
 *
 * Returns false on failure. The reason has then been reported, unless the server was told to stop.
 * The file is unchanged, but part of it may have been loaded. */
bool replay_file(struct store *store, int dir, const char *path, enum replay_kind kind);

#endif
