/* A *team* is a primary, its replicas and the Sentinels that watch them. This folder has the rules
 * by which a failover loses no acknowledged write:
 *
 * 1. The reply to a write waits until every in-sync replica has the write (roster.h).
 * 2. Only a replica that knows itself to be in sync may be promoted (candidacy.h).
 * 3. A replica that has resigned or died leaves the in-sync replicas at once. A silent one may have
 *    been promoted, so it is dropped only once the Sentinels confirm the primary (sentinels.h).
 * 4. A primary that may have been replaced is *in doubt*. It holds new writes, and then refuses
 *    them. Once the Sentinels name another server, it follows that one.
 * 5. A restarted primary is in doubt until its replicas return or the Sentinels confirm it
 *    (memory.h).
 * 6. A restarted primary that lacks writes which a replica has gives way to it (history.h).
 *
 * Sentinel alone decides which server is the primary. Nothing here has a socket, a file or a clock:
 * replication/sync.c supplies those in the server, and tests/simulation/team/ in a simulation.
 * Times are milliseconds on a monotonic clock that has been running for a while. */
#ifndef SERVER_TEAM_TEAM_H
#define SERVER_TEAM_TEAM_H

#include "server/team/history.h"
#include "server/team/roster.h"
#include "server/team/sentinels.h"

enum sync_mode { SYNC_AUTO, SYNC_YES, SYNC_NO }; /* The `sync-replication` setting. */

/* Why a primary takes no writes. */
enum doubt {
    DOUBT_NONE,
    DOUBT_NEW,       /* It has started without data, and listens for a team that it may be in. */
    DOUBT_RESTARTED, /* Another may have been promoted while it was down. */
    DOUBT_REPLICA,   /* An in-sync replica does not answer. */
    DOUBT_REPLACED,
    DOUBT_LOST_DATA,
};

/* To initialize, set `roster.on_change` and zero the rest. That makes a primary without a team. */
struct team {
    /* The owner keeps these three up to date. */
    enum sync_mode mode;
    bool has_met_sentinel; /* One has connected. It matters only during DOUBT_NEW. */
    uint64_t written;      /* The replication offset after the last write. */

    /* team_review() sets these. A reply may be sent once `confirmed` has reached its write. New
     * writes are held during a doubt, unless they are refused. */
    uint64_t confirmed;
    enum doubt doubt;
    bool refuses_writes;

    struct sentinels sentinels;
    struct history history;
    struct roster roster;       /* Empty on a replica. */
    struct candidacy candidacy; /* Zeroed on a primary. */
    bool is_replica;
    bool follows_successor; /* It has become a replica because of team_successor(). */

    uint64_t led_from; /* The offset at which this server became a primary. */
    uint64_t started_ms, doubted_ms;
    /* Whether DOUBT_NEW, DOUBT_RESTARTED and DOUBT_LOST_DATA apply. */
    bool is_new, is_restarted, has_lost_data;
    /* Which replicas can show that this primary has lost data, apart from its in-sync ones. */
    enum { YIELDS_TO_NONE, YIELDS_TO_NEWER, YIELDS_TO_ANY } yields_to;
};

/* What a server has found at its start. */
struct team_start {
    bool has_keys;
    /* It has a configuration file, as Sentinel needs, or settings that only a team needs. */
    bool may_be_in_team;
};

/* Call once the data has loaded, and `history` and anything remembered (memory.h) are in place. */
void team_start(struct team *team, struct team_start start, uint64_t now);
void team_free(struct team *team);

/* Call on becoming a replica, or the replica of another primary. */
void team_follow(struct team *team, const struct address *primary, uint64_t now);
/* Call on becoming a primary, or on restarting as one, whose stream has reached `offset`. */
void team_lead(struct team *team, uint64_t offset, uint64_t now);
/* Returns whether a Sentinel that tells this server to follow `primary` has yet to hear of its
 * promotion, and so must be refused. */
bool team_is_stale_demotion(const struct team *team, const struct address *primary, uint64_t now);
/* Ends every doubt of a primary, on an operator's word. */
void team_overrule(struct team *team, uint64_t now);

void team_hear(struct team *team, const struct greeting *greeting, uint64_t now);
/* Applies the rules. Call it before replies are sent, and at least ten times a second. `is_linked`
 * says whether a replica is applying its primary's stream. */
void team_review(struct team *team, bool is_linked, uint64_t now);

/* What a replica says before it asks for a sync. */
struct claim {
    struct last_write last_write;
    /* The id of the stream that it has followed since, which has that write too. May be "". */
    char stream[POSITION_ID_DIGITS + 1];
    char token[TOKEN_DIGITS + 1];
    bool is_heir; /* It could take over from a primary that has lost data. */
};

enum judgement {
    /* This server may lack acknowledged writes that the replica has, so the replica must save its
     * data before a full sync. */
    JUDGED_DIVERGENT,
    JUDGED_INCLUDED, /* It has them all. */
    JUDGED_HEIR,     /* It has lost some, and gives way to the replica. */
};

/* Answers a replica's claim. `id` is this server's replication id. */
enum judgement team_judge(struct team *team, const char *id, const struct claim *claim,
                          uint64_t now);

/* Returns the server that the Sentinels have put in this primary's place, or NULL. The owner must
 * then make this server a replica of that one. */
static inline const struct address *team_successor(const struct team *team)
{
    return team->mode != SYNC_NO && sentinels_name_another(&team->sentinels)
               ? &team->sentinels.primary
               : NULL;
}

/* Returns whether the successor that this server follows has turned out to be this server itself,
 * under an address that it did not know. The owner must then make it a primary again. */
static inline bool team_is_own_successor(const struct team *team)
{
    return team->follows_successor &&
           address_equal(&team->sentinels.own, &team->sentinels.followed);
}

static inline bool team_is_watched(const struct team *team)
{
    return team->sentinels.count > 0;
}

/* Returns whether replies wait for the in-sync replicas, once this server is a primary. */
static inline bool team_is_synchronous(const struct team *team)
{
    return team->mode == SYNC_YES || (team->mode == SYNC_AUTO && team_is_watched(team));
}

/* Returns whether Sentinels could promote this replica if its primary came back without its data.
 */
static inline bool team_is_heir(const struct team *team)
{
    return team_is_watched(team) && team->candidacy.has_followed && *team->candidacy.token;
}

#endif
