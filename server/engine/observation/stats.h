/* The counters for INFO that belong to no other module. CONFIG RESETSTAT zeroes them. */
#ifndef SERVER_ENGINE_OBSERVATION_STATS_H
#define SERVER_ENGINE_OBSERVATION_STATS_H

#include "core/base/slice.h"

#include <stdint.h>

struct engine;

enum { STATS_CODE_SIZE = 32, STATS_MOST_CODES = 128 };

struct error_count {
    char code[STATS_CODE_SIZE];
    uint64_t count;
};

struct stats {
    /* `connections_overflowed` counts the clients closed for passing an output buffer limit. */
    uint64_t connections_received, connections_rejected, connections_overflowed;
    uint64_t bytes_in, bytes_out;
    uint64_t keyspace_hits, keyspace_misses, expired_keys, evicted_keys, error_replies;
    uint64_t jobs_returned, jobs_dropped; /* See returns.h. */
    uint64_t sync_full, sync_partial_ok, sync_partial_err;
    uint64_t delayed_fsyncs; /* Background fsyncs of the AOF that took over 2 seconds. */
    uint64_t commands_per_second, sampled_commands, sampled_ms;
    size_t peak_memory;
    size_t code_count;
    /* Sorted by code. The number of codes is capped because scripts can invent them. */
    struct error_count errors[STATS_MOST_CODES];
};

/* Counts an error reply. Also counts it under its code, unless the code is new and the table is
 * full. */
void stats_count_error(struct stats *stats, struct slice error);
/* Returns the total number of calls of all commands. */
uint64_t stats_commands(const struct engine *engine);
/* Updates `commands_per_second`. Call it about once a second. */
void stats_sample(struct engine *engine);
void stats_reset(struct engine *engine);

#endif
