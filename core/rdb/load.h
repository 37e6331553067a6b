/* Reading RDB files and DUMP payloads of any version, as long as they hold only what we have.
 * All of it is untrusted: memory follows the bytes that are there, never a length they state. */
#ifndef CORE_RDB_LOAD_H
#define CORE_RDB_LOAD_H

#include "core/keyspace/db.h"
#include "core/rdb/position.h"

struct rdb_source {
    /* Give exactly `size` bytes, or false. It is asked for them in order. */
    bool (*read)(void *context, uint64_t offset, void *bytes, size_t size);
    void *context;
    uint64_t size;
    /* Given the text of each script in a file. May be NULL. */
    void (*take_script)(struct slice text, void *scripts);
    void *scripts;
};

struct rdb_result {
    const char *error; /* NULL if all was loaded. */
    uint64_t offset;   /* Of the fault, or else of the first byte after the snapshot. */
    char key[64];      /* The start of the key at fault, if there is one. Any bytes. */
    size_t key_length;
    uint64_t keys, items;     /* In the file. Items are as value_items() counts them. */
    struct position position; /* Its `db` may be set without an id, and may be out of range. */
};

/* A source that reads the bytes of a slice, which has to outlive it. */
struct rdb_source rdb_source_of(struct slice *bytes);

/* Whether a file that starts with these bytes claims to be a snapshot. */
bool rdb_has_magic(struct slice start);

/* Add a file's keys, except those already expired at `now`. A file with a position keeps those too,
 * since replicas have them until they are sent a DEL. After an error some keys may be there. */
struct rdb_result rdb_load(struct keyspace *keyspace, const struct rdb_source *source, int64_t now);

/* What rdb_load() would say on an empty keyspace. It adds nothing, and holds one value at a time
 * but no list. */
struct rdb_result rdb_check(struct keyspace *keyspace, const struct rdb_source *source);

/* Whether a payload has a known version and the right checksum. */
bool rdb_payload_is_intact(struct slice payload);
/* The value of an intact payload as an entry with this name. NULL if it is unusable, and *error
 * says why. */
struct entry *rdb_restore(struct slice payload, struct slice name, const struct keyspace *keyspace,
                          const char **error);

#endif
