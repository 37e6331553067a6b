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

struct failover_terms {
    struct address to; /* An empty host means the first replica that has every write. */
    /* The time allowed until a replica is asked to take over. 0 for no limit. */
    int64_t timeout_ms;
    bool force; /* At the timeout, switch even if the replica lacks writes. Requires a host. */
};

/* A zeroed struct means that no failover is in progress. */
struct failover {
    enum failover_state state;
    struct failover_terms terms;
    uint64_t started_ms; /* By the event loop's clock. */
    /* The replica last asked to take over. Cleared when a failover succeeds. */
    struct address last_asked;
};

/* Pauses writes and starts a failover. Returns NULL, or an error reply that says why it cannot
 * start. */
const char *failover_begin(struct replication *replication, const struct failover_terms *terms);
/* Aborts the failover, which must be in progress, and writes `reason` to the server log. */
void failover_abort(struct replication *replication, const char *reason);
/* Takes the failover's next step if it is due. Call it in each event loop iteration, while no
 * journal unit is under way. */
void failover_advance(struct replication *replication);

/* Returns the value of master_failover_state in INFO. */
const char *failover_state_name(const struct failover *failover);

#endif
