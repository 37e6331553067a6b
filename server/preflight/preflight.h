/* listpackd --preflight URL [SETTINGS]: can listpackd take the place of that server? */
#ifndef SERVER_PREFLIGHT_PREFLIGHT_H
#define SERVER_PREFLIGHT_PREFLIGHT_H

struct command_table;

enum preflight_status { PREFLIGHT_CLEAR, PREFLIGHT_OBSTACLES, PREFLIGHT_FAILED };

/* The arguments are those after the flag. `add_commands` fills a table as a server does. Gives the
 * exit status. */
enum preflight_status preflight(int argc, char **argv,
                                void (*add_commands)(struct command_table *table));

#endif
