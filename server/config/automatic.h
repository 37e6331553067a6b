/* What the settings that may be "auto" come to. A value that someone has written means what it
 * means in Redis. */
#ifndef SERVER_CONFIG_AUTOMATIC_H
#define SERVER_CONFIG_AUTOMATIC_H

#include "server/config/config.h"

/* `save ""` is how people ask Redis for no files, so by itself it turns the AOF off too. */
static inline bool config_keeps_aof(const struct config *config)
{
    return config->appendonly == CONFIG_AUTO ? *config->save != '\0' : config->appendonly != 0;
}

/* Returns whether the server writes data files by itself: the AOF, or snapshots. */
static inline bool config_keeps_files(const struct config *config)
{
    return config_keeps_aof(config) || *config->save;
}

/* Returns the most bytes that may be spilled. INT64_MAX leaves it to the disk's reserve. */
uint64_t config_spill_max(const struct config *config);

/* Both are limits on the memory that counts towards `maxmemory`. */
struct memory_limits {
    size_t maxmemory; /* Writes are refused above this. 0 for no limit. */
    size_t target;    /* Cold data is spilled to stay below this. 0 for `maxmemory`. */
};

/* Returns the limits for a container or machine that has `memory` bytes. */
struct memory_limits config_memory_limits(const struct config *config, size_t memory);

/* Call before `next` replaces the running server's settings. If `appendonly auto` would turn the
 * AOF on or off, changes it to the yes or no that keeps the AOF as it is. */
void config_keep_aof_choice(struct config *next, const struct config *running);

#endif
