#include "server/persist/aside.h"

#include "server/persist/store.h"
#include "server/system/log.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

static bool is_file(const struct store *store, const char *name)
{
    struct stat status;
    return fstatat(store->dir, name, &status, 0) == 0 && S_ISREG(status.st_mode);
}

/* Gives a file in the data directory a new name, in addition to its own if `may_link`. */
static int set_aside(struct store *store, const char *name, bool may_link)
{
    char aside[FILES_NAME_SIZE];
    files_dated(store->dir, FILES_SET_ASIDE, name, aside);
    bool is_linked = may_link && linkat(store->dir, name, store->dir, aside, 0) == 0;
    int error = is_linked ? 0 : files_rename(store->loop, store->dir, name, aside);
    if (error || (error = files_sync_dir(store->dir)))
        log_write(LOG_WARNING, "Cannot set %s aside: %s", name, files_explain(error));
    else
        log_write(LOG_WARNING, "%s is not in use, and is kept as %s until you delete it", name,
                  aside);
    return error;
}

int aside_snapshot(struct store *store, bool is_being_replaced)
{
    struct snapshots *snapshots = &store->snapshots;
    const char *name = store->config->dbfilename;
    if (!is_file(store, name) || !(snapshots->is_passed_over || snapshots_is_foreign(store)))
        return 0;
    int error = set_aside(store, name, is_being_replaced);
    if (error)
        return error;
    snapshots->is_passed_over = false;
    snapshots->id = pairing_examine(store->dir, name).id;
    return 0;
}

int aside_unloaded_aof(struct store *store)
{
    char folder[FILES_NAME_SIZE];
    int error = aof_dir_set_aside(&store->aof.dir, store->spill.base.number, folder);
    if (!error && *folder)
        log_write(LOG_WARNING, "The AOF that was not loaded is kept in %s/%s until you delete it",
                  store->config->appenddirname, folder);
    return error;
}

void aside_single_file_aof(struct store *store)
{
    if (is_file(store, store->aof.name))
        set_aside(store, store->aof.name, false);
}
