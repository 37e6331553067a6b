/* Redis's replication, in both roles.
 *
 *     a primary:  journal ---------------------> replication backlog -> replicas
 *     a replica:  link -> follower -> session,   replication backlog -> replicas
 *
 * A primary starts reading the journal only when a replica connects or Sentinel greets it, so
 * replication costs a standalone server nothing. sync.h makes replies wait for the replicas. */
#ifndef SERVER_REPLICATION_REPLICATION_H
#define SERVER_REPLICATION_REPLICATION_H

#include "server/replication/failover.h"
#include "server/replication/link.h"
#include "server/replication/replicas.h"
#include "server/replication/standing.h"

/* Changes the `replicaof` setting, and with it the role. On failure, returns false with the reason
 * in `error`. */
typedef bool primary_setter(struct replication *replication, struct slice primary,
                            struct buffer *error);

struct replication {
    struct store *store;
    primary_setter *set_primary;
    struct repl_backlog backlog;
    struct replicas replicas;
    struct link link;
    struct failover failover;
    struct sync sync;
    /* reader.text holds the writes that are not yet in the replication backlog. */
    struct journal_reader reader;
    bool is_reading; /* `reader` is attached to the journal. */
    bool wants_acks; /* A WAIT has blocked, so REPLCONF GETACK is to be sent. */
    /* By the event loop's clock: when the replicas were last sent a PING, when a replica was last
     * connected, and until when the backlog keeps extra bytes after a promotion or restart. */
    uint64_t pinged_ms, had_replica_ms, awaits_replicas_until_ms;
};

void replication_init(struct replication *replication, struct store *store,
                      struct listeners *listeners, primary_setter *set_primary);
/* The connections to the primary and the replicas must have been closed. */
void replication_free(struct replication *replication);

/* Takes the role that the settings specify. With `reconnect`, reconnects even if the primary is the
 * same. */
void replication_apply_settings(struct replication *replication, bool reconnect);
/* Stops a primary that has become a replica from reading the journal. This cannot be done during
 * the role change, because a unit may then be under way. Call it between units. */
void replication_finish_demotion(struct replication *replication);
/* Activates the replication backlog if necessary, and appends the writes that are pending. */
void replication_activate_backlog(struct replication *replication);
/* Returns the replication offset, including writes that are not yet in the backlog. */
uint64_t replication_offset(const struct replication *replication);

/* Returns the replication position to record in a data file. Its id is empty if the backlog is
 * inactive or data is loading. */
struct position replication_position(const struct replication *replication);
/* At startup, continues the stream from the position of the loaded data, if that has one. */
void replication_resume(struct replication *replication, const struct position *position,
                        bool has_config_file);

/* Call replication_before_aof() and replication_after_aof() in each event loop iteration, around
 * the write to the AOF. The second returns the milliseconds after which it needs another iteration,
 * or REPLICAS_NO_TIMER. */
void replication_before_aof(struct replication *replication);
int64_t replication_after_aof(struct replication *replication);
/* Sends the replicas the writes made so far, without waiting for the end of the event loop
 * iteration. */
void replication_feed_now(struct replication *replication);

#endif
