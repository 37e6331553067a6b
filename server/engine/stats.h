/* The figures behind INFO that belong to no other module. CONFIG RESETSTAT zeroes them. */
#ifndef SERVER_ENGINE_STATS_H
#define SERVER_ENGINE_STATS_H

#include <stddef.h>
#include <stdint.h>

struct engine;

struct stats {
    uint64_t connections_received, connections_rejected;
    uint64_t bytes_in, bytes_out;
    uint64_t keyspace_hits, keyspace_misses, expired_keys, error_replies;
    uint64_t commands_per_second, sampled_commands, sampled_ms;
    size_t peak_memory;
};

uint64_t stats_commands(const struct engine *engine);
/* Call about once a second. */
void stats_sample(struct engine *engine);
void stats_reset(struct engine *engine);

#endif
