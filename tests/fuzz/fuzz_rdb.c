/* Fuzzes the RDB loader. Whatever passes rdb_check() must load, and whatever loads must save to a
 * file that loads again. */
#include "fuzz.h"

#include "core/cold/policy.h"
#include "core/rdb/format.h"
#include "core/rdb/load.h"
#include "core/rdb/save.h"
#include "proto/buffer.h"
#include "server/engine/kept_libraries.h"

static void read_backwards(struct entry *entry, void *context)
{
    (void)context;
    if (entry->type != ENTRY_STREAM)
        return;
    struct stream *stream = entry_box(entry);
    struct stream_reader reader;
    size_t count = 0;
    for (stream_read(stream, stream_from(STREAM_ID_MAX, false), &reader); stream_next(&reader);)
        count++;
    assert(count == stream_length(stream));
    stream_trim(stream, &(struct stream_trim){.length = count / 2});
}

/* Loads `bytes`, and saves the result to `saved` unless that is NULL. Saves even after an error,
 * since the usual error is only a wrong checksum. */
static bool load(struct slice bytes, struct buffer *saved)
{
    struct keyspace keyspace;
    keyspace_init(&keyspace, 4);
    keyspace_limit_lists(&keyspace, 5);
    keyspace.cold->block_bytes = 64;
    for (int type = 0; type < ENTRY_TYPES; type++)
        keyspace.map_limits[type] =
            (struct map_limits){4, 16, type == ENTRY_SET ? NULL : keyspace.cold};
    cold_set_eagerness(keyspace.cold, COLD_COMPRESS_ALL);
    struct rdb_source source = rdb_source_of(&bytes);
    struct rdb_result checked = rdb_check(&keyspace, &source);
    struct rdb_result result = rdb_load(&keyspace, &source, 0);
    bool loaded = !result.error;
    assert(checked.error || (loaded && checked.keys == result.keys));
    for (int db = 0; db < keyspace.db_count; db++)
        table_each(&keyspace.dbs[db].keys.table, read_backwards, NULL);
    if (saved)
        rdb_save(&keyspace, 0, &(struct rdb_sink){buffer_write, saved, false});
    keyspace_free(&keyspace);
    return loaded;
}

/* Reads the libraries of functions in the input, as a snapshot and as a FUNCTION DUMP payload. */
static void read_libraries(struct slice bytes)
{
    struct keyspace keyspace;
    struct kept_libraries libraries = {0};
    struct rdb_source source = rdb_source_of(&bytes);
    source.take_library = kept_libraries_collect;
    source.libraries = &libraries;
    keyspace_init(&keyspace, 2);
    rdb_check(&keyspace, &source);
    keyspace_free(&keyspace);
    if (bytes.length >= RDB_PAYLOAD_FOOTER)
        rdb_restore_libraries(bytes, 1 << 20, kept_libraries_collect, &libraries);
    kept_libraries_clear(&libraries);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct buffer saved = {0};
    load((struct slice){(const char *)data, size}, &saved);
    bool loaded = load((struct slice){saved.data, saved.length}, NULL);
    assert(loaded);
    buffer_free(&saved);
    read_libraries((struct slice){(const char *)data, size});
    return 0;
}
