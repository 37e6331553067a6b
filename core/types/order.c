#include "core/types/order.h"

#include "core/base/mem.h"
#include "core/cold/cold.h"
#include "core/types/member.h"

/* Up to this many ties, comparing entry pointers is faster than halving them by reading one. */
enum { MOST_SCANNED = 1024 };

struct search {
    const struct zset_bound *bound;
    const struct entry *entry; /* The entry of the bound's member, or NULL if unknown. */
    struct cold *cold;         /* NULL to give up rather than read a cold member. */
    bool has_given_up;
    const struct read_fault *fault; /* Set if the search has given up because a read failed. */
};

/* Returns whether a member that ties with the bound precedes it. May give up. */
static bool tie_precedes(struct search *search, const struct entry *entry)
{
    mem_prefetch_block(entry);
    if (!value_is_cold(entry))
        return order_tie_precedes(member_plain_text(entry), search->bound);
    struct slice text;
    struct entry *copy;
    if (search->has_given_up || !search->cold ||
        (search->fault = member_read(search->cold, entry, &text, &copy))) {
        search->has_given_up = true;
        return false;
    }
    bool precedes = order_tie_precedes(text, search->bound);
    mem_free(copy);
    return precedes;
}

static bool slot_precedes(const struct tree_slot *slot, const void *context)
{
    struct search *search = (struct search *)context;
    const struct zset_bound *bound = search->bound;
    if (!bound->any_score && slot->score != bound->score)
        return slot->score < bound->score;
    if (!bound->member.data || slot->entry == search->entry)
        return bound->after;
    return tie_precedes(search, slot->entry);
}

/* Sets *rank to the rank of a bound. Returns false if that would take reading a cold member. */
static bool search_plain(const struct tree *order, const struct zset_bound *bound,
                         const struct entry *entry, size_t *rank)
{
    struct search search = {bound, entry};
    *rank = tree_search(order, slot_precedes, &search);
    return !search.has_given_up;
}

static bool score_is_lower(const struct tree_slot *slot, const void *score)
{
    return slot->score < *(const double *)score;
}

static bool score_is_at_most(const struct tree_slot *slot, const void *score)
{
    return slot->score <= *(const double *)score;
}

size_t order_rank_of_score(const struct tree *order, double score, bool after)
{
    return after ? tree_search(order, score_is_at_most, &score)
                 : tree_search(order, score_is_lower, &score);
}

static const struct tree_slot *slot_at(const struct tree *order, size_t rank)
{
    struct tree_cursor cursor;
    tree_seek(order, rank, &cursor);
    return tree_slot(&cursor);
}

/* Searches for a bound, passing over the members that cannot be read. This succeeds if the members
 * on both sides of the bound can be. Any search has to compare those two, so they have backups when
 * a command is replayed, whatever else it first read in a tree of another shape. */
static const struct read_fault *search_around_faults(const struct tree *order, struct cold *cold,
                                                     const struct zset_bound *bound, size_t *rank)
{
    size_t low = bound->any_score ? 0 : order_rank_of_score(order, bound->score, false),
           high = bound->any_score ? order->weight : order_rank_of_score(order, bound->score, true);
    const struct read_fault *fault_at_high = NULL;
    while (low < high) {
        size_t middle = (low + high) / 2, at = middle;
        const struct read_fault *fault_at_middle = NULL;
        bool precedes = false;
        for (; at < high; at++) {
            struct search search = {bound, .cold = cold};
            precedes = tie_precedes(&search, slot_at(order, at)->entry);
            if (!search.fault)
                break;
            fault_at_middle = search.fault;
        }
        if (precedes) {
            low = at + 1;
        } else {
            high = middle;
            fault_at_high = fault_at_middle;
        }
    }
    *rank = low;
    return fault_at_high;
}

const struct read_fault *order_rank_of_bound(const struct tree *order, struct cold *cold,
                                             const struct zset_bound *bound, size_t *rank)
{
    struct search search = {bound, .cold = cold};
    *rank = tree_search(order, slot_precedes, &search);
    return search.fault && cold_is_replaying(cold) ? search_around_faults(order, cold, bound, rank)
                                                   : search.fault;
}

bool order_rank_without_reading(const struct tree *order, const struct zset_bound *bound,
                                size_t *rank)
{
    if (search_plain(order, bound, NULL, rank))
        return true;
    *rank = order_rank_of_score(order, bound->score, false);
    const struct entry *first = slot_at(order, *rank)->entry;
    if (!value_is_cold(first) && !order_tie_precedes(member_plain_text(first), bound))
        return true;
    *rank = order_rank_of_score(order, bound->score, true);
    const struct entry *last = slot_at(order, *rank - 1)->entry;
    return !value_is_cold(last) && order_tie_precedes(member_plain_text(last), bound);
}

/* Looks for an entry in the leaf that has *rank and, unless `stops_early`, in all that follow.
 * Advances *rank to the entry, or else past the last leaf that it has looked at. */
static bool scan(const struct tree *order, const struct entry *entry, size_t *rank,
                 bool stops_early)
{
    struct tree_cursor cursor;
    if (*rank == order->weight)
        return false;
    tree_seek(order, *rank, &cursor);
    for (;;) {
        const struct tree_node *leaf = cursor.levels[0].node;
        const struct tree_slot *first = tree_slot(&cursor), *slot = first;
        const struct tree_slot *end = leaf->slots + leaf->used;
        tree_prefetch_next_leaf(&cursor);
        while (slot < end && slot->entry != entry)
            slot++;
        *rank += (size_t)(slot - first);
        if (slot < end || stops_early || !tree_step_leaf(&cursor, true))
            return slot < end;
    }
}

/* Given that an entry is among the ties from rank `low` on, returns a rank from which it is at most
 * MOST_SCANNED slots away, or further if a read fails. */
static size_t skip_ties(const struct tree *order, struct cold *cold, const struct entry *entry,
                        struct zset_bound bound, size_t low)
{
    struct entry *copy = NULL;
    if (low + MOST_SCANNED >= order->weight ||
        slot_at(order, low + MOST_SCANNED)->score != bound.score ||
        (!bound.member.data && member_read(cold, entry, &bound.member, &copy)))
        return low;
    size_t high = order_rank_of_score(order, bound.score, true);
    struct search search = {&bound, .cold = cold};
    while (high - low > MOST_SCANNED && !search.has_given_up) {
        size_t middle = (low + high) / 2;
        if (tie_precedes(&search, slot_at(order, middle)->entry))
            low = middle;
        else
            high = middle;
    }
    mem_free(copy);
    return low;
}

size_t order_rank_of_entry(const struct tree *order, struct cold *cold, const struct entry *entry,
                           struct slice member)
{
    struct zset_bound bound = {.score = member_score(entry), .member = member};
    size_t rank;
    /* The ties of a short member are probably short too, and so plain. */
    if (member.data && member.length <= MEMBER_LONGEST_NAME &&
        search_plain(order, &bound, entry, &rank) && rank < order->weight &&
        slot_at(order, rank)->entry == entry)
        return rank;
    /* Most scores have few ties, and jobs are mostly removed from the front. */
    size_t first_tie = rank = order_rank_of_score(order, bound.score, false);
    if (scan(order, entry, &rank, true))
        return rank;
    rank = skip_ties(order, cold, entry, bound, rank);
    if (scan(order, entry, &rank, false))
        return rank;
    /* The ties are out of order, as they can be in a file. */
    scan(order, entry, &first_tie, false);
    return first_tie;
}
