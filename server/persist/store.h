/* All that keeps an engine's data in files. */
#ifndef SERVER_PERSIST_STORE_H
#define SERVER_PERSIST_STORE_H

#include "core/rdb/position.h"
#include "server/config/config.h"
#include "server/persist/aof.h"
#include "server/persist/child.h"
#include "server/persist/loading.h"
#include "server/persist/snapshot.h"
#include "server/persist/spill.h"

/* Set the first five, leave the rest zero, and call startup_load(). */
struct store {
    uv_loop_t *loop;
    const struct config *config;
    struct engine *engine;
    /* Where the data stands in the replication stream. Valid only between writes. */
    struct position (*position)(const struct store *store);
    void (*attend)(struct store *store); /* Serve the clients once, without the loop. */
    struct position loaded_position;     /* That of the files which the start has loaded. */
    int dir;         /* The only descriptor of the data directory: see files_lock(). */
    bool replicates; /* Full copies may need room in that directory. */
    struct loading loading;
    struct snapshots snapshots;
    struct aof aof;
    struct child child;
    struct spill spill;
};

#endif
