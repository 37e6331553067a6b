/* Loads native files, and RDB files and DUMP payloads of any version, as long as they hold only
 * types and features that listpackd supports. All input is untrusted: allocations are bounded by
 * the bytes that are really there, never by a length that the input claims. */
#ifndef CORE_RDB_LOAD_H
#define CORE_RDB_LOAD_H

#include "core/keyspace/db.h"
#include "core/rdb/position.h"
#include "core/rdb/spill_file.h"

/* Something invalid that loading has stepped over. */
struct rdb_flaw {
    const char *cause;
    uint64_t offset; /* Where it ends. */
    enum { RDB_FLAW_IN_KEY, RDB_FLAW_IN_PART, RDB_FLAW_IN_OTHER_RECORD } place;
    struct slice key;
    /* For a part (a list's node, a field or a member): how many items were kept before it. */
    uint64_t items_before;
    int db;
};

struct rdb_source {
    /* Reads exactly `size` bytes at `offset`, or returns false. Reads are sequential. */
    bool (*read)(void *context, uint64_t offset, void *bytes, size_t size);
    void *context;
    uint64_t size;
    /* Called for each Lua script in the file, with `scripts` as its context. May be NULL. */
    void (*take_script)(struct slice text, void *scripts);
    void *scripts;
    /* Called if a native file refers to a spill file, to give the keyspace that file. Returns
     * NULL, or why it cannot. If this is NULL, such a file is refused. */
    const char *(*use_spill_file)(void *context, struct rdb_spill_file file);
    /* If not NULL, a string whose contents are invalid does not end the load. The part or key that
     * has it is left out, and this is called. That trusts the string's length, which may be the
     * very damage, so first see that rdb_check() reaches the file's end in this way. */
    void (*note_flaw)(void *context, const struct rdb_flaw *flaw);
    /* Called for each library of functions, with `libraries` as its context. Returns whether the
     * library is valid. May be NULL. */
    bool (*take_library)(struct slice text, void *libraries);
    void *libraries;
};

struct rdb_result {
    const char *error; /* NULL if everything was loaded. */
    uint64_t offset;   /* The offset of the error, or else of the first byte after the snapshot. */
    /* The start of the key that failed to load, if any. Binary, with `key_length` bytes. */
    char key[64];
    size_t key_length;
    /* The number of keys in the file, including expired ones. */
    uint64_t keys;
    uint64_t missing_db; /* If not 0, the error is that the keyspace lacks this database. */
    /* The file's replication position. Its `db` may be set even if it has no `id`, and may be out
     * of range. */
    struct position position;
};

/* Returns a source that reads from a slice. The slice and its bytes must outlive the source. */
struct rdb_source rdb_source_of(struct slice *bytes);

/* Whether a file that starts with these bytes claims to be a snapshot. */
bool rdb_has_magic(struct slice start);
/* Returns when the snapshot that starts with these bytes was begun, in Unix milliseconds but
 * rounded down to a second. Returns 0 if the bytes do not say. */
int64_t rdb_creation_ms(struct slice start);

/* Adds a file's keys to the keyspace, except those that have expired by `now`. If the file has a
 * replication position, expired keys are loaded too, since replicas keep them until they are sent a
 * DEL. After an error, some keys may have been added. */
struct rdb_result rdb_load(struct keyspace *keyspace, const struct rdb_source *source, int64_t now);

/* The error for a file that was read to its end, but has changed somewhere. */
extern const char rdb_wrong_checksum[];

/* Validates a file: accepts and counts what rdb_load() would for an empty keyspace, but adds no
 * keys. It builds no value. It holds one name, member or listpack at a time, the names of one
 * stream's groups and consumers, and a hash of each key and of each item of one collection (see
 * seen.h). */
struct rdb_result rdb_check(struct keyspace *keyspace, const struct rdb_source *source);

/* Whether a DUMP payload has a known version and the right checksum. */
bool rdb_payload_is_intact(struct slice payload);
/* Decodes a DUMP payload, which must pass rdb_payload_is_intact(), into a new entry called `name`.
 * The caller owns the entry. Returns NULL and sets *error if the value is damaged, empty or
 * unsupported. The error is `rdb_no_room` if it would take over `room` bytes of memory. */
struct entry *rdb_restore(struct slice payload, struct slice name, const struct keyspace *keyspace,
                          size_t room, const char **error);
/* Passes each library of a FUNCTION DUMP payload, which must pass rdb_payload_is_intact(), to
 * `take`, until that returns false. Returns NULL or an error, which is `rdb_no_room` if the sources
 * total over `room` bytes. */
const char *rdb_restore_libraries(struct slice payload, size_t room,
                                  bool (*take)(struct slice text, void *context), void *context);
extern const char rdb_no_room[];

#endif
