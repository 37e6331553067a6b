/* The *store* is the state of persistence: everything that keeps an engine's data in files. */
#ifndef SERVER_PERSIST_STORE_H
#define SERVER_PERSIST_STORE_H

#include "core/rdb/position.h"
#include "server/config/automatic.h"
#include "server/persist/aof/aof.h"
#include "server/persist/aof/timeline.h"
#include "server/persist/child.h"
#include "server/persist/grace.h"
#include "server/persist/loading.h"
#include "server/persist/snapshot.h"
#include "server/persist/spill/spill.h"

/* To initialize, set `loop`, `config`, `engine`, `position` and `attend`, zero the rest, and call
 * startup_load() or startup_read(). */
struct store {
    uv_loop_t *loop;
    const struct config *config;
    struct engine *engine;
    /* Returns the data's position in the replication stream. Valid only between writes. */
    struct position (*position)(const struct store *store);
    /* Serves the clients once, while loading blocks the event loop. */
    void (*attend)(struct store *store);
    struct position loaded_position; /* The replication position in the files loaded at startup. */
    int dir; /* The only descriptor of the data directory: see files_lock(). */
    /* Replication is active, so a full sync may need space in the data directory. */
    bool replicates;
    bool is_read_only; /* Nothing in the data directory may change: see startup_read(). */
    /* For a read-only store, the settings of the server that the files belong to. Else NULL. */
    const struct config *owner;
    /* A read-only store may load what it can of damaged files: see salvage.h. */
    bool salvages;
    size_t losses;            /* How many it has reported. */
    struct timeline timeline; /* Only a read-only store may set its `until`. */
    struct loading loading;
    struct snapshots snapshots;
    struct aof aof;
    struct grace grace;
    struct child child;
    struct spill spill;
};

#endif
