/* A primary's roster: the replicas that follow it, how far each has come, and which of them are in
 * sync. An in-sync replica may be promoted at any moment, so it stays on the roster when its link
 * closes. team.h decides when it is dropped.
 *
 * A replica is known by the number of its latest link, which is never 0. Events of an earlier link
 * are ignored. */
#ifndef SERVER_TEAM_ROSTER_H
#define SERVER_TEAM_ROSTER_H

#include "core/base/chain.h"
#include "server/team/address.h"
#include "server/team/candidacy.h"

/* What a replica has said about itself. A foreign one says only its address. */
struct introduction {
    struct address address;
    bool is_ours;
    char token[TOKEN_DIGITS + 1]; /* See candidacy.h. */
    size_t sentinels_heard;
};

struct roster_entry {
    struct chain_link place;
    struct introduction about;
    uint64_t link; /* 0 for a replica that is only remembered from before a restart. */
    bool is_linked, is_in_sync;
    bool is_announced; /* It has been told, on this link, that it is in sync. */
    bool is_promoted;  /* It has said so, as its last words on the link. */
    uint64_t acked;
    /* It has every write made before this time, which may be 0. To find that under a steady load,
     * an offset is noted as `goal` at time `goal_ms`. */
    uint64_t caught_up_ms, goal, goal_ms;
    uint64_t overdue_ms; /* Since when it has been seen to be too far behind, or 0. */
};

enum roster_change {
    ROSTER_JOINED,
    /* It is no longer a candidate, and knows that. */
    ROSTER_RESIGNED,
    ROSTER_DIED,
    /* It has been silent or behind for too long, and may still take itself to be in sync. */
    ROSTER_DROPPED,
};

/* To initialize, set `on_change` and zero the rest. */
struct roster {
    /* Called after `is_in_sync` has changed. Also called when an in-sync replica has a new link. */
    void (*on_change)(struct roster *roster, const struct roster_entry *entry,
                      enum roster_change change);
    struct chain entries;
};

#define ROSTER_EACH(entry, roster)                                                                 \
    CHAIN_EACH (entry, &(roster)->entries, struct roster_entry, place)

/* Removes every replica, without calling `on_change`. */
void roster_clear(struct roster *roster);
/* Adds a replica that was in sync before a restart. */
void roster_remember(struct roster *roster, const struct introduction *about, uint64_t now);

/* Call when a replica has asked for a sync. */
void roster_link(struct roster *roster, uint64_t link, const struct introduction *about);
/* Returns the replica if it is in sync, and so stays on the roster. Otherwise returns NULL. */
const struct roster_entry *roster_unlink(struct roster *roster, uint64_t link);
/* Call when a replica's token, or the number of Sentinels that it hears, has changed. */
void roster_update(struct roster *roster, uint64_t link, const struct introduction *about);
/* `written` is the offset after the last write, and `awaited` after the last one whose reply waits
 * for replicas. */
void roster_note_ack(struct roster *roster, uint64_t link, uint64_t offset, uint64_t written,
                     uint64_t awaited, uint64_t now);
void roster_note_promotion(struct roster *roster, uint64_t link);
/* Call when the address of a replica whose link has closed refuses connections. That proves nothing
 * of an overdue one: it may have been cut off so long ago that no Sentinel is left as a witness. */
void roster_note_death(struct roster *roster, uint64_t link);

/* Adds the candidates that have caught up to the in-sync replicas, and notes which of those are
 * overdue. */
void roster_review(struct roster *roster, uint64_t now);
/* Drops an in-sync replica. Frees its entry unless it is linked. */
void roster_drop(struct roster *roster, struct roster_entry *entry);

bool roster_is_announced(const struct roster *roster, uint64_t link);
size_t roster_count_in_sync(const struct roster *roster);

#endif
