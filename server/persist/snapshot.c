#include "server/persist/snapshot.h"

#include "server/persist/files.h"
#include "server/server.h"
#include "server/system/clock.h"
#include "server/system/log.h"

#include <stdlib.h>
#include <unistd.h>

enum { RETRY_MS = 2000 };

static int create(struct server *server, int *file)
{
    char temporary[FILES_NAME_SIZE];
    server->snapshots.changes_at_fork = server->engine.changes;
    if (!files_lock(server->dir, server->config.dbfilename))
        return FILES_IN_USE;
    return files_create(server->dir, files_temporary(server->config.dbfilename, temporary), file);
}

/* Put the new file in place, unless writing it failed, and take note of the outcome. */
static int conclude(struct server *server, int error)
{
    struct snapshots *snapshots = &server->snapshots;
    const char *name = server->config.dbfilename;
    char temporary[FILES_NAME_SIZE];
    files_temporary(name, temporary);
    if (!error && !(error = files_rename(&server->loop, server->dir, temporary, name)))
        error = files_sync_dir(server->dir);
    if (error && error != FILES_IN_USE)
        files_remove(&server->loop, server->dir, temporary);
    if (error == ECANCELED)
        return error;

    server->engine.storage.snapshot_failure = error ? files_explain(error) : NULL;
    snapshots->tried_ms = clock_ms();
    if (error) {
        log_write(LOG_WARNING, "Cannot save %s: %s", name, files_explain(error));
        return error;
    }
    snapshots->changes_saved = snapshots->changes_at_fork;
    snapshots->saved_ms = snapshots->tried_ms;
    snapshots->count++;
    log_write(LOG_NOTICE, "Saved %s", name);
    return 0;
}

int snapshots_save(struct server *server)
{
    int file, error = create(server, &file);
    if (!error) {
        error = files_write_snapshot(file, &server->engine.keyspace, server->config.rdbcompression);
        close(file);
    }
    return conclude(server, error);
}

static void on_child_done(struct server *server, int error)
{
    server->snapshots.last_seconds = (clock_ms() - server->child.started_ms) / 1000;
    conclude(server, error);
}

int snapshots_save_in_background(struct server *server)
{
    server->snapshots.scheduled = false;
    int file, error = create(server, &file);
    if (!error)
        error = child_start(server, CHILD_SNAPSHOT, file, on_child_done);
    return error ? conclude(server, error) : 0;
}

static bool save_point_reached(const struct server *server, int64_t now)
{
    for (char *at = server->config.save; *at;) {
        int64_t seconds = strtoll(at, &at, 10);
        uint64_t changes = strtoull(at, &at, 10);
        if (server->engine.changes - server->snapshots.changes_saved >= changes &&
            (now - server->snapshots.saved_ms) / 1000 >= seconds)
            return true;
    }
    return false;
}

void snapshots_tick(struct server *server)
{
    const struct snapshots *snapshots = &server->snapshots;
    if (server->child.job != CHILD_NONE)
        return;
    int64_t now = clock_ms();
    bool due = server->engine.storage.snapshot_failure
                   ? *server->config.save && now - snapshots->tried_ms >= RETRY_MS
                   : save_point_reached(server, now);
    if (due || snapshots->scheduled)
        snapshots_save_in_background(server);
}

void snapshots_follow_flush(struct server *server, bool in_transaction)
{
    if (server->child.job == CHILD_SNAPSHOT)
        child_cancel(server);
    if (*server->config.save && in_transaction)
        server->snapshots.scheduled = true; /* Now it would hold half a transaction. */
    else if (*server->config.save)
        snapshots_save(server);
}
