#include "server/persist/child.h"

#include "core/rdb/save.h"
#include "server/persist/files.h"
#include "server/persist/store.h"
#include "server/system/clock.h"

#include <limits.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MOST_FILES_TRIED = 1 << 20 };

static bool close_between(int first, int last)
{
    return first > last || syscall(SYS_close_range, first, last, 0) == 0;
}

/* Closes every descriptor except the standard three, `low` and `high`. This matters most for
 * sockets, which must close when the parent closes them or dies. */
static void close_all_but(int low, int high)
{
    if (close_between(STDERR_FILENO + 1, low - 1) && close_between(low + 1, high - 1) &&
        close_between(high + 1, INT_MAX))
        return;
    /* The kernel lacks close_range(). Limit the loop, because a container may allow a billion
     * descriptors, and trying them all would take minutes. */
    for (int file = (int)MIN(sysconf(_SC_OPEN_MAX), MOST_FILES_TRIED); --file > STDERR_FILENO;)
        if (file != low && file != high)
            close(file);
}

_Noreturn static void run(struct store *store, enum rdb_file_kind kind, pid_t parent, int file,
                          const sigset_t *mask)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() != parent)
        _exit(EINTR);
    int spill = store->spill.file < 0 ? file : store->spill.file;
    close_all_but(MIN(file, spill), MAX(file, spill));
    /* libuv's handlers would forward a signal to the parent's event loop. */
    signal(SIGTERM, SIG_DFL);
    signal(SIGINT, SIG_DFL);
    sigprocmask(SIG_SETMASK, mask, NULL);
    _exit(rdb_file_write(store, file, kind));
}

int child_start(struct store *store, enum rdb_file_kind kind, int file, child_callback *on_done)
{
    enum child_job job = kind == RDB_FILE_SNAPSHOT ? CHILD_SNAPSHOT
                         : kind == RDB_FILE_BASE   ? CHILD_REWRITE
                                                   : CHILD_FULL_SYNC;
    sigset_t all, mask;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, &mask);
    int64_t before = clock_ns();
    pid_t parent = getpid(), pid = fork();
    int error = errno;
    if (pid == 0)
        run(store, kind, parent, file, &mask);
    sigprocmask(SIG_SETMASK, &mask, NULL);
    close(file);
    if (pid < 0)
        return error;
    store->child =
        (struct child){job, pid, on_done, before / NS_PER_MS, (clock_ns() - before) / NS_PER_US};
    latency_record(store->engine, LATENCY_FORK, store->child.fork_microseconds * NS_PER_US);
    return 0;
}

static void finish(struct store *store, int error)
{
    store->child.job = CHILD_NONE;
    store->spill.failed_in_children += error == RDB_UNREADABLE;
    store->child.on_done(store, error);
}

void child_reap(struct store *store)
{
    int status;
    if (store->child.job != CHILD_NONE && waitpid(store->child.pid, &status, WNOHANG) > 0)
        finish(store, WIFEXITED(status) ? WEXITSTATUS(status) : FILES_WRITER_KILLED);
}

void child_cancel(struct store *store)
{
    if (store->child.job == CHILD_NONE)
        return;
    kill(store->child.pid, SIGKILL);
    while (waitpid(store->child.pid, NULL, 0) < 0 && errno == EINTR)
        continue;
    finish(store, ECANCELED);
}
