/* FAILOVER: a primary hands its role to one of its replicas without losing a write.
 *
 *     pause writes -> wait until a replica has acknowledged everything
 *         -> become its replica, and send it PSYNC ... FAILOVER -> on its answer, end the pause
 *
 * If the replica refuses, this server becomes the primary again. */
#ifndef SERVER_REPLICATION_FAILOVER_H
#define SERVER_REPLICATION_FAILOVER_H

#include "server/replication/link.h"

struct replication;

enum failover_state { FAILOVER_NONE, FAILOVER_WAITING, FAILOVER_SWITCHING };

struct failover_target {
    char host[LINK_HOST_SIZE];
    int64_t port;
};

struct failover_terms {
    struct failover_target to; /* Its host is "" for the first replica that has everything. */
    int64_t timeout_ms;        /* Until the replica is asked to take over. 0 for none. */
    bool force;                /* At the timeout, switch all the same. Needs a host. */
};

/* All zeroes is no failover. */
struct failover {
    enum failover_state state;
    struct failover_terms terms;
    uint64_t started_ms;               /* By the loop's clock. */
    struct failover_target last_asked; /* Forgotten once a failover succeeds. */
};

/* Gives NULL, or why it cannot begin, as an error reply. */
const char *failover_begin(struct replication *replication, const struct failover_terms *terms);
/* There must be a failover. The reason goes to the server's log. */
void failover_abort(struct replication *replication, const char *reason);
/* Take the next step, if it is due. Call each turn of the loop, while no unit is under way. */
void failover_advance(struct replication *replication);

/* As INFO's master_failover_state gives it. */
const char *failover_state_name(const struct failover *failover);

#endif
