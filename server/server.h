/* The parts, wired together, and the turn of its loop:
 *
 *     read and run commands -> let those who waited run -> tidy up
 *         -> write the log -> feed the replicas -> send the replies
 */
#ifndef SERVER_SERVER_H
#define SERVER_SERVER_H

#include "server/engine/upkeep.h"
#include "server/net/secure.h"
#include "server/replication/replication.h"

struct server {
    uv_loop_t loop; /* Its `data` is the server. */
    struct config config, config_at_start;
    char *config_path;
    bool tells_systemd;
    bool users_were_changed; /* By a command. */
    struct engine engine;
    struct listeners listeners;
    struct secure_contexts tls;
    struct store store;
    struct replication replication;

    uv_prepare_t before_poll;
    uv_idle_t no_sleep; /* Active while there is work that no event will announce. */
    uv_timer_t tick;
    uv_timer_t alarm; /* Ends the loop's sleep when a waiter, a pause or a replica is due. */
    uv_signal_t signals[3];
    uint64_t ticks;
    struct upkeep upkeep;
    int64_t started_ms;
    uint64_t stop_by_ms; /* Once stopped, it waits so long for replicas. By the loop's clock. */
    uint8_t run_id[20];

    struct connections connections;
};

static inline struct server *server_of(const struct engine *engine)
{
    return CONTAINER_OF(engine, struct server, engine);
}

enum server_save { SERVER_SAVE_IF_CONFIGURED, SERVER_SAVE, SERVER_NO_SAVE };

/* All of them, to an empty table. */
void server_add_commands(struct command_table *commands);

/* Listen and load the data, as server->config says. On false the reason has been reported,
 * unless the server was told to stop. */
bool server_start(struct server *server);
/* Serve until stopped. */
void server_run(struct server *server);
void server_free(struct server *server);

/* Store what has to be stored and stop at the end of this turn. False if that failed, in which case
 * the server goes on unless `force` is set. */
bool server_stop(struct server *server, enum server_save save, bool force);

/* Read the certificates and keys that other settings need, and use them from now on. On false the
 * old ones stay, and the reason is in `error`. */
bool server_load_tls(struct server *server, const struct config *next, struct buffer *error);
/* Take over other settings, and put them into effect. */
void server_replace_config(struct server *server, const struct config *next);
/* Follow "host port", or with "no one" become a primary. On false the reason is in `error`. */
bool server_set_primary(struct server *server, struct slice primary, struct buffer *error);

#endif
