/* What a server knows about the Sentinels that watch it. It learns everything from their
 * *greetings*: each Sentinel publishes one on every server of the team, two seconds after the
 * reply to its last one. A greeting names the primary, and gives two epochs. One counts the
 * elections that the Sentinel has seen, and the other is that of the failover which made the
 * primary.
 *
 * Behind NAT, a server does not know its own address. So a primary takes the address that the
 * Sentinels name as its own, and has been replaced once a later failover names another. */
#ifndef SERVER_TEAM_SENTINELS_H
#define SERVER_TEAM_SENTINELS_H

#include "server/team/address.h"

enum { SENTINELS_MOST = 16, SENTINEL_ID_DIGITS = 40 };

struct greeting {
    struct address sender, primary;
    char sender_id[SENTINEL_ID_DIGITS + 1];
    int64_t election_epoch, primary_epoch;
};

struct sentinel {
    struct greeting last;
    /* When its last greeting came, and since when they have come steadily: without a gap, and with
     * no new election. */
    uint64_t heard_ms, steady_ms;
    /* When a greeting last came at the usual pace, and so was fresh. Delayed ones arrive in a
     * burst, because Sentinel repeats an unanswered greeting ten times a second. */
    uint64_t paced_ms;
};

/* How a primary finds out which address is its own. It is never that of a server which it has
 * followed. */
enum naming {
    NAMING_AT_ONCE,  /* It is the one in the next greeting. */
    NAMING_PROMOTED, /* It is the result of the next failover, or else as for NAMING_PATIENT. */
    /* It is the one that a Sentinel has named for 20 seconds. If another server were the primary,
     * the Sentinel would have demoted this one by then. */
    NAMING_PATIENT,
    NAMING_NEVER, /* The server is a replica. */
};

/* A zeroed struct is that of a primary which no Sentinel has greeted. */
struct sentinels {
    struct sentinel heard[SENTINELS_MOST];
    size_t heard_count;
    /* How many Sentinels watch this server, including any that may only be cut off from it. */
    size_t count;
    struct address primary; /* The result of the latest failover, or the first primary. */
    int64_t primary_epoch;
    /* This server's address, as it last learned it. `is_named` says that it has done so, or has
     * seen it again, since it became the primary. */
    struct address own;
    bool is_named;
    /* The primary that this server last followed: as REPLICAOF gave it, and as the Sentinels named
     * it at the promotion. One may be a host name and the other a number. */
    struct address followed, predecessor;
    enum naming naming;
    uint64_t naming_ms; /* When `naming` was set. */
    /* When the server was last out of touch with its team, and when any server of the team last
     * heard a Sentinel. */
    uint64_t out_of_touch_ms, sign_of_life_ms;
};

/* Parses a message from the channel __sentinel__:hello. Returns false if it is no greeting. */
bool greeting_parse(struct slice message, struct greeting *greeting);

void sentinels_hear(struct sentinels *all, const struct greeting *greeting, uint64_t now);
/* Call when a replica learns that its primary is watched. Sentinels can take ten seconds to find
 * it. */
static inline void sentinels_hear_of(struct sentinels *all)
{
    all->count = MAX(all->count, 1);
}

/* Sets how this server will learn its own address again. */
void sentinels_await_name(struct sentinels *all, enum naming naming, uint64_t now);

/* Call one of these two regularly. A silent Sentinel may be gone, or may be cut off from this
 * server and about to promote another. So it is forgotten only while the server is in touch with
 * the rest of its team, and none of them hears more Sentinels (`heard_elsewhere`) than it does. */
void sentinels_forget_silent(struct sentinels *all, size_t heard_elsewhere, uint64_t now);
void sentinels_keep_all(struct sentinels *all, uint64_t now);

/* Returns whether a Sentinel has greeted within the last few seconds. */
bool sentinel_is_present(const struct sentinel *sentinel, uint64_t now);
size_t sentinels_count_present(const struct sentinels *all, uint64_t now);
/* A firewall can refuse a connection just as a dead replica's machine does. So the Sentinels that
 * are present are probed too, as *witnesses*. Given how many of them have not been refused, returns
 * whether the others are enough to promote that replica on the far side of a partition. */
bool sentinels_may_be_cut_off(const struct sentinels *all, size_t reached);
/* Returns whether a failover has replaced this primary. */
bool sentinels_name_another(const struct sentinels *all);
/* Returns whether a majority has said, since `since_ms`, that this server is the primary, and no
 * failover can have been under way when they did. */
bool sentinels_confirm(const struct sentinels *all, uint64_t since_ms, uint64_t now);

#endif
