/* The policy of cold storage: what to compress or spill, and when. A long list takes part as a
 * *member*: it reports how it is used, and is asked to compress or spill a part of itself. Other
 * values take part through holder.h.
 *
 * Once per *round*, which is about a second, each member that has changed makes a *pass* over its
 * chunks. The pass marks the chunks that are *warm* (recently used), and compresses those that are
 * still marked from the round before. Using a chunk clears its mark.
 *
 * Near cold_target(), memory is freed in this order:
 *
 *     1. Compress members' data however recently it was used, except at their ends and in hot
 *        members.
 *     2. Spill blocks, starting with those that are furthest from being popped.
 *     3. Spill settled values (see value.h).
 *
 * Above the limit, these steps follow:
 *
 *     4. Compress the ends of members, least recently used first. The few members that were used
 *        last are exempt, unless they have a lot of uncompressed data.
 *     5. Compress young values, then hot values. Then make hot members ordinary ones, to which
 *        the steps above apply. */
#ifndef CORE_COLD_POLICY_H
#define CORE_COLD_POLICY_H

#include "core/cold/block.h"
#include "core/cold/fetches.h"
#include "core/cold/queues.h"

enum {
    /* The number of chains in `candidates` of struct cold. */
    COLD_RANKS = 48,
    /* The smallest payload that goes cold. A smaller one would not get a smaller allocation. */
    COLD_LEAST_PAYLOAD = 64,
    /* The smallest string payload that goes cold even in the test modes, since OBJECT ENCODING
     * reads the contents of shorter strings. */
    COLD_LEAST_STRING_PAYLOAD = 49,
};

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
    /* Does one step of a pass, making at most one block. Adds the number of bytes that it tried to
     * compress to *tried. */
    enum cold_progress (*compress)(struct cold_member *member, enum cold_urgency urgency,
                                   size_t *tried);
    /* Returns how many pops it takes to reach the furthest data that the member could spill, or 0
     * if it has nothing to spill. */
    size_t (*distance)(struct cold_member *member);
    /* Spills the data that `distance` refers to, as one block. Returns false if the store
     * refuses. */
    bool (*spill)(struct cold_member *member);
    /* Returns the bytes of the member's elements that are neither compressed nor spilled. */
    size_t (*uncompressed_bytes)(const struct cold_member *member);
};

/* A member's place in one of the chains of struct cold. */
struct cold_link {
    struct chain_link link;
    struct chain *chain; /* The chain that the member is in, or NULL. */
};

struct cold_member {
    struct cold *cold; /* NULL if the list never goes cold. */
    const struct cold_kind *kind;
    /* The chunks at the ends are to be compressed too, until the member is used again. */
    bool compresses_ends;
    /* The settings have changed, so chunks that were left uncompressed should be tried again. The
     * member clears this flag. */
    bool needs_retry;

    /* Links for the chains of struct cold. `recent` links the member into either `hot` or
     * `with_uncompressed_ends`. */
    struct cold_link in_all, due, fresh, recent, candidate;
    /* The round of the member's next pass, and the round of its last pop or edit. */
    uint64_t due_round, changed_round;
    size_t hot_bytes;
    /* Bytes that edits have decompressed since the member last went a whole round without a
     * change. */
    size_t decompressed_bytes;
};

struct cold {
    struct cold_settings settings;
    struct blocks blocks;
    struct values values;
    struct value_queues queues;
    struct fetches fetches;
    enum cold_eagerness eagerness;
    size_t block_bytes; /* The target size of a block before compression. */
    /* Data is left uncompressed unless it shrinks to this percentage of its size. */
    size_t most_percent;
    size_t deep_bytes; /* See cold_deep_bytes(). */
    bool loading;

    struct chain all;
    struct chain due; /* Members that are waiting for their once-a-round pass. */
    /* Members that are not hot and may have a whole block's worth of data to compress. */
    struct chain fresh;
    /* A member is in at most one of these two chains. The least recently used comes first. */
    struct chain hot, with_uncompressed_ends;
    /* Members that may have something to spill, indexed by the log2 of an upper bound on their
     * `distance`. */
    struct chain candidates[COLD_RANKS];
    size_t hot_bytes;

    uint64_t round;
    /* The time that has passed in this round. */
    int64_t round_ms;
    size_t decompressed_bytes; /* Bytes that edits have decompressed in this round. */
    /* The bytes that lists have grown by in this event loop iteration, and the bytes of
     * background compression that are overdue. */
    size_t grown_bytes, overdue_bytes;
    /* Bytes of work that cold_make_room() may still do in this event loop iteration. */
    size_t turn_budget;
    bool is_busy;
    bool is_exhausted; /* The last attempt to free memory found nothing to do. */
};

/* Members */

/* Initializes a member and registers it. `cold` may be NULL, for a list that never goes cold. */
void cold_join(struct cold *cold, struct cold_member *member, const struct cold_kind *kind);
/* Unregisters a member. Calling this more than once is harmless. */
void cold_leave(struct cold_member *member);

/* Call when a member has new uncompressed data. Schedules a pass over the member. */
void cold_note_change(struct cold_member *member);
/* Call when a member may have something to spill. `distance` is an upper bound on what its
 * `distance` callback would return. */
void cold_offer_to_spill(struct cold_member *member, size_t distance);

