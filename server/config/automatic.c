#include "server/config/automatic.h"

void config_keep_aof_choice(struct config *next, const struct config *running)
{
    if (next->appendonly == CONFIG_AUTO && config_keeps_aof(next) != config_keeps_aof(running) &&
        running->appendonly == CONFIG_AUTO)
        next->appendonly = config_keeps_aof(running);
}
