/* Implements `listpackd --preflight URL [SETTINGS]`, which checks whether listpackd can replace the
 * server at that URL and estimates the memory that its data would take. */
#ifndef SERVER_TOOLS_PREFLIGHT_PREFLIGHT_H
#define SERVER_TOOLS_PREFLIGHT_PREFLIGHT_H

struct command_table;

enum preflight_status { PREFLIGHT_CLEAR, PREFLIGHT_OBSTACLES, PREFLIGHT_FAILED };

/* Runs the check, prints the report and returns the process's exit status. `argv` holds the
 * arguments after --preflight; passwords in it are overwritten. `add_commands` must register the
 * same commands as a real server has. */
enum preflight_status preflight(int argc, char **argv,
                                void (*add_commands)(struct command_table *table));

#endif
