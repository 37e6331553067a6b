#include "server/config/automatic.h"

enum {
    PROGRAM_BYTES = 12 << 20, /* Set apart before the percentages apply. */
    /* Below half, so that a background save has room to copy every page. */
    TARGET_PERCENT = 40,
    /* The rest is for requests, replies, caches and the workers' room. */
    MAXMEMORY_PERCENT = 75,
};

uint64_t config_spill_max(const struct config *config)
{
    if (config->spill_max != CONFIG_AUTO)
        return (uint64_t)config->spill_max;
    return config->maxmemory == CONFIG_AUTO && config_keeps_files(config) ? INT64_MAX : 0;
}

struct memory_limits config_memory_limits(const struct config *config, size_t memory)
{
    if (config->maxmemory != CONFIG_AUTO)
        return (struct memory_limits){(size_t)config->maxmemory};
    size_t percent = (memory - MIN(PROGRAM_BYTES, memory / 2)) / 100;
    return (struct memory_limits){percent * MAXMEMORY_PERCENT,
                                  config_spill_max(config) > 0 ? percent * TARGET_PERCENT : 0};
}

void config_keep_aof_choice(struct config *next, const struct config *running)
{
    if (next->appendonly == CONFIG_AUTO && config_keeps_aof(next) != config_keeps_aof(running))
        next->appendonly = config_keeps_aof(running);
}
