/* The settings and the statistics of cold storage (see cold.h). */
#ifndef CORE_COLD_SETTINGS_H
#define CORE_COLD_SETTINGS_H

#include "core/cold/fault.h"

#include <stdbool.h>
#include <stdint.h>

/* Which cold strings may be evicted. */
enum cold_eviction { COLD_EVICTS_NOTHING, COLD_EVICTS_EXPIRING, COLD_EVICTS_ANY };

/* A string to evict, and the holder that has it. */
struct cold_victim {
    struct holder *holder;
    struct entry *entry;
};

struct cold_settings {
    bool compresses, spills;   /* `spills` needs a spill file and a `memory_limit`. */
    enum cold_eviction evicts; /* Needs a `memory_limit`. */
    size_t memory_limit;       /* The limit on mem_counted(), or 0 for no limit. */
    /* If not 0, cold data is compressed and spilled to stay below this, instead of just below the
     * limit. The memory in between is for the data that is in use or cannot be spilled. */
    size_t memory_target;
    size_t machine_memory; /* With no `memory_limit`, half of this is the target. */
    /* If not 0, no more values are fetched once they and mem_counted() together exceed this. */
    size_t most_with_fetches;
    /* How many chunks at each end of a list stay uncompressed while memory allows. 0 means 1. */
    size_t uncompressed_at_ends;
};

enum { COLD_LARGE = 256 << 10 };

struct cold_stats {
    /* Lists. `blocks`, `compressed_bytes` and `plain_bytes` include the spilled blocks. */
    size_t blocks, compressed_bytes, plain_bytes;
    size_t spilled_blocks;
    uint64_t spilled_bytes;
    uint64_t blocks_decompressed; /* How often a block has been decompressed. */

    /* The other types. A value counts as either compressed or spilled, never as both. */
    size_t compressed_values, compressed_value_bytes, spilled_values, dictionaries;
    uint64_t spilled_value_bytes;
    uint64_t value_plain_bytes; /* The uncompressed size of all compressed and spilled values. */
    uint64_t values_decompressed;

    /* How many blocks and values are larger than COLD_LARGE when uncompressed, and the size of the
     * largest that there has been since there were none. */
    size_t large_count, largest;

    size_t cache_bytes;
    /* Blocks and values that have been read from the spill file. */
    uint64_t reads, failed_reads;
    /* Total bytes that compression has been tried on. For lists, this counts only the work that is
     * done in the background. */
    uint64_t background_bytes;
    struct read_fault last_fault;
    const char *spill_obstacle; /* Why nothing can be spilled at present, or NULL. */
};

/* Test modes, in which every command has to handle cold values. See cold_set_eagerness(). */
enum cold_eagerness { COLD_AS_USUAL, COLD_COMPRESS_ALL, COLD_SPILL_ALL };

/* What a command does with the data that it reads. See stub_back_up(). */
enum cold_access {
    COLD_READS,
    COLD_WRITES,
    COLD_POPS, /* It removes elements from a list's end, and stores them nowhere. */
};

#endif