enum cold_use {
    COLD_ADDED_TO,
    COLD_CHANGED,      /* Popped from, or edited. */
    COLD_DECOMPRESSED, /* Like COLD_CHANGED, but a block had to be decompressed. */
};
/* Records a write to a member whose total size is `bytes`. A pop or an edit makes the member *hot*
 * if it is small, or if edits keep decompressing all of it. A member stays hot for a round or two
 * after its last such change, as long as all hot members together fit their share of the memory. */
void cold_note_use(struct cold_member *member, enum cold_use use, size_t bytes);

/* Queries */

static inline bool cold_is_hot(const struct cold_member *member)
{
    return member->recent.chain == &member->cold->hot;
}

/* Whether passes need to run. Even with compression off, they find the chunks that can be
 * spilled. */
static inline bool cold_is_active(const struct cold *cold)
{
    return cold->settings.compresses || cold->settings.spills ||
           cold->blocks.stats.spilled_blocks > 0;
}

/* Whether a value other than a list is large enough to go cold. */
static inline bool cold_is_eligible(const struct cold *cold, const struct entry *entry)
{
    size_t size = lp_size(entry_payload(entry));
    return size >= COLD_LEAST_PAYLOAD ||
           (cold->eagerness != COLD_AS_USUAL &&
            (entry->type != ENTRY_STRING || size >= COLD_LEAST_STRING_PAYLOAD));
}

/* Returns the memory use that cold storage works to stay below, or 0 if there is no limit. */
static inline size_t cold_target(const struct cold *cold)
{
    const struct cold_settings *settings = &cold->settings;
    return settings->memory_target > 0 ? settings->memory_target : settings->memory_limit;
}

/* Whether memory use is above 7/8 of the target. */
bool cold_is_near_limit(const struct cold *cold);
/* Whether each write must compress what it has added, without waiting for a round. This is so while
 * loading, near the memory limit, and when background compression has fallen far behind. */
bool cold_is_under_pressure(const struct cold *cold);
/* Whether spilling is on and memory use is above 15/16 of the target. */
bool cold_needs_to_spill(const struct cold *cold);
/* Returns the size above which a list is *deep*. In a deep list, elements that are pushed at the
 * end opposite to the pops are compressed at once. The size is lower while cold_is_in_burst() is
 * true, because the list's chunks would be allocated among the other types' new values, and would
 * later leave holes too small to return a page to the system. */
static inline size_t cold_deep_bytes(const struct cold *cold)
{
    return cold_is_in_burst(cold) ? MIN(2 * cold->block_bytes, cold->deep_bytes) : cold->deep_bytes;
}

/* Whether there is enough free memory to leave frequently read data decompressed. */
bool cold_has_room_to_warm(const struct cold *cold);

/* Shared by policy.c, members.c and cold.c */

/* Fractions of cold_target(): each constant N stands for 1/N of it. */
enum {
    PRESSURE_SHARE = 8, /* With less than this free, each write compresses what it has added. */
    SPILL_SHARE = 16,   /* With less than this free, cold data is spilled. */
    WARM_SHARE = 4,     /* With less than this free, reads leave no block decompressed. */
    /* The maximum size of all hot members together. */
    HOT_SHARE = 4,
    /* The maximum size of the cache of decompressed blocks. */
    CACHE_SHARE = 8,
    /* A member with more uncompressed data than this is never one of the EXEMPT_MEMBERS, unless
     * that data is at most four blocks' worth. */
    EXEMPT_SHARE = 32,
};

enum {
    ROUND_MS = 1000,
    MOST_CACHE_BYTES = 8 << 20,
    MOST_HOT_BYTES = 32 << 20,
    SMALL_MEMBER_BYTES = 1 << 20,
    /* A member above SMALL_MEMBER_BYTES becomes hot once edits have decompressed each of its blocks
     * this many times, on average. */
    DECOMPRESSIONS_TO_BE_HOT = 3,
    /* The number of most recently used members that keep their ends uncompressed even above the
     * limit. Otherwise a server with a single queue would become very slow. */
    EXEMPT_MEMBERS = 4,
    /* Bytes of background compression that are done per tick however busy the server is. */
    LEAST_WORK_PER_TICK = 256 << 10,
    /* With more background work than this overdue, writes compress what they add. */
    MOST_OVERDUE_BYTES = 32 << 20,
    BUDGET_PER_TURN = 256 << 10,
    /* The maximum work of one cold_keep_up(). Background work does the rest. */
    MOST_WORK_TO_KEEP_UP = 1 << 20,
    /* Bounds the work of cold_offset_growth() when the data hardly shrinks. */
    WORK_PER_BYTE_ADDED = 32,
};

/* The first member of a chain, or NULL. Relies on `link` being the first field of a cold_link. */
#define FIRST_IN(chain, place) CHAIN_ITEM((chain).first, struct cold_member, place)

bool is_over_limit(const struct cold *cold);
bool is_short_of_memory(const struct cold *cold);
size_t share_of_target(const struct cold *cold, size_t share, size_t most);
bool spill_furthest(struct cold *cold, size_t *work);
void compress_fresh(struct cold_member *member, size_t *work);
void start_compressing_ends(struct cold_member *member);
struct cold_member *choose_ends_to_compress(const struct cold *cold);
void cool(struct cold_member *member);
bool has_pass_due(const struct cold *cold);
void step_of_round(struct cold_member *member);

#endif
