/* The forked process that writes an RDB file, for BGSAVE, an AOF rewrite or a full sync, while the
 * server keeps running. There is at most one child at a time. It only fills the file. The parent
 * renames the file and does everything else that a restart depends on. */
#ifndef SERVER_PERSIST_CHILD_H
#define SERVER_PERSIST_CHILD_H

#include "server/persist/rdb_file.h"

#include <stdint.h>
#include <sys/types.h>

struct store;

enum child_job { CHILD_NONE, CHILD_SNAPSHOT, CHILD_REWRITE, CHILD_FULL_SYNC };

/* Called in the parent when the child has ended. `error` is 0, an error code of files.h, or
 * ECANCELED after child_cancel(). */
typedef void child_callback(struct store *store, int error);

struct child {
    enum child_job job;
    pid_t pid;
    child_callback *on_done;
    int64_t started_ms;
    int64_t fork_microseconds;
    void *context; /* For use by the caller of child_start(), which sets it afterwards. */
};

/* Forks a child that writes the keyspace to `file`. Closes `file` in the parent, even on failure.
 * Returns 0 or an errno; after a failure `on_done` is not called. */
int child_start(struct store *store, enum rdb_file_kind kind, int file, child_callback *on_done);
/* Calls the child's `on_done` if the child has exited. Call it on SIGCHLD. */
void child_reap(struct store *store);
/* Kills the child, if there is one, waits for it, and calls its `on_done` with ECANCELED. */
void child_cancel(struct store *store);

#endif
