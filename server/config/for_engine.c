#include "server/config/for_engine.h"

#include "server/config/automatic.h"
#include "server/system/machine.h"

/* The automatic limit never evicts, since Redis without a `maxmemory` would not. */
static enum cold_eviction eviction_of(const struct config *config)
{
    if (config->maxmemory <= 0 || config->maxmemory_policy == CONFIG_NO_EVICTION)
        return COLD_EVICTS_NOTHING;
    return config->maxmemory_policy < CONFIG_FIRST_VOLATILE_POLICY ? COLD_EVICTS_ANY
                                                                   : COLD_EVICTS_EXPIRING;
}

struct engine_settings config_for_engine(const struct config *config)
{
    size_t memory = machine_memory();
    struct memory_limits limits = config_memory_limits(config, memory);
    return (struct engine_settings){
        .maxmemory = limits.maxmemory,
        .memory_target = limits.target,
        .fits_machine = config->maxmemory == CONFIG_AUTO,
        .evicts = eviction_of(config),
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
        .spills = config_spill_max(config) > 0,
        .uncompressed_chunks = (size_t)config->list_compress_depth,
        .machine_memory = memory,
        .hash = config->hash,
        .set = config->set,
        .zset = config->zset,
        .stream = config->stream,
        .most_sparse_hll_bytes = (size_t)config->hll_sparse_max_bytes,
    };
}
