/* Decides when long lists are compressed. A long list takes part as a *member*: it reports how it
 * is used, and is asked to compress a part of itself.
 *
 * Once per round, each member that has changed makes a *pass* over its chunks. The pass marks the
 * chunks that are *warm* (recently used), and compresses those that are still marked from the round
 * before. Using a chunk clears its mark. */
#ifndef CORE_COLD_MEMBERS_H
#define CORE_COLD_MEMBERS_H

#include "core/cold/candidates.h"

/* What a pass is to compress. */
enum cold_urgency {
    /* Only data that has not been used since the previous round's pass. */
    COLD_IF_UNUSED,
    COLD_FULL_BLOCKS, /* Also recently used data, if it fills a whole block. */
    /* Also recently used data, even if it makes only a small block. */
    COLD_EVERYTHING,
};

/* The result of one step of a pass. COLD_PASS_TO_BE_REPEATED means that the pass has ended, but has
 * left work for another pass. */
enum cold_progress { COLD_PASS_GOES_ON, COLD_PASS_DONE, COLD_PASS_TO_BE_REPEATED };

struct cold_member;

/* The callbacks that a member supplies. */
struct cold_kind {
    struct candidate_kind spilling;
    /* Does one step of a pass, making at most one block. Adds the number of bytes that it tried to
     * compress to *tried. */
    enum cold_progress (*compress)(struct cold_member *member, enum cold_urgency urgency,
                                   size_t *tried);
    /* Returns the bytes of the member's elements that are neither compressed nor spilled. */
    size_t (*uncompressed_bytes)(const struct cold_member *member);
};

struct cold_member {
    struct cold *cold; /* NULL if the list never goes cold. */
    const struct cold_kind *kind;
    /* The chunks at the ends are to be compressed too, until the member is used again. */
    bool compresses_ends;
    /* The settings have changed, so chunks that were left uncompressed should be tried again. The
     * member clears this flag. */
    bool needs_retry;

    /* Links for the chains of struct members. `recent` links the member into either `hot` or
     * `with_uncompressed_ends`. */
    struct chain_place in_all, due, fresh, recent;
    struct candidate candidate;
    /* The round in which the member joined `due`, and the round of its last pop or edit. */
    uint32_t queued_round, changed_round;
    size_t hot_bytes; /* What a hot member counts towards the budget for hot data. */
    /* Bytes that edits have decompressed since the member last went a whole round without a
     * change. */
    size_t decompressed_bytes;
};

/* Initializes a member and registers it. `cold` may be NULL, for a list that never goes cold. */
void cold_join(struct cold *cold, struct cold_member *member, const struct cold_kind *kind);
/* Unregisters a member. Calling this more than once is harmless. */
void cold_leave(struct cold_member *member);

/* Call when a member has new uncompressed data. Schedules a pass over the member. */
void cold_note_change(struct cold_member *member);
/* Call when a member, which has `length` elements, may have something to spill. */
void cold_offer_to_spill(struct cold_member *member, size_t length);

enum cold_use {
    COLD_ADDED_TO,
    COLD_CHANGED,      /* Popped from, or edited. */
    COLD_DECOMPRESSED, /* Like COLD_CHANGED, but a block had to be decompressed. */
};
/* Records a write to a member whose total size is `bytes`. A pop or an edit makes the member *hot*
 * if it is small, or if edits keep decompressing all of it. A member stays hot for a round or two
 * after its last such change, as long as it fits the budget for hot data. */
void cold_note_use(struct cold_member *member, enum cold_use use, size_t bytes);

bool cold_is_hot(const struct cold_member *member);

/* For cold.c */

struct members *members_new(void);

/* The next four functions each do one short step, and return false if there is nothing to do. */

/* Continues a pass that is due. While the server is busy, only keeps up with writes. */
bool members_work(struct cold *cold);
/* Compresses data however recently it was used, except at the ends of members and in hot ones. Adds
 * the cost, in bytes, to *work. */
bool members_compress_early(struct cold *cold, size_t *work);
/* Gives up the uncompressed ends of the least recently used member, for members_compress_early() to
 * compress. The few members that were used last are exempt, unless their ends are large. */
bool members_give_up_ends(struct cold *cold);
/* Makes the least recently used hot member an ordinary one. */
bool members_cool_one(struct cold *cold);

/* Call at the start of each turn of the event loop, and at the end of each round. */
void members_begin_turn(struct cold *cold);
void members_end_round(struct cold *cold);
/* Has every member try again the chunks that it has left uncompressed. */
void members_retry_all(struct cold *cold);
bool members_are_settled(const struct cold *cold);

#endif
