/* Writing RDB version 10, which Redis 7.0 and every later server reads. */
#ifndef CORE_RDB_SAVE_H
#define CORE_RDB_SAVE_H

#include "core/keyspace/db.h"
#include "core/rdb/position.h"

#include <errno.h>

enum { RDB_UNREADABLE = ENOTRECOVERABLE }; /* Something spilled is. No file system gives this. */

struct rdb_sink {
    /* Gives 0 or an errno. After an error it is not called again. */
    int (*write)(void *context, const void *data, size_t size);
    void *context;
    bool compress;
    /* The rest is for a whole file. */
    struct position position;
    const struct slice *scripts;
    size_t script_count;
};

/* A whole file, stamped with the time `now`. Gives 0, that or the sink's error. */
int rdb_save(const struct keyspace *keyspace, int64_t now, const struct rdb_sink *sink);
/* One value, as DUMP gives it. With RDB_UNREADABLE, *fault says more. */
MUST_CHECK int rdb_dump(struct cold *cold, const struct entry *entry, const struct rdb_sink *sink,
                        struct list_fault *fault);

#endif
