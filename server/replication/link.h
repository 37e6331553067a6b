/* A replica's connection to its primary: finding it, connecting again and again, and carrying the
 * follower's bytes. */
#ifndef SERVER_REPLICATION_LINK_H
#define SERVER_REPLICATION_LINK_H

#include "server/net/listeners.h"
#include "server/persist/store.h"
#include "server/replication/follower.h"

enum { LINK_HOST_SIZE = 256 };

/* Times are by the loop's clock. */
struct link {
    struct store *store;
    struct listeners *listeners;
    struct follower follower;
    char host[LINK_HOST_SIZE]; /* "" while there is no primary. */
    int64_t port;

    struct lookup *lookup;         /* While the host is being resolved. */
    struct connection *connection; /* From connecting on. */
    struct connection_user user;
    int file; /* The copy's, or -1. */
    bool is_paused, is_halted;
    bool is_stuck;    /* It could not apply what its primary sent, and has applied nothing since. */
    bool owes_rescue; /* See struct intake. */
    unsigned attempts, bad_copies;        /* In a row. */
    uint64_t stored_offset, acked_offset; /* What the AOF holds, and what the primary knows of. */
    uint64_t retry_ms, said_ms;
    uint64_t lost_ms; /* When it was last up, or 0. */
};

void link_init(struct link *link, struct store *store, struct listeners *listeners,
               struct history *history);
void link_free(struct link *link);

/* Follow another primary, or with "" none. */
void link_aim(struct link *link, struct slice host, int64_t port);
/* Bring the role's `is_stale` up to date. */
void link_note_staleness(struct link *link);
/* Each turn of the loop, before the log is written: connect, or load a copy, if that is due. */
void link_act(struct link *link);
/* And after it: acknowledge, and stop reading while the AOF cannot be written. Gives the
 * milliseconds after which to call again, or INT64_MAX. */
int64_t link_answer(struct link *link);
/* Call often while data loads, so that the primary does not give up on this replica. */
void link_keep_alive(struct link *link);
/* Read and apply what the primary has sent, until there is no more or half a second has passed.
 * No unit may be under way. */
void link_drain(struct link *link);
/* Whether this replica applies its primary's writes, and could take writes if it were promoted. */
bool link_is_fit_to_lead(const struct link *link);

static inline bool link_is_up(const struct link *link)
{
    return link->follower.state == FOLLOWER_FOLLOWING;
}

static inline bool link_is_copying(const struct link *link)
{
    return link->follower.state >= FOLLOWER_AWAITING_COPY &&
           link->follower.state <= FOLLOWER_HAS_COPY;
}

#endif
