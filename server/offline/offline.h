/* Loads a stopped server's files into an engine that serves nobody. It opens no port, changes
 * nothing in the data directory, and spills to keep its memory small.
 *
 * There is no function to free it: the process is expected to exit. */
#ifndef SERVER_OFFLINE_OFFLINE_H
#define SERVER_OFFLINE_OFFLINE_H

#include "server/offline/progress.h"
#include "server/persist/store.h"

/* To initialize, zero it and call offline_configure(). */
struct offline {
    struct config config;
    struct config owner; /* The settings as they were given: see struct store. */
    uv_loop_t loop;      /* It never runs. */
    struct engine engine;
    struct store store;
    bool is_snapshot_only; /* The path that was given is a snapshot, and no directory. */
    bool salvages;         /* Set it before offline_load() to go on after damage. */
    int64_t until; /* Likewise: if not 0, only the writes before this Unix time are loaded. */
    struct progress progress;
};

/* Loads the settings from arguments like those of a start, and changes to the directory of `path`,
 * which is a data directory or a snapshot. On failure, reports the reason and returns false. */
bool offline_configure(struct offline *offline, const char *path, int argc, char **argv);

/* Loads the data that a start would load. Unless there is a `spill-dir`, it spills to the directory
 * with the absolute path `scratch_dir`, or not at all if that is NULL. A directory without data
 * files is a failure.
 *
 * From here on SIGINT and SIGTERM are held, and no server can start in the directory. On failure
 * returns false. The reason has then been reported, unless signals_stop_is_pending(). */
bool offline_load(struct offline *offline, const char *scratch_dir,
                  void (*add_commands)(struct command_table *table));

#endif
