/* Finds obstacles to a migration: features that the remote server uses, according to its INFO and
 * settings, and that listpackd lacks. */
#ifndef SERVER_TOOLS_PREFLIGHT_OBSTACLES_H
#define SERVER_TOOLS_PREFLIGHT_OBSTACLES_H

#include "server/engine/table/command.h"
#include "server/tools/preflight/report.h"
#include "server/tools/remote.h"

/* Adds the obstacles, and whatever could not be checked, to `report`. `info` is the reply to INFO
 * ALL. `ours` and `config` are the commands and settings that listpackd would run with. */
void obstacles_find(struct remote *remote, struct slice info, const struct command_table *ours,
                    const struct config *config, struct report *report);

#endif
