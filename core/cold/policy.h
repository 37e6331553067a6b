/* What is cold, and when to act. A long list takes part as a *member*: it reports how it is used,
 * and is asked to compress or spill a part of itself. Other values take part through holder.h.
 *
 * Once a *round*, about a second, each member that has changed makes a pass over itself. It marks
 * what is warm, and compresses what is still marked from the round before.
 *
 * When memory is short, these give way in turn:
 *
 *     1. a member's uncompressed data, however recently used, unless the member is hot
 *     2. blocks, to the store, starting with the furthest from being read
 *     3. settled values, to the store
 *
 * and above the limit:
 *
 *     4. what members keep open at their ends, the longest unused first. The last few to be used
 *        are spared, unless they keep much open.
 *     5. young values, then hot values, then hot members, which then go the way of the others */
#ifndef CORE_COLD_POLICY_H
#define CORE_COLD_POLICY_H

#include "core/cold/block.h"
#include "core/cold/lines.h"

enum {
    COLD_RANKS = 48,
    COLD_LEAST_PAYLOAD = 64, /* A smaller value would gain nothing from the allocator. */
    COLD_LEAST_STRING_PAYLOAD =
        49, /* Even in tests, since OBJECT ENCODING looks at shorter ones. */
};

/* What a pass is to compress. */
enum cold_urgency {
    COLD_IF_UNUSED,
    COLD_FULL_BLOCKS, /* Warm data too, where there is enough of it for a whole block. */
    COLD_EVERYTHING,
};

enum cold_progress { COLD_PASS_GOES_ON, COLD_PASS_DONE, COLD_PASS_TO_BE_REPEATED };

struct cold_member;

struct cold_kind {
    /* A step of at most one block. It adds the bytes that it tries to compress to *tried. */
    enum cold_progress (*compress)(struct cold_member *member, enum cold_urgency urgency,
                                   size_t *tried);
    /* How many elements will be taken before the furthest one that it could spill. 0 for none. */
    size_t (*distance)(struct cold_member *member);
    /* Spill that one's block. False if the store refuses it. */
    bool (*spill)(struct cold_member *member);
    /* The bytes of its elements that are neither compressed nor spilled. */
    size_t (*uncompressed_bytes)(const struct cold_member *member);
};

/* A member's place in a line. */
struct cold_link {
    struct chain_link link;
    struct chain *chain; /* NULL while it is in none. */
};

struct cold_member {
    struct cold *cold; /* NULL if it takes no part. */
    const struct cold_kind *kind;
    bool closes_ends; /* Until it is used again, it is to keep nothing open. */
    bool needs_retry; /* Settings have changed, so what did not shrink may now. The member clears
                         this. */

    struct cold_link in_all, due, fresh, recent, candidate;
    uint64_t due_round, changed_round;
    size_t hot_bytes;
    size_t opened_bytes; /* Since it last went a whole round without a change. */
};

struct cold {
    struct cold_settings settings;
    struct blocks blocks;
    struct values values;
    struct value_queues queues;
    enum cold_eagerness eagerness;
    size_t block_bytes;  /* What a block should hold. */
    size_t most_percent; /* Data stays as it is unless it shrinks to this percentage. */
    size_t deep_bytes;   /* See cold_deep_bytes(). */
    bool loading;

    struct chain all;
    struct chain due;   /* For a pass of a round. */
    struct chain fresh; /* They may have a whole block to compress, and are not hot. */
    struct chain hot,
        with_uncompressed_ends; /* A member is in at most one; least recently used first. */
    struct chain candidates[COLD_RANKS]; /* For spilling, by a bound on their distance. */
    size_t hot_bytes;

    uint64_t round;
    int64_t round_ms;
    size_t opened_bytes; /* That edits have decompressed in this round. */
    size_t grown_bytes,
        overdue_bytes; /* Bytes added in this turn, and of background work that is overdue. */
    size_t credit;     /* Bytes of work that cold_make_room() may still do in this turn. */
    bool is_busy;
    bool is_exhausted; /* The last attempt to free memory found nothing to do. */
};

/* Members */

void cold_join(struct cold *cold, struct cold_member *member, const struct cold_kind *kind);
/* It may be called more than once. */
void cold_leave(struct cold_member *member);

/* It has uncompressed data that it did not have before. */
void cold_note_change(struct cold_member *member);
/* It may have something to spill, no further away than this. */
void cold_offer_to_spill(struct cold_member *member, size_t distance);

enum cold_use {
    COLD_ADDED_TO,
    COLD_CHANGED,      /* Taken from, or edited. */
    COLD_DECOMPRESSED, /* The same, for which a block had to be decompressed. */
};
/* A member that changes is *hot* if it is small, or if edits keep decompressing all of it. It stays
 * so for a round or two, as far as the `bytes` of all hot members fit a share of the memory. */
void cold_note_use(struct cold_member *member, enum cold_use use, size_t bytes);

/* Questions */

static inline bool cold_is_hot(const struct cold_member *member)
{
    return member->recent.chain == &member->cold->hot;
}

/* Without compression, passes still find what can be spilled. */
static inline bool cold_is_active(const struct cold *cold)
{
    return cold->settings.compresses || cold->settings.spills ||
           cold->blocks.stats.spilled_blocks > 0;
}

/* Whether an entry that is not a list's is large enough to go cold. */
static inline bool cold_is_eligible(const struct cold *cold, const struct entry *entry)
{
    size_t size = lp_size(entry_payload(entry));
    return size >= COLD_LEAST_PAYLOAD ||
           (cold->eagerness != COLD_AS_USUAL &&
            (entry->type != ENTRY_STRING || size >= COLD_LEAST_STRING_PAYLOAD));
}

bool cold_is_near_limit(const struct cold *cold);
/* Whether writes are to compress behind themselves, without waiting for a round. */
bool cold_is_under_pressure(const struct cold *cold);
bool cold_needs_to_spill(const struct cold *cold);
/* Above this size, pushes at a member's far end are compressed at once. While values arrive in a
 * rush, its chunks would lie between them and leave holes that no page fits. */
static inline size_t cold_deep_bytes(const struct cold *cold)
{
    return cold_is_in_rush(cold) ? MIN(2 * cold->block_bytes, cold->deep_bytes) : cold->deep_bytes;
}

/* Whether a block that is read often may stay decompressed. */
bool cold_has_room_to_warm(const struct cold *cold);

#endif
