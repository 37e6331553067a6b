/* Builds a sorted set from members that come in any order, and whose scores may still change.
 *
 * The set may be spilled as it grows, and placing each member among spilled ties would then take a
 * binary search on disk. So a *draft* keeps its members in the order in which they came, and sorts
 * them once at the end. That reads each tied member once or a few times, in the order of arrival.
 */
#ifndef CORE_TYPES_ZSET_DRAFT_H
#define CORE_TYPES_ZSET_DRAFT_H

#include "core/types/zset.h"

/* Initialize the first two fields, and zero the rest. */
struct zset_draft {
    /* An empty sorted set. Until the draft is finished, its only other valid use is to free it. */
    struct entry **zset;
    struct cold *cold; /* NULL if the members are not to go cold. */
    /* Until the draft is finished, a member's score in the set is an index into this array, so no
     * two members are tied. */
    double *scores;
    size_t count, capacity;
};

/* Adds a member unless it is there, with the side effects of zset_build(). Sets *score to the place
 * of its score, which is valid until the next call. The caller must set a new member's score. */
MUST_CHECK const struct read_fault *zset_draft_add(struct zset_draft *draft, struct slice member,
                                                   double **score, bool *is_new);
/* Gives the set its scores and its order. Unless it is empty, the set is large, and so keeps a
 * score of -0. After a failure it can only be freed. */
MUST_CHECK const struct read_fault *zset_draft_finish(struct zset_draft *draft);
/* Returns the temporary memory that zset_draft_finish() would need. */
size_t zset_draft_bytes_to_finish(const struct zset_draft *draft);
/* Frees a draft, finished or not, but not its set. */
void zset_draft_free(struct zset_draft *draft);

#endif
