/* `listpackd --export`: writes a stopped server's data as a snapshot in Redis's format. */
#ifndef SERVER_OFFLINE_EXPORT_H
#define SERVER_OFFLINE_EXPORT_H

#include <stdbool.h>

struct command_table;

/* `argv` holds DIR, FILE, and then the settings, --salvage and --until. `add_commands` fills the
 * table of the engine that replays the AOF. On failure, reports the reason, writes no FILE and
 * returns false. Frees nothing, so the process should exit afterwards. */
bool export_snapshot(int argc, char **argv, void (*add_commands)(struct command_table *table));

#endif
