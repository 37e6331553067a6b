/* The side of a server that replicas see: who they are, their full copies, and sending them the
 * history. A replica is a connection whose replies have been replaced by those bytes. */
#ifndef SERVER_REPLICATION_REPLICAS_H
#define SERVER_REPLICATION_REPLICAS_H

#include "server/net/connection.h"
#include "server/persist/store.h"
#include "server/replication/history.h"

enum replica_state {
    REPLICA_GREETING, /* So far it has only described itself. */
    REPLICA_QUEUED,   /* For a copy, while another child runs. */
    REPLICA_AWAITING_COPY,
    REPLICA_TAKING_COPY,
    REPLICA_ONLINE,
};

struct replica {
    struct connection_user user;
    struct connection *connection;
    struct replicas *all;
    struct chain_link link;
    enum replica_state state;

    char host[256]; /* Where it listens. */
    int64_t port;
    bool knows_ids; /* It has psync2. */
    bool came_by_sync, wants_only_copy, wants_no_keys;

    struct copy *copy;
    uint64_t copy_sent;
    uint64_t epoch, offset;    /* Of the history, and what it is to be sent next. */
    int64_t acked;             /* -1 until it has. */
    uint64_t sent_at_last_ack; /* What `offset` was then. */
    uint64_t
        progressed_ms; /* When an acknowledgement last showed it to advance or have everything. */
    uint64_t acked_ms, sent_ms, pushed_ms;
    bool is_stalled; /* Its socket has had no room since `sent_ms`. */
    bool is_corked;  /* The kernel may be holding back what it has been given. */
};

/* Set the first two, and leave the rest zero. */
struct replicas {
    struct store *store;
    struct history *history;
    struct chain chain; /* Those that are past greeting. */
    struct copy *making;
    bool has_heard_ack, has_begun_copy; /* For the caller to reset. */
};

#define REPLICAS_AT_REST INT64_MAX

/* The record of a connection, made now if it has none. */
struct replica *replicas_record(struct replicas *all, struct connection *connection);
/* Send it the history from an offset on. */
void replica_continue(struct replica *replica, uint64_t offset);
/* Or a full copy first. */
void replica_start_over(struct replica *replica);
void replica_note_ack(struct replica *replica, int64_t offset);

/* Start a full sync if one is wanted, and send what the sockets take. The history must be up to
 * date, having grown by `new_bytes` since replicas were last fed, and no unit may be under way.
 * Gives the milliseconds after which to call again, or REPLICAS_AT_REST.
 *
 * The kernel gets every write at once, so that none is lost with this process. But unless it is
 * `urgent`, the kernel sends a packet that is not full only once a millisecond. */
int64_t replicas_feed(struct replicas *all, uint64_t new_bytes, bool urgent);
/* Only the sending, which is also safe while a unit is under way. */
void replicas_send_owed(struct replicas *all, uint64_t new_bytes);
/* The least offset that any has yet to be sent, or the history's end. */
uint64_t replicas_least_offset(const struct replicas *all);
/* For a shutdown: close each once it has all. True while any has not left. */
bool replicas_let_go(struct replicas *all);

/* How many are online, have acknowledged an offset, and have made progress within some seconds. */
size_t replicas_count(const struct replicas *all, int64_t offset, int64_t seconds);
bool replicas_any_follows(const struct replicas *all);

/* One that is on its way out stays in the chain for a moment. */
static inline bool replica_is_attached(const struct replica *replica)
{
    return !replica->connection->session.finished;
}

/* Whether it is a real replica, and not a tool that takes a backup or watches the stream. */
static inline bool replica_follows(const struct replica *replica)
{
    return replica_is_attached(replica) && !replica->came_by_sync && !replica->wants_only_copy;
}

#endif
