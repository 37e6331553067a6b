#include "core/cold/candidates.h"

enum { RANKS = 48 };

struct candidates {
    struct chain by_rank[RANKS]; /* See rank_of(). */
    struct chain passed_over;    /* These may have data that is too large for the spill file. */
};

struct candidates *candidates_new(void)
{
    return mem_alloc_zeroed(sizeof(struct candidates));
}

/* Returns 1, plus one for each doubling of a distance. */
static size_t rank_of(size_t distance)
{
    return MIN(64 - (size_t)__builtin_clzll(distance | 1), RANKS - 1);
}

static struct candidate *first_of(const struct chain *chain)
{
    return CHAIN_ITEM(chain->first, struct candidate, place.link);
}

void candidates_offer(struct cold *cold, struct candidate *candidate, size_t distance)
{
    struct chain *chain = &cold->candidates->by_rank[rank_of(distance)];
    if (candidate->place.chain != chain)
        chain_move_to_back(&candidate->place, chain);
}

/* A candidate's rank is only an upper bound, so the step may just correct it. */
static bool spill_from(struct cold *cold, struct candidate *candidate, size_t rank)
{
    size_t distance = candidate->kind->distance(candidate), refused_size = cold->refused_size;
    if (distance > 0)
        chain_move_to_back(&candidate->place, &cold->candidates->by_rank[rank_of(distance)]);
    else if (refused_size != SIZE_MAX)
        chain_move_to_back(&candidate->place, &cold->candidates->passed_over);
    else
        chain_leave(&candidate->place);
    return distance == 0 || rank_of(distance) < rank || candidate->kind->spill(candidate) ||
           cold->refused_size < refused_size;
}

bool candidates_spill(struct cold *cold)
{
    while (cold->refused_size == SIZE_MAX && cold->candidates->passed_over.first)
        candidates_offer(cold, first_of(&cold->candidates->passed_over), SIZE_MAX);
    for (size_t rank = RANKS - 1; rank > 0; rank--)
        if (cold->candidates->by_rank[rank].first)
            return spill_from(cold, first_of(&cold->candidates->by_rank[rank]), rank);
    return false;
}

void candidates_forget_refusals(struct cold *cold)
{
    cold->refused_size = SIZE_MAX;
    cold->stats.spill_obstacle = NULL;
}
