/* The forked process that writes a snapshot while the server goes on. There is at most one.
 * It only fills a file: naming that, and all else that a restart depends on, is
 * the parent's job. */
#ifndef SERVER_PERSIST_CHILD_H
#define SERVER_PERSIST_CHILD_H

#include <stdint.h>
#include <sys/types.h>

struct store;

enum child_job { CHILD_NONE, CHILD_SNAPSHOT, CHILD_REWRITE, CHILD_COPY };

/* `error` is 0, an error of files.h, or ECANCELED after child_cancel(). */
typedef void child_callback(struct store *store, int error);

struct child {
    enum child_job job;
    pid_t pid;
    child_callback *on_done;
    int64_t started_ms;
    int64_t fork_microseconds;
    void *context; /* For whoever has started it. */
};

/* Start writing the keyspace to `file`, which is closed here. Gives 0 or an errno. */
int child_start(struct store *store, enum child_job job, int file, child_callback *on_done);
/* Call on SIGCHLD. */
void child_reap(struct store *store);
/* End the child, if there is one, and wait for that. */
void child_cancel(struct store *store);

#endif
