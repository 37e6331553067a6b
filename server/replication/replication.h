/* Redis's replication, in both roles.
 *
 *     a primary:  journal ---------------------> history -> replicas
 *     a replica:  link -> follower -> session,   history -> replicas
 *
 * A primary reads the journal only from its first replica on, so a server alone pays nothing. */
#ifndef SERVER_REPLICATION_REPLICATION_H
#define SERVER_REPLICATION_REPLICATION_H

#include "server/replication/failover.h"
#include "server/replication/link.h"
#include "server/replication/replicas.h"

/* Change the `replicaof` setting, and with it the role. On false the reason is in `error`. */
typedef bool primary_setter(struct replication *replication, struct slice primary,
                            struct buffer *error);

struct replication {
    struct store *store;
    primary_setter *set_primary;
    struct history history;
    struct replicas replicas;
    struct link link;
    struct failover failover;
    struct journal_reader reader; /* Its text has yet to join the history. */
    bool is_reading;
    bool wants_acks;                                              /* Some WAIT does. */
    uint64_t pinged_ms, had_replica_ms, awaits_replicas_until_ms; /* By the loop's clock. */
};

void replication_init(struct replication *replication, struct store *store,
                      struct listeners *listeners, primary_setter *set_primary);
/* Its connections must have been closed. */
void replication_free(struct replication *replication);

/* Take the role that the settings give. With `afresh`, connect anew even to the same primary. */
void replication_follow_settings(struct replication *replication, bool afresh);
/* A demoted primary goes on reading the journal, since a unit may be under way. This ends that.
 * Call it between units. */
void replication_finish_demotion(struct replication *replication);
/* Start keeping the history, unless it is kept, and bring it up to date. */
void replication_keep_history(struct replication *replication);
/* The end of the history, with what has yet to join it. */
uint64_t replication_offset(const struct replication *replication);

/* Where the data stands in the history, for the files. It has no id if none is kept. */
struct position replication_position(const struct replication *replication);
/* At the start: go on from the position of the loaded data, if that has one. */
void replication_resume(struct replication *replication, const struct position *position);

/* Each turn of the loop, on either side of writing the log. The second gives the milliseconds
 * after which it wants another turn, or REPLICAS_AT_REST. */
void replication_before_log(struct replication *replication);
int64_t replication_after_log(struct replication *replication);
/* Hand the replicas what has been written so far, without waiting for the end of the turn. */
void replication_feed_now(struct replication *replication);

#endif
