#include "server/persist/rdb_file.h"

#include "core/rdb/save.h"
#include "server/persist/store.h"
#include "server/system/clock.h"

#include <fcntl.h>
#include <unistd.h>

/* A string of over 1/COMPRESSED_SHARE of the memory is saved uncompressed. */
enum { WRITE_BACK_EVERY = 4 << 20, COMPRESSED_SHARE = 64 };

struct output {
    struct store *store;
    int file;
    bool is_durable;
    uint64_t size, written_back;
};

/* Starts writeback every few megabytes, so that the disk works in parallel and the final fsync has
 * little left to do. */
static int append(void *context, const void *data, size_t size)
{
    struct output *out = context;
    int error = files_write(out->file, data, size);
    out->size += size;
    if (out->is_durable && out->size - out->written_back >= WRITE_BACK_EVERY) {
        sync_file_range(out->file, (off_t)out->written_back, 0, SYNC_FILE_RANGE_WRITE);
        out->written_back = out->size;
    }
    return out->store->engine->loading && !loading_attend(out->store) ? ECANCELED : error;
}

int rdb_file_write(struct store *store, int file, enum rdb_file_kind kind)
{
    struct output out = {store, file,
                         .is_durable = kind != RDB_FILE_FULL_SYNC && kind != RDB_FILE_NATIVE_SYNC};
    const struct kept_scripts *scripts = &store->engine->kept_scripts;
    const struct kept_libraries *libraries = &store->engine->kept_libraries;
    struct buffer library_texts = kept_libraries_texts(libraries);
    struct rdb_sink sink = {append,
                            &out,
                            store->config->rdbcompression,
                            store->engine->settings.machine_memory / COMPRESSED_SHARE,
                            .is_native = kind == RDB_FILE_BASE || kind == RDB_FILE_NATIVE_SYNC,
                            .scripts = (const void *)scripts->texts.data,
                            .script_count = scripts->by_sha.count,
                            .libraries = (const void *)library_texts.data,
                            .library_count = libraries->by_name.count};
    if (kind != RDB_FILE_DATA_ONLY && kind != RDB_FILE_BASE)
        sink.position = store->position(store);
    int error = kind == RDB_FILE_BASE ? spill_base_sync_file(store, &sink.spill_file) : 0;
    if (!error)
        error = rdb_save(&store->engine->keyspace, clock_ms(), &sink);
    buffer_free(&library_texts);
    return error || !out.is_durable ? error : fsync(file) == 0 ? 0 : errno;
}
