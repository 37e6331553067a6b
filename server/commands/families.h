/* Registers the commands that depend only on the engine. Commands that need sockets, files or the
 * configuration are in server/admin/. */
#ifndef SERVER_COMMANDS_FAMILIES_H
#define SERVER_COMMANDS_FAMILIES_H

#include "server/engine/table/command.h"

/* Adds every command family in server/commands/ to the table. Call this before any command runs. */
void families_add(struct command_table *table);

#endif
