#include "core/cold/policy.h"

#include "core/base/mem.h"

/* Chains of members */

static void leave(struct cold_link *place)
{
    if (place->chain)
        chain_remove(place->chain, &place->link);
    place->chain = NULL;
}

static void move_to_back(struct cold_link *place, struct chain *chain)
{
    leave(place);
    place->chain = chain;
    chain_append(chain, &place->link);
}

static bool is_longer_than(const struct chain *chain, size_t length)
{
    const struct chain_link *link = chain->first;
    for (; link && length > 0; length--)
        link = link->next;
    return link != NULL;
}

/* Members */

void cold_join(struct cold *cold, struct cold_member *member, const struct cold_kind *kind)
{
    *member = (struct cold_member){cold, kind};
    if (cold)
        move_to_back(&member->in_all, &cold->all);
}

static void set_hot_bytes(struct cold_member *member, size_t bytes)
{
    member->cold->hot_bytes += bytes - member->hot_bytes;
    member->hot_bytes = bytes;
}

void cold_leave(struct cold_member *member)
{
    if (!member->cold)
        return;
    set_hot_bytes(member, 0);
    leave(&member->in_all);
    leave(&member->due);
    leave(&member->fresh);
    leave(&member->recent);
    leave(&member->candidate);
}

static void await_next_round(struct cold_member *member)
{
    member->due_round = member->cold->round + 1;
    move_to_back(&member->due, &member->cold->due);
}

void cold_note_change(struct cold_member *member)
{
    struct cold *cold = member->cold;
    if (!member->due.chain)
        await_next_round(member);
    if (cold_is_hot(member))
        return;
    if (!member->fresh.chain)
        move_to_back(&member->fresh, &cold->fresh);
    member->compresses_ends = false;
    move_to_back(&member->recent, &cold->with_uncompressed_ends);
}

/* Turns a hot member into an ordinary one. */
void cool(struct cold_member *member)
{
    set_hot_bytes(member, 0);
    member->decompressed_bytes = 0;
    leave(&member->recent);
    cold_note_change(member);
}

/* Records a pop or an edit, and returns whether the member qualifies as hot. */
static bool should_be_hot(struct cold_member *member, enum cold_use use, size_t bytes)
{
    const struct cold *cold = member->cold;
    if (member->changed_round + 1 < cold->round)
        member->decompressed_bytes = 0;
    member->changed_round = cold->round;
    member->decompressed_bytes += use == COLD_DECOMPRESSED ? cold->block_bytes : 0;
    return cold_is_hot(member) || bytes <= SMALL_MEMBER_BYTES ||
           member->decompressed_bytes / DECOMPRESSIONS_TO_BE_HOT >= bytes;
}

void cold_note_use(struct cold_member *member, enum cold_use use, size_t bytes)
{
    struct cold *cold = member->cold;
    size_t budget = share_of_target(cold, HOT_SHARE, MOST_HOT_BYTES);
    if (use != COLD_ADDED_TO && should_be_hot(member, use, bytes) && bytes <= budget) {
        member->compresses_ends = false;
        leave(&member->fresh);
        move_to_back(&member->recent, &cold->hot);
    }
    if (!cold_is_hot(member))
        return;
    set_hot_bytes(member, bytes);
    if (bytes > budget)
        cool(member);
    while (cold->hot.first && cold->hot_bytes > budget)
        cool(FIRST_IN(cold->hot, recent));
}

/* Returns the index in `candidates` for a distance: 1, plus one for each doubling. */
static size_t rank_of(size_t distance)
{
    return MIN(64 - (size_t)__builtin_clzll(distance | 1), COLD_RANKS - 1);
}

void cold_offer_to_spill(struct cold_member *member, size_t distance)
{
    struct chain *chain = &member->cold->candidates[rank_of(distance)];
    if (member->candidate.chain != chain)
        move_to_back(&member->candidate, chain);
}

/* Making room. Each function adds the cost of what it has done, in bytes, to *work. */

static size_t work_of_step(const struct cold *cold, size_t bytes)
{
    return MAX(bytes, cold->block_bytes / 16 + 1);
}

/* Takes a step towards spilling the block that is furthest from being popped. A candidate's rank is
 * only an upper bound, so the step may just correct the top candidate's rank. Returns false if
 * there is no candidate, or if the store refuses. */
bool spill_furthest(struct cold *cold, size_t *work)
{
    cold->blocks.stats.spill_obstacle = NULL;
    *work += work_of_step(cold, cold->block_bytes / 4);
    for (size_t rank = COLD_RANKS - 1; rank > 0; rank--) {
        struct cold_member *member = FIRST_IN(cold->candidates[rank], candidate);
        if (!member)
            continue;
        size_t distance = member->kind->distance(member);
        if (distance == 0) {
            leave(&member->candidate);
            return true;
        }
        move_to_back(&member->candidate, &cold->candidates[rank_of(distance)]);
        return rank_of(distance) < rank || member->kind->spill(member);
    }
    return false;
}

void compress_fresh(struct cold_member *member, size_t *work)
{
    size_t before = mem_counted(), tried = 0;
    enum cold_urgency urgency = member->compresses_ends ? COLD_EVERYTHING : COLD_FULL_BLOCKS;
    if (member->kind->compress(member, urgency, &tried) == COLD_PASS_DONE)
        leave(&member->fresh);
    *work += work_of_step(member->cold, tried);
    /* If this step freed next to nothing, the rest of the member may not shrink either. Spill as
     * well, or all of the member would be tried before any memory is freed. */
    if (tried > 0 && mem_counted() + tried / 16 > before && member->cold->settings.spills)
        spill_furthest(member->cold, work);
}

void start_compressing_ends(struct cold_member *member)
{
    leave(&member->recent);
    member->compresses_ends = true;
    move_to_back(&member->fresh, &member->cold->fresh);
}

/* Returns the next member whose ends should be compressed, or NULL. */
struct cold_member *choose_ends_to_compress(const struct cold *cold)
{
    if (is_longer_than(&cold->with_uncompressed_ends, EXEMPT_MEMBERS))
        return FIRST_IN(cold->with_uncompressed_ends, recent);
    size_t most = MAX(cold_target(cold) / EXEMPT_SHARE, 4 * cold->block_bytes);
    CHAIN_EACH (member, &cold->with_uncompressed_ends, struct cold_member, recent.link)
        if (member->kind->uncompressed_bytes(member) > most)
            return member;
    return NULL;
}

bool has_pass_due(const struct cold *cold)
{
    return cold_is_active(cold) && cold->due.first &&
           FIRST_IN(cold->due, due)->due_round <= cold->round;
}

void step_of_round(struct cold_member *member)
{
    struct cold *cold = member->cold;
    size_t tried = 0;
    enum cold_progress progress = member->kind->compress(member, COLD_IF_UNUSED, &tried);
    if (progress == COLD_PASS_DONE)
        leave(&member->due);
    else if (progress == COLD_PASS_TO_BE_REPEATED)
        await_next_round(member);
    cold->overdue_bytes -= MIN(cold->overdue_bytes, work_of_step(cold, tried));
    cold->blocks.stats.background_bytes += tried;
}
