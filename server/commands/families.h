/* The commands that need nothing but the engine. */
#ifndef SERVER_COMMANDS_FAMILIES_H
#define SERVER_COMMANDS_FAMILIES_H

#include "server/engine/command.h"

void families_add(struct command_table *table);

#endif
