/* The server: its parts, wired together, and its event loop. Each iteration does this:
 *
 *     read and run commands -> run clients that had to wait -> do background upkeep
 *         -> write the AOF -> feed the replicas -> send the replies that those allow
 */
#ifndef SERVER_SERVER_H
#define SERVER_SERVER_H

#include "server/engine/upkeep.h"
#include "server/memory_guard.h"
#include "server/net/secure.h"
#include "server/replication/replication.h"

struct server {
    uv_loop_t loop; /* loop.data points to the server. */
    /* Only `config_at_start` has the `user` and `rename-command` lines. */
    struct config config, config_at_start;
    /* The settings and the users as of the last CONFIG REWRITE, or else of the start. */
    struct config saved_config;
    struct users saved_users;
    /* The names of the users that ACL SETUSER or DELUSER has touched since then. */
    struct users unsaved_users;
    char *config_path;
    bool tells_systemd; /* Readiness and shutdown are reported to systemd. */
    struct engine engine;
    struct listeners listeners;
    struct secure_contexts tls;
    struct store store;
    struct replication replication;

    uv_prepare_t before_poll;
    /* Keeps the event loop from blocking while there is work that no event will announce. */
    uv_idle_t no_sleep;
    uv_timer_t tick;
    /* Wakes the event loop when a waiter or a pause times out, or replication has work due. */
    uv_timer_t alarm;
    uv_signal_t signals[3];
    uint64_t ticks;
    struct memory_guard guard;
    struct upkeep upkeep;
    int64_t started_ms;
    /* During shutdown, when to stop waiting for replicas, by the event loop's clock. */
    uint64_t stop_by_ms;
    uint64_t offset_at_stop; /* The replication offset in the shutdown's bookmark. */
    uint8_t run_id[20];

    struct connections connections;
};

static inline struct server *server_of(const struct engine *engine)
{
    return CONTAINER_OF(engine, struct server, engine);
}

/* Adds every command to an empty table. */
void server_add_commands(struct command_table *commands);

/* Starts listening and loads the data, as server->config specifies. On failure returns false. The
 * reason has then been reported, unless the server was told to stop. */
bool server_start(struct server *server);
/* Runs the event loop until the server is stopped. */
void server_run(struct server *server);
void server_free(struct server *server);

/* Writes the AOF and perhaps a snapshot, and stops the server at the end of this event loop
 * iteration. `options` are those of config/shutdown_options.h. If the data cannot be stored,
 * returns false and the server keeps running, except with SHUTDOWN_FORCE. */
bool server_stop(struct server *server, unsigned options);
/* Closes everything, except replicas that have yet to catch up and the clients that wait for them.
 * Once the server has stopped, call it in each event loop iteration. It ends the event loop when
 * they are done or `stop_by_ms` is reached. */
void server_wind_down(struct server *server);

/* Loads the certificates and keys that the settings in `next` need, and uses them for new
 * connections. On failure, keeps the old ones and returns false with the reason in `error`. */
bool server_load_tls(struct server *server, const struct config *next, struct buffer *error);
/* Replaces the settings with `next`, taking ownership of its contents, and applies them. */
void server_replace_config(struct server *server, const struct config *next);
/* Records that the configuration file now holds `saved`, and the current users. Takes ownership of
 * the contents of `saved`. */
void server_note_saved(struct server *server, const struct config *saved);
/* Makes the server a replica of "host port", or with "no one" a primary. Only a malformed
 * `primary` makes it return false, with the reason in `error`. Whatever else is wrong must keep
 * just the link down, or a failover would leave two primaries. */
bool server_set_primary(struct server *server, struct slice primary, struct buffer *error);

#endif
