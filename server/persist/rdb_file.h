/* Writing the engine's data to a file in the RDB format. */
#ifndef SERVER_PERSIST_RDB_FILE_H
#define SERVER_PERSIST_RDB_FILE_H

struct store;

enum rdb_file_kind {
    RDB_FILE_SNAPSHOT,  /* Includes the replication position, so no write may be under way. */
    RDB_FILE_DATA_ONLY, /* Omits the replication position. */
    RDB_FILE_FULL_SYNC, /* Like a snapshot, but not fsynced: only replicas read it. */
    /* These two are in the native format (see core/rdb/format.h). */
    RDB_FILE_NATIVE_SYNC,
    RDB_FILE_BASE, /* The AOF's base, without the replication position. */
};

/* Writes the keyspace and the kept scripts and libraries to `file`, which stays open. Returns 0 or
 * an error code of files.h. Returns ECANCELED if the server is loading and is told to stop. */
int rdb_file_write(struct store *store, int file, enum rdb_file_kind kind);

#endif
