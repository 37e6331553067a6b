/* Searches the order of a large sorted set: a tree whose slots hold each member's entry and score.
 *
 * Members with equal scores, called *ties*, are ordered by their text, which may be cold. The
 * searches read as few cold members as they can, and none unless there are ties. */
#ifndef CORE_TYPES_ORDER_H
#define CORE_TYPES_ORDER_H

#include "core/containers/tree.h"
#include "core/types/zset.h"

/* Returns whether a member precedes the bound, given that their scores are equal or ignored. */
static inline bool order_tie_precedes(struct slice member, const struct zset_bound *bound)
{
    int order = bound->member.data ? slice_compare(member, bound->member) : 0;
    return order < 0 || (order == 0 && bound->after);
}

/* Returns the number of members with a lower score or, with `after`, with at most this score. */
size_t order_rank_of_score(const struct tree *order, double score, bool after);
/* Sets *rank to the number of members before a bound. */
MUST_CHECK const struct read_fault *order_rank_of_bound(const struct tree *order, struct cold *cold,
                                                        const struct zset_bound *bound,
                                                        size_t *rank);
/* Like order_rank_of_bound(), for a bound with a score and a member, but returns false rather than
 * read a cold member. It succeeds if the bound lies before or after all its ties, and the nearest
 * of them is plain. */
bool order_rank_without_reading(const struct tree *order, const struct zset_bound *bound,
                                size_t *rank);
/* Returns the rank of an entry that is in the order. `member` is its text, or has NULL data if that
 * is not at hand. Cannot fail: unreadable members only make the search longer. */
size_t order_rank_of_entry(const struct tree *order, struct cold *cold, const struct entry *entry,
                           struct slice member);

#endif
