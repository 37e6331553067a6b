/* What a server's INFO and settings show that listpackd could not take over. */
#ifndef SERVER_PREFLIGHT_OBSTACLES_H
#define SERVER_PREFLIGHT_OBSTACLES_H

#include "server/engine/command.h"
#include "server/preflight/remote.h"
#include "server/preflight/report.h"

/* `info` is the text of INFO ALL. `ours` and `config` are what listpackd would run with. */
void obstacles_find(struct remote *remote, struct slice info, const struct command_table *ours,
                    const struct config *config, struct report *report);

#endif
