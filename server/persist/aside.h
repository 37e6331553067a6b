/* Setting aside the data files that the server has not loaded, so that it never overwrites them.
 * They get names that start with "set-aside-<UTC time>-", which the server log reports. Nothing
 * reads or deletes them afterwards.
 *
 * Each function does nothing if there is no such file. Those that can fail return 0 or an error
 * code of files.h. */
#ifndef SERVER_PERSIST_ASIDE_H
#define SERVER_PERSIST_ASIDE_H

#include <stdbool.h>

struct store;

/* Sets aside a snapshot that the start has passed over, or that someone has put there since. Set
 * `is_being_replaced` if the next step renames a new snapshot over it. The file then keeps its
 * usual name too, if there are hard links, so that a crash in between leaves a snapshot. */
int aside_snapshot(struct store *store, bool is_being_replaced);
/* Sets aside the AOF in the open AOF directory, unless its manifest has been read. */
int aside_unloaded_aof(struct store *store);
/* Sets aside a single-file AOF from before Redis 7, so that no later start loads it. Call it once
 * the AOF directory has newer data. */
void aside_single_file_aof(struct store *store);

#endif
