/* The file in which a server that Sentinels watch keeps what team/memory.h describes. It lies in
 * the data directory as <dbfilename>.sentinels, and is removed when the Sentinels are retired. */
#ifndef SERVER_REPLICATION_TEAM_FILE_H
#define SERVER_REPLICATION_TEAM_FILE_H

#include "server/persist/store.h"
#include "server/team/team.h"

/* To initialize, set `store` and zero the rest. */
struct team_file {
    struct store *store;
    char name[FILES_NAME_SIZE]; /* Fixed at the start, although `dbfilename` can change. */
    struct buffer text;         /* What the file holds, or should. */
    bool has_failed;            /* The last attempt to write `text` failed. */
};

/* Gives the team what the file holds, if there is one. */
void team_file_load(struct team_file *file, struct team *team);
/* Brings the file up to date, and blocks until it is on disk. Cheap if nothing has changed. */
void team_file_save(struct team_file *file, const struct team *team);
void team_file_free(struct team_file *file);

#endif
