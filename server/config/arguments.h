/* Loads settings from the command line, in every form that redis-server accepts, and the password
 * from the environment. */
#ifndef SERVER_CONFIG_ARGUMENTS_H
#define SERVER_CONFIG_ARGUMENTS_H

#include "server/config/load.h"

#include <stdio.h>

/* Applies the arguments, checks the resulting settings, and loads the password. `argv` does not
 * include the program's name. Returns false on failure, with the reason in loader->error.
 *
 * Arguments apply from left to right, except that a final "-" (standard input) is read before the
 * flags that come just before it. A password in the environment overrides one in a configuration
 * file, but not one in a flag. */
bool config_load_arguments(struct config_loader *loader, int argc, char *const *argv);
/* Overwrites the passwords in the arguments with stars, so that the process list does not show
 * them. The arguments remain valid, because the health check loads its settings from them. */
void config_hide_passwords(int argc, char *const *argv);

/* Finds a tool's command line behind a server's arguments, which is where an image's entry point
 * puts it: `listpackd --dir /data listpackd --check PATH`. Returns the index of the program name
 * that starts it, or 0 if there is none. `argv` includes the program's own name. */
int config_find_tool(int argc, char *const *argv);

/* Prints the text of --help: the usage, and every setting with its default. */
void config_print_help(FILE *to);

#endif
