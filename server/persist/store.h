/* All that keeps an engine's data in files. */
#ifndef SERVER_PERSIST_STORE_H
#define SERVER_PERSIST_STORE_H

#include "server/config/config.h"
#include "server/persist/aof.h"
#include "server/persist/child.h"
#include "server/persist/snapshot.h"
#include "server/persist/spill.h"

/* Set the first three, leave the rest zero, and call startup_load(). */
struct store {
    uv_loop_t *loop;
    const struct config *config;
    struct engine *engine;
    int dir;         /* The only descriptor of the data directory: see files_lock(). */
    bool replicates; /* Full copies may need room in that directory. */
    int stream_db;   /* For the next CHILD_COPY. */
    struct snapshots snapshots;
    struct aof aof;
    struct child child;
    struct spill spill;
};

#endif
