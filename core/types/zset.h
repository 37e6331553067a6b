/* A sorted set: a map from member to score, ordered by score and then by member. A small one keeps
 * its listpack in that order; a large one has a counted tree beside its table.
 * Its length, lookups and scans are those of map.h. Scores are never NaN. */
#ifndef CORE_TYPES_ZSET_H
#define CORE_TYPES_ZSET_H

#include "core/types/map.h"

/* A place in the order: just before or just after the members with this score and name.
 * With a NULL member the score alone decides; with `any_score`, the member alone. */
struct zset_bound {
    double score;
    struct slice member;
    bool any_score, after;
};

static inline double zset_score(const struct map_item *item)
{
    double score;
    memcpy(&score, item->value.data, sizeof score);
    return score;
}

/* Add a member or change its score. True if it is new. `member` must not lie inside the set. */
bool zset_set(struct entry **zset, struct slice member, double score,
              const struct map_limits *limits);
bool zset_delete(struct entry **zset, struct slice member);
void zset_delete_ranks(struct entry **zset, size_t rank, size_t count);

/* It must not be empty. This decompresses nothing. */
double zset_lowest_score(const struct entry *zset);
/* The number of members before a bound. */
size_t zset_rank(const struct entry *zset, const struct zset_bound *bound);
/* Visit `count` members, starting at `rank`. */
void zset_each(const struct entry *zset, size_t rank, size_t count, bool forward,
               map_visitor *visit, void *context);
/* A new set of that name, with those members. It calls cold_keep_up() as it grows. */
struct entry *zset_extract(const struct entry *zset, size_t rank, size_t count, struct slice name,
                           const struct map_limits *limits);

/* The operations of value.h, on a large set's box. */
MUST_CHECK const char *zset_copy(void *box, void **copied);
bool zset_release(void *box, size_t *budget);
size_t zset_memory(void *box, size_t samples);

#endif
