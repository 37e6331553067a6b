/* Writing the engine's data to a file in the RDB format. */
#ifndef SERVER_PERSIST_RDB_FILE_H
#define SERVER_PERSIST_RDB_FILE_H

struct store;

enum rdb_file_kind {
    RDB_FILE_SNAPSHOT,  /* With the replication position, so no write may be under way. */
    RDB_FILE_DATA_ONLY, /* Without it. */
    RDB_FILE_FULL_SYNC, /* Only replicas read it, so it is not synced to disk. */
};

/* Gives 0 or an error of files.h: ECANCELED if the server is told to stop while it loads. */
int rdb_file_write(struct store *store, int file, enum rdb_file_kind kind);

#endif
