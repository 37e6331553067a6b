/* The command line, in every spelling that Redis takes, and the environment. */
#ifndef SERVER_CONFIG_ARGUMENTS_H
#define SERVER_CONFIG_ARGUMENTS_H

#include "server/config/load.h"

#include <stdio.h>

/* Arguments apply from left to right, except that a last "-" is read before the flags. The
 * environment's password gives way only to a flag's. */
bool config_load_arguments(struct config_loader *loader, int argc, char *const *argv);
/* Overwrite them with stars, for the process list. The health check can still load the rest. */
void config_hide_passwords(int argc, char *const *argv);

void config_print_help(FILE *to);

#endif
