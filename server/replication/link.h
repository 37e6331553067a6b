/* A replica's connection to its primary: resolving the host, connecting and reconnecting, and
 * moving bytes between the socket and the follower (see follower.h). */
#ifndef SERVER_REPLICATION_LINK_H
#define SERVER_REPLICATION_LINK_H

#include "server/net/listeners.h"
#include "server/persist/store.h"
#include "server/replication/follower.h"
#include "server/replication/fsync_progress.h"

/* All times are by the event loop's clock. */
struct link {
    struct store *store;
    struct listeners *listeners;
    struct follower follower;
    struct address primary; /* Zeroed while there is none. */

    struct lookup *lookup;         /* Non-NULL while the host is being resolved. */
    struct connection *connection; /* Non-NULL from the start of a connection attempt. */
    struct connection_user user;
    int file; /* The file that receives a full sync's snapshot, or -1. */
    /* `is_paused`: the socket is not being read. `is_halted`: a command could not be replayed, and
     * the link does not reconnect until REPLICAOF. */
    bool is_paused, is_halted;
    /* The replica failed to apply what its primary sent, and has applied nothing since. */
    bool is_stuck;
    /* Connection attempts and failed full syncs since the link was last up. */
    unsigned attempts, failed_full_syncs;
    /* The offset that the AOF has stored, and the last one that a periodic ACK reported. */
    uint64_t stored_offset, acked_offset;
    struct fsync_progress fsynced;
    uint64_t acked_fsynced; /* The last fsynced offset that an ACK reported. */
    /* When to connect next, and when something was last sent to the primary. */
    uint64_t retry_ms, sent_ms;
    uint64_t lost_ms; /* When the link was last up, or 0. */
};

void link_init(struct link *link, struct store *store, struct listeners *listeners,
               struct repl_backlog *backlog, struct team *team);
void link_free(struct link *link);

/* Closes the current connection and sets the primary to connect to. An empty host means none. */
void link_set_primary(struct link *link, struct slice host, int64_t port);
/* Updates engine->role.is_stale. */
void link_note_staleness(struct link *link);
/* Connects, loads a received snapshot, or times the link out, whichever is due. Call it in each
 * event loop iteration, before the AOF is written. */
void link_before_aof(struct link *link);
/* Sends acknowledgements, and stops reading while the AOF cannot be written. Call it in each event
 * loop iteration, after the AOF is written. Returns the milliseconds after which to call it again,
 * or INT64_MAX. */
int64_t link_after_aof(struct link *link);
/* Sends `bytes` to the primary if possible, and empties the buffer in any case. */
void link_send(struct link *link, struct buffer *bytes);
/* Sends a newline once a second, so that the primary does not time this replica out. Call it often
 * while data loads. */
void link_keep_alive(struct link *link);
/* Reads and applies what the primary has sent, until there is no more or half a second has passed.
 * No journal unit may be under way. */
void link_drain(struct link *link);
static inline bool link_is_up(const struct link *link)
{
    return link->follower.state == FOLLOWER_FOLLOWING;
}

/* Returns whether a full sync is in progress. */
static inline bool link_is_in_full_sync(const struct link *link)
{
    return link->follower.state >= FOLLOWER_AWAITING_SNAPSHOT &&
           link->follower.state <= FOLLOWER_HAS_SNAPSHOT;
}

#endif
