/* Setting aside the data files that the server has not loaded, so that it never overwrites them.
 * They get names that start with "set-aside-<UTC time>-", which the server log reports. Nothing
 * reads or deletes them afterwards.
 *
 * Each function does nothing if there is no such file. Those that can fail return 0 or an error
 * code of files.h. */
#ifndef SERVER_PERSIST_ASIDE_H
#define SERVER_PERSIST_ASIDE_H

struct store;

/* Sets aside a snapshot that the start has passed over, or that someone has put there since. If the
 * file system has hard links, the file keeps its usual name too, until a save replaces it. */
int aside_snapshot(struct store *store);
/* Sets aside the AOF in the open AOF directory, unless its manifest has been read. */
int aside_unloaded_aof(struct store *store);
/* Sets aside a single-file AOF from before Redis 7, so that no later start loads it. Call it once
 * the AOF directory has newer data. */
void aside_single_file_aof(struct store *store);

#endif
