/* Stopping the server: storing its data, and then closing its connections and handles. */
#include "server/config/shutdown_options.h"
#include "server/engine/returns.h"
#include "server/net/delivery.h"
#include "server/server.h"
#include "server/system/background.h"
#include "server/system/log.h"
#include "server/system/systemd.h"

/* Puts back the jobs that will not reach their workers, so that they are saved with the rest. A
 * pause does not hold this up. */
static void recall_jobs(struct server *server)
{
    if (server->engine.busy_script)
        return;
    aof_write(&server->store);
    deliveries_settle(&server->connections);
    while (server->engine.returns.first) {
        returns_put_back_some(&server->engine);
        journal_cut_unit(&server->engine.journal); /* SHUTDOWN's own unit ends too late. */
        aof_write(&server->store);
    }
}

bool server_stop(struct server *server, unsigned options)
{
    /* During the load at startup nothing needs saving, and the loader stops when it sees
     * `stopped`. */
    if (server->engine.starting)
        return server->engine.stopped = true;
    standing_resign(&server->replication.link);
    if (server->store.child.job != CHILD_FULL_SYNC)
        child_cancel(&server->store);
    recall_jobs(server);
    bool aof_is_stored = aof_store_everything(&server->store) || options & SHUTDOWN_NOSAVE;
    /* A backup that has been put in place for the next start stays, if the AOF has the data. */
    bool is_configured = *server->config.save && !(aof_is_current(&server->store.aof) &&
                                                   snapshots_is_foreign(&server->store));
    if (aof_is_stored && snapshots_are_resting(&server->store))
        is_configured = false;
    bool wants_snapshot =
        !server->engine.loading &&
        (options & SHUTDOWN_SAVE || (!(options & SHUTDOWN_NOSAVE) && is_configured));
    bool saved = !wants_snapshot || snapshots_save(&server->store) == 0;
    /* A snapshot that failed on an unreadable spilled block does not prevent the shutdown if the
     * AOF is on. The AOF has everything that can still be read. */
    saved |= server->engine.storage.aof_is_on && server->engine.storage.snapshot_met_bad_block;
    if (!(aof_is_stored && saved) && !(options & SHUTDOWN_FORCE)) {
        log_write(LOG_WARNING, "Not shutting down, since the data could not be saved");
        return false;
    }
    log_write(LOG_NOTICE, "Shutting down");
    if (server->tells_systemd)
        systemd_notify("STOPPING=1\nSTATUS=Shutting down");
    aof_add_bookmark(&server->store);
    server->offset_at_stop = replication_offset(&server->replication);
    server->engine.stopped = true;
    uv_update_time(&server->loop);
    uint64_t patience_ms = (uint64_t)server->config.shutdown_timeout * 1000;
    server->stop_by_ms = options & SHUTDOWN_NOW ? 0 : uv_now(&server->loop) + patience_ms;
    return true;
}

static void close_handle(uv_handle_t *handle, void *context)
{
    (void)context;
    if (!uv_is_closing(handle) && !background_owns(handle))
        uv_close(handle, NULL);
}

/* Sentinel's PING is answered until a replica could take over. If it started a failover earlier, it
 * would find no replica, and wait for twice its failover-timeout. */
static bool outlasts_stop(const struct connection *connection)
{
    const struct session *session = &connection->session;
    const struct team *team = &server_of(session->engine)->replication.sync.team;
    return connection->type == CLIENT_REPLICA || session_awaits_replicas(session) ||
           (session_is_sentinel(session) && !team->is_replica &&
            roster_count_in_sync(&team->roster) == 0);
}

void server_wind_down(struct server *server)
{
    struct replication *replication = &server->replication;
    listeners_close(&server->listeners);
    link_set_primary(&replication->link, slice_of(""), 0);
    inquests_abandon(&replication->sync.inquests);
    connections_close_all(&server->connections, outlasts_stop);
    if (replicas_close_when_sent(&replication->replicas) &&
        uv_now(&server->loop) < server->stop_by_ms)
        return;
    child_cancel(&server->store);
    if (replication_offset(replication) != server->offset_at_stop)
        aof_add_bookmark(&server->store);
    connections_close_all(&server->connections, NULL);
    uv_walk(&server->loop, close_handle, NULL);
}
