/* The primary's side of replication: tracking replicas, giving them full syncs, and sending them
 * the replication stream. A replica uses this module too, for replicas of its own.
 *
 * Each replica is a connection that is sent the stream in place of replies. */
#ifndef SERVER_REPLICATION_REPLICAS_H
#define SERVER_REPLICATION_REPLICAS_H

#include "server/net/connection.h"
#include "server/persist/store.h"
#include "server/replication/sync.h"

enum replica_state {
    REPLICA_HANDSHAKE, /* Has sent REPLCONF, but not yet PSYNC or SYNC. */
    REPLICA_QUEUED,    /* Needs a full sync, which cannot start while another child runs. */
    REPLICA_AWAITING_SNAPSHOT,
    REPLICA_RECEIVING_SNAPSHOT,
    REPLICA_ONLINE,
};

struct replica {
    struct connection_user user;
    struct connection *connection;
    struct replicas *all;
    struct chain_link link;
    enum replica_state state;

    struct introduction about;
    struct claim claim;
    bool may_be_promoted; /* It is one of ours, and its `replica-priority` is not 0. */
    /* The replica announced the capability "psync2", or RDB_NATIVE_CAPABILITY. */
    bool has_psync2, reads_native;
    /* `came_by_sync`: the replica sent SYNC rather than PSYNC. `wants_only_snapshot`: it sent
     * REPLCONF rdb-only. `wants_no_keys`: it sent REPLCONF rdb-filter-only. */
    bool came_by_sync, wants_only_snapshot, wants_no_keys;
    bool wants_libraries; /* That filter was "functions". */

    struct snapshot *snapshot; /* The snapshot of the replica's full sync, or NULL. */
    uint64_t snapshot_sent;
    /* The replication backlog's `epoch` when this replica was told the replication id, and the next
     * offset to send. */
    uint64_t epoch, offset;
    int64_t acked;             /* The highest offset acknowledged, or -1 if none. */
    int64_t fsynced;           /* The highest offset reported as fsynced, or 0 if none. */
    uint64_t sent_at_last_ack; /* The value of `offset` at the last acknowledgement. */
    /* When an acknowledgement last showed that the replica had advanced or had everything. */
    uint64_t progressed_ms;
    /* When the replica last acknowledged, when it was last written to (or a stall began), and when
     * its socket was last flushed with peer_push(). */
    uint64_t acked_ms, sent_ms, pushed_ms;
    bool is_stalled; /* The socket has been full since `sent_ms`. */
    bool is_corked;  /* The kernel may be holding back written bytes to fill a packet. */
};

/* To initialize, set `store`, `backlog` and `sync`, and zero the rest. */
struct replicas {
    struct store *store;
    struct repl_backlog *backlog;
    struct sync *sync;
    struct chain chain;             /* The replicas that are past REPLICA_HANDSHAKE. */
    struct snapshot *being_written; /* The snapshot that the child is writing, or NULL. */
    /* Set when an acknowledgement arrives and when a full sync begins. The caller resets them. */
    bool has_received_ack, has_begun_full_sync;
};

/* A delay that means that no timer is needed. */
#define REPLICAS_NO_TIMER INT64_MAX

/* Returns the connection's struct replica, creating it if necessary. It is freed when the
 * connection closes. */
struct replica *replicas_record(struct replicas *all, struct connection *connection);
/* Starts a partial sync: replies +CONTINUE, and sends the stream from `offset` on. */
void replica_start_partial_sync(struct replica *replica, uint64_t offset);
/* Queues the replica for a full sync, which replicas_feed() starts. */
void replica_start_full_sync(struct replica *replica);
/* Records a REPLCONF ACK. */
void replica_note_ack(struct replica *replica, int64_t offset);
/* Records the FACK that follows the offset in a REPLCONF ACK. Call replica_note_ack() first. */
void replica_note_fsync(struct replica *replica, int64_t offset);

/* Starts a full sync if a replica needs one, and sends each replica what its socket accepts. The
 * replication backlog must be up to date, and no journal unit may be under way. `new_bytes` is how
 * much the backlog has grown since the replicas were last fed. Returns the milliseconds after which
 * to call again, or REPLICAS_NO_TIMER.
 *
 * Every write is passed to the kernel at once, so that none is lost if this process dies. Unless
 * `urgent` is set, a partly filled packet is sent only once a millisecond. */
int64_t replicas_feed(struct replicas *all, uint64_t new_bytes, bool urgent);
/* Does only the sending part of replicas_feed(). Safe while a journal unit is under way. */
void replicas_send_pending(struct replicas *all, uint64_t new_bytes);
/* Returns the lowest offset that some replica has yet to be sent, or the end of the stream. */
uint64_t replicas_least_offset(const struct replicas *all);
/* For a shutdown: closes each replica once it has been sent everything and could take over. A
 * tool's backup is not waited for. Returns true while any replica remains. */
bool replicas_close_when_sent(struct replicas *all);

/* Counts the replicas that are online, have acknowledged at least `offset`, and have made progress
 * within the last `seconds`. */
size_t replicas_count(const struct replicas *all, int64_t offset, int64_t seconds);
/* Counts the replicas that are online, and whose AOF is fsynced up to `offset`. */
size_t replicas_count_fsynced(const struct replicas *all, int64_t offset);
/* Returns whether replica_follows() is true for any replica. */
bool replicas_any_follows(const struct replicas *all);

/* Returns false for a replica whose connection is closing. Such a replica stays in the chain until
 * the close completes. */
static inline bool replica_is_attached(const struct replica *replica)
{
    return !replica->connection->session.finished;
}

/* Returns the number by which the roster knows the replica. */
static inline uint64_t replica_link_number(const struct replica *replica)
{
    return replica->connection->session.id;
}

/* Returns whether this is a real replica, and not a tool that takes a backup or watches the
 * stream. */
static inline bool replica_follows(const struct replica *replica)
{
    return replica_is_attached(replica) && !replica->came_by_sync && !replica->wants_only_snapshot;
}

#endif
