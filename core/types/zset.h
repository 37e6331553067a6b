/* A sorted set: a map from member to score, ordered by score and then by member. A small one is a
 * listpack in that order. A large one is a hash table together with a counted tree for the order.
 * Use map.h for its length, lookups and scans. Scores are never NaN. */
#ifndef CORE_TYPES_ZSET_H
#define CORE_TYPES_ZSET_H

#include "core/types/map.h"

/* A position in the set's order: just before or, with `after`, just after the members that match
 * `score` and `member`. If member.data is NULL, only the score is compared. With `any_score`, only
 * the member is compared. */
struct zset_bound {
    double score;
    struct slice member;
    bool any_score, after;
};

/* Returns the score of an item that was read from a sorted set. */
static inline double zset_score(const struct map_item *item)
{
    double score;
    memcpy(&score, item->value.data, sizeof score);
    return score;
}

/* Adds a member or changes its score, and returns true if the member is new. `member` must not
 * point into the set. */
bool zset_set(struct entry **zset, struct slice member, double score,
              const struct map_limits *limits);
/* Deletes a member, and returns true if it existed. */
bool zset_delete(struct entry **zset, struct slice member);
/* Deletes `count` members starting at `rank`. They must all exist. */
void zset_delete_ranks(struct entry **zset, size_t rank, size_t count);

/* Returns the lowest score, without decompressing any member. The set must not be empty. */
double zset_lowest_score(const struct entry *zset);
/* Returns the number of members before a bound. */
size_t zset_rank(const struct entry *zset, const struct zset_bound *bound);
/* Visits `count` members, starting at `rank` and going up if `forward`, otherwise down. They must
 * all exist. */
void zset_each(const struct entry *zset, size_t rank, size_t count, bool forward,
               map_visitor *visit, void *context);
/* Returns a new sorted set called `name`, with copies of the `count` members from `rank` on. Calls
 * cold_keep_up() as the new set grows, which may compress values. */
struct entry *zset_extract(const struct entry *zset, size_t rank, size_t count, struct slice name,
                           const struct map_limits *limits);

/* These implement value_copy(), value_release() and value_memory() for the box of a large sorted
 * set. The caller frees *copied even if copying fails. */
MUST_CHECK const struct read_fault *zset_copy(void *box, void **copied);
bool zset_release(void *box, size_t *budget);
size_t zset_memory(void *box, size_t samples);

#endif
