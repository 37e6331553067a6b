/* A replica's standing: whether it could take over from its primary. This applies team/candidacy.h
 * to the state of the link and the disk, and keeps the primary informed. */
#ifndef SERVER_REPLICATION_STANDING_H
#define SERVER_REPLICATION_STANDING_H

#include "server/replication/link.h"

/* Returns whether this replica is applying its primary's writes, and could accept writes if it were
 * promoted. */
bool standing_can_take_over(const struct link *link);
/* Returns whether, in addition, it has every acknowledged write. */
bool standing_is_in_sync(const struct link *link);

/* Stands or resigns as a candidate, as the replica's state calls for, and reports that. */
void standing_review(struct link *link);
/* Sends the follower's output, with a report if the standing has changed. */
void standing_report(struct link *link);
/* Call just before a promotion. */
void standing_announce_promotion(struct link *link);
/* Tells the primary that this replica is no candidate for promotion, so that no write waits for it.
 * It becomes one again in the next link_after_aof(), unless the server has stopped. */
void standing_resign(struct link *link);

/* Sets how long the link's connection waits for the primary's machine. */
void standing_limit_silence(const struct link *link);

#endif
