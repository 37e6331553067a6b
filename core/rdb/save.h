/* Writes snapshots and DUMP payloads in RDB version 10, which Redis 7.0 and all later servers
 * read. Can also write snapshots in the native format (see format.h). */
#ifndef CORE_RDB_SAVE_H
#define CORE_RDB_SAVE_H

#include "core/keyspace/db.h"
#include "core/rdb/position.h"
#include "core/rdb/spill_file.h"

#include <errno.h>

/* The error for spilled data that cannot be read. No file system returns this errno, so it cannot
 * be confused with a sink's error. */
enum { RDB_UNREADABLE = ENOTRECOVERABLE };

struct rdb_sink {
    /* Writes all `size` bytes. Returns 0 or an errno. It is not called again after an error. */
    int (*write)(void *context, const void *data, size_t size);
    void *context;
    /* Whether to compress strings with LZF. */
    bool compress;
    /* If not 0, longer strings are not compressed, since that needs a buffer of their size. */
    size_t longest_compressed;
    /* rdb_dump() ignores the remaining fields. */
    bool is_native; /* Cold data is written as it is, in a format that only listpackd reads. */
    struct rdb_spill_file spill_file; /* If there is one, a native file refers to it. */
    struct position position;
    const struct slice *scripts;
    size_t script_count;
    const struct slice *libraries; /* The sources of the libraries of functions. */
    size_t library_count;
};

/* Writes a whole snapshot, with `now` (Unix milliseconds) as its creation time. Returns 0,
 * RDB_UNREADABLE or the sink's error. */
int rdb_save(const struct keyspace *keyspace, int64_t now, const struct rdb_sink *sink);
/* Writes one value as a DUMP payload. Returns 0, the sink's error, or RDB_UNREADABLE with the
 * details in *fault. */
MUST_CHECK int rdb_dump(struct cold *cold, const struct entry *entry, const struct rdb_sink *sink,
                        const struct read_fault **fault);
/* Writes the sink's `libraries` as a FUNCTION DUMP payload. Returns 0 or the sink's error. */
int rdb_dump_libraries(const struct rdb_sink *sink);

#endif
