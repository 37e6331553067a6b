#include "server/offline/check.h"

#include "core/base/mem.h"
#include "server/offline/summary.h"
#include "server/offline/unreadable.h"
#include "server/persist/recovery/remedy.h"
#include "server/system/log.h"
#include "server/system/signals.h"

#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

/* Prefers /var/tmp to /tmp, which is often in memory. Returns NULL if none is writable. */
static const char *find_scratch_dir(char path[PATH_MAX])
{
    const char *const choices[] = {getenv("TMPDIR"), "/var/tmp", "/tmp"};
    for (size_t i = 0; i < COUNT_OF(choices); i++)
        if (choices[i] && realpath(choices[i], path) && access(path, W_OK) == 0)
            return path;
    return NULL;
}

static bool report_if_stopped(void)
{
    return signals_stop_is_pending() && !log_fatal("the check was stopped by a signal");
}

bool check_files(int argc, char **argv, void (*add_commands)(struct command_table *table))
{
    if (argc < 1 || argv[0][0] == '-')
        return log_fatal("usage: listpackd --check PATH [redis.conf] [--SETTING VALUE ...]");
    char path[PATH_MAX];
    const char *scratch_dir = find_scratch_dir(path);
    struct offline *offline = mem_alloc_zeroed(sizeof *offline);
    if (!offline_configure(offline, argv[0], argc - 1, argv + 1))
        return false;
    offline->until = INT64_MAX; /* Loads everything, and finds how far back the files go. */
    if (!offline_load(offline, scratch_dir, add_commands)) {
        report_if_stopped();
        return false;
    }
    summary_print(&offline->store);
    size_t losses = unreadable_remove(offline, UNREADABLE_LABEL);
    fflush(stdout);
    if (report_if_stopped())
        return false;
    if (losses > 0) {
        log_fatal("a server would start, but could not read the data listed above");
        return remedy_salvage(&offline->store,
                              offline->is_snapshot_only ? offline->config.dbfilename : NULL);
    }
    if (offline->store.loading.left_out_bytes > 0)
        return log_fatal("a server would start, but without the torn tail named above");
    if (offline->store.loading.has_broken_write)
        return log_fatal("a server would start, but a write is not as it was made");
    puts("OK: a server would start with everything");
    return true;
}
