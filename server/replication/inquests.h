/* An inquest asks whether an in-sync replica whose link has closed is dead. If so, writes need not
 * wait for it, since it will not be in sync when it starts again.
 *
 * It is dead if its address refuses a connection. But a firewall that has cut this server off may
 * refuse too. So the Sentinels are probed as well, and the refusal does not count if a majority of
 * them refuses. An inquest that finds nothing leaves the replica to be dropped as a silent one. */
#ifndef SERVER_REPLICATION_INQUESTS_H
#define SERVER_REPLICATION_INQUESTS_H

#include "server/team/team.h"

#include <uv.h>

/* To initialize, set `loop` and `team`, and zero the rest. */
struct inquests {
    uv_loop_t *loop;
    struct team *team;
    struct chain open;
};

void inquests_open(struct inquests *all, const struct roster_entry *replica);
/* Ends the inquests whose time is up, and reports deaths to the roster. */
void inquests_conclude(struct inquests *all);
void inquests_abandon(struct inquests *all);

#endif
