/* `listpackd --check`: verifies a snapshot or a stopped server's directory, and describes it. */
#ifndef SERVER_OFFLINE_CHECK_H
#define SERVER_OFFLINE_CHECK_H

#include <stdbool.h>

struct command_table;

/* `argv` holds PATH and then the settings. Returns whether a server would start with all of the
 * data, and could read it. If not, reports where the damage is. Frees nothing, so the process
 * should exit afterwards. */
bool check_files(int argc, char **argv, void (*add_commands)(struct command_table *table));

#endif
