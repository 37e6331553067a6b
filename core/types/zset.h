/* A sorted set: a map from member to score, ordered by score and then by member. A small one is a
 * listpack in that order. A large one is a hash table together with a counted tree for the order.
 * Use map.h for its length, lookups and scans. Scores are never NaN.
 *
 * The long members of a large set may be spilled. Functions that need a member's text can therefore
 * fail, and so can those that place a text among members with the same score. Looking up, ranking
 * and deleting a member that is in the set cannot fail. */
#ifndef CORE_TYPES_ZSET_H
#define CORE_TYPES_ZSET_H

#include "core/base/hash.h"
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

/* The result of looking up a member, valid until the set changes or its members are read. */
struct zset_lookup {
    struct slice member;
    bool exists;
    double score; /* If the member exists. */
    /* For zset.c, in a large set. `name` may point into `digest`, so do not copy this struct. */
    struct entry **ref;
    struct slice name;
    uint64_t hash;
    char digest[HASH_DIGEST_SIZE];
};

/* What zset_put() has done. */
struct zset_change {
    size_t rank; /* The member's new rank. */
    bool is_new;
    size_t old_rank;
    double old_score;
};

/* Looks up a member, which must not point into the set. `zset` may be NULL for a missing set. */
void zset_look_up(const struct entry *zset, struct slice member, struct zset_lookup *lookup);
/* Adds the member that was looked up or changes its score, and fills in *change. */
MUST_CHECK const struct read_fault *zset_put(struct entry **zset, struct zset_lookup *lookup,
                                             double score, const struct map_limits *limits,
                                             struct zset_change *change);
/* Combines zset_look_up() and zset_put(). */
MUST_CHECK const struct read_fault *zset_set(struct entry **zset, struct slice member, double score,
                                             const struct map_limits *limits,
                                             struct zset_change *change);
/* Reverts the latest `count` changes to a set, given oldest first, after a further one has failed.
 * The set must have been large before them. That is so if cold storage has not run in between,
 * because only a set with spilled members can fail. */
void zset_undo(struct entry **zset, const struct zset_change *changes, size_t count);
/* Deletes a member, and returns true if it existed. */
bool zset_delete(struct entry **zset, struct slice member);
/* Deletes `count` members starting at `rank`. They must all exist. */
void zset_delete_ranks(struct entry **zset, size_t rank, size_t count);

/* Returns the lowest score, without reading any member. The set must not be empty. */
double zset_lowest_score(const struct entry *zset);
/* Returns the number of members whose score is at most `score`. */
size_t zset_count_up_to(const struct entry *zset, double score);
/* Returns the rank of a member that was looked up and exists. */
size_t zset_rank_of(const struct entry *zset, const struct zset_lookup *lookup);
/* Sets *rank to the number of members before a bound. */
MUST_CHECK const struct read_fault *zset_rank(const struct entry *zset,
                                              const struct zset_bound *bound, size_t *rank);
/* Returns whether the member at `rank`, which must exist, is spilled. */
bool zset_is_spilled(const struct entry *zset, size_t rank);
/* Returns whether any member is spilled, or has been. */
bool zset_has_spilled(const struct entry *zset);
/* Visits `count` members, starting at `rank` and going up if `forward`, otherwise down. They must
 * all exist. Stops at the first that cannot be read. */
MUST_CHECK const struct read_fault *zset_each(const struct entry *zset, size_t rank, size_t count,
                                              bool forward, map_visitor *visit, void *context);

/* Like zset_put(), for building a set that may be larger than memory. Then compresses and spills
 * values as the end of a command would, which invalidates pointers to values that can go cold. */
MUST_CHECK const struct read_fault *zset_build(struct entry **zset, struct zset_lookup *lookup,
                                               double score, const struct map_limits *limits);
/* Copies the `count` members from `rank` on into the set *copy, with zset_build(). Fails with
 * read_fault_no_room if mem_used() grows by more than `room`. After a failure, *copy has only some
 * of the members. */
MUST_CHECK const struct read_fault *zset_extract(const struct entry *zset, size_t rank,
                                                 size_t count, struct entry **copy,
                                                 const struct map_limits *limits, size_t room);

/* Rebuilds the order of a large set, after its scores have been changed with member_set_score().
 * `entry_at` must return the set's entry for each rank. */
void zset_reorder(struct entry *zset, struct entry *(*entry_at)(size_t rank, void *context),
                  void *context);

/* For files that hold the entries of a large sorted set as they are (see member.h). */

/* Returns an empty set, whose box starts with a struct member_table. */
struct entry *zset_new_large(struct slice name, struct cold *cold);
/* Adds a member's entry, which must have the highest score, and takes it over. Returns false and
 * does neither if the member is there already. */
bool zset_append_entry(struct entry *zset, struct entry *entry);
/* Returns the members' entries, in order. */
const struct tree *zset_order(const struct entry *zset);

/* These implement value_copy(), value_release() and value_memory() for the box of a large sorted
 * set. The caller frees *copied even if copying fails. */
MUST_CHECK const struct read_fault *zset_copy(void *box, void **copied);
bool zset_release(void *box, size_t *budget);
size_t zset_memory(void *box, size_t samples);

#endif
