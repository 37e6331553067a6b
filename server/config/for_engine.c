#include "server/config/for_engine.h"

#include "server/system/machine.h"

struct engine_settings config_for_engine(const struct config *config)
{
    return (struct engine_settings){
        .maxmemory = (size_t)config->maxmemory,
        .longest_string = (size_t)config->proto_max_bulk_len,
        .denials_kept = (size_t)config->acllog_max_len,
        .slowlog_slower_than = config->slowlog_slower_than,
        .slowlog_max_len = (size_t)config->slowlog_max_len,
        .latency_threshold_ms = config->latency_threshold,
        .tracks_durations = config->latency_tracking,
        .scripts = config->enable_scripts,
        .script_memory = (size_t)config->lua_max_memory,
        .script_busy_ms = config->busy_reply_threshold,
        .compress_dumps = config->rdbcompression,
        .needs_snapshots = *config->save && config->stop_writes_on_bgsave_error,
        .list_max_listpack_size = config->list_max_listpack_size,
        .compresses = config->compression,
        .spills = config->spill_max > 0,
        .uncompressed_chunks = (size_t)config->list_compress_depth,
        .machine_memory = machine_memory(),
        .hash = config->hash,
        .set = config->set,
        .zset = config->zset,
        .stream = config->stream,
        .most_sparse_hll_bytes = (size_t)config->hll_sparse_max_bytes,
    };
}
