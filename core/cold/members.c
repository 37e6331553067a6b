#include "core/cold/members.h"

enum {
    SMALL_MEMBER_BYTES = 1 << 20,
    /* A member above SMALL_MEMBER_BYTES becomes hot once edits have decompressed each of its blocks
     * this many times, on average. */
    DECOMPRESSIONS_TO_BE_HOT = 3,
    /* The number of most recently used members that keep their ends uncompressed even above the
     * limit. Otherwise a server with a single queue would become very slow. */
    EXEMPT_MEMBERS = 4,
    /* A member is not exempt if its uncompressed data is over 1/this of the target, and also over
     * four blocks' worth. */
    EXEMPT_SHARE = 32,
};

struct members {
    struct chain all;
    struct chain due; /* Members that are waiting for their once-a-round pass. */
    /* Members that are not hot and may have a whole block's worth of data to compress. */
    struct chain fresh;
    /* A member is in at most one of these two chains. The least recently used comes first. */
    struct chain hot, with_uncompressed_ends;
};

/* The first member of a chain, or NULL. */
#define FIRST_IN(chain, link) CHAIN_ITEM((chain).first, struct cold_member, link)

struct members *members_new(void)
{
    return mem_alloc_zeroed(sizeof(struct members));
}

/* What members report */

void cold_join(struct cold *cold, struct cold_member *member, const struct cold_kind *kind)
{
    *member = (struct cold_member){cold, kind, .candidate.kind = &kind->spilling};
    if (cold)
        chain_move_to_back(&member->in_all, &cold->members->all);
}

static void set_hot_bytes(struct cold_member *member, size_t bytes)
{
    member->cold->hot_list_bytes += bytes - member->hot_bytes;
    member->hot_bytes = bytes;
}

void cold_leave(struct cold_member *member)
{
    if (!member->cold)
        return;
    set_hot_bytes(member, 0);
    chain_leave(&member->in_all);
    chain_leave(&member->due);
    chain_leave(&member->fresh);
    chain_leave(&member->recent);
    chain_leave(&member->candidate.place);
}

bool cold_is_hot(const struct cold_member *member)
{
    return member->recent.chain == &member->cold->members->hot;
}

static void await_next_round(struct cold_member *member)
{
    member->queued_round = member->cold->round;
    chain_move_to_back(&member->due, &member->cold->members->due);
}

void cold_note_change(struct cold_member *member)
{
    struct members *members = member->cold->members;
    if (!member->due.chain)
        await_next_round(member);
    if (cold_is_hot(member))
        return;
    if (!member->fresh.chain)
        chain_move_to_back(&member->fresh, &members->fresh);
    member->compresses_ends = false;
    chain_move_to_back(&member->recent, &members->with_uncompressed_ends);
}

/* Turns a hot member into an ordinary one. */
static void cool(struct cold_member *member)
{
    set_hot_bytes(member, 0);
    member->decompressed_bytes = 0;
    chain_leave(&member->recent);
    cold_note_change(member);
}

/* Records a pop or an edit, and returns whether the member qualifies as hot. */
static bool should_be_hot(struct cold_member *member, enum cold_use use, size_t bytes)
{
    const struct cold *cold = member->cold;
    if (cold->round - member->changed_round > 1)
        member->decompressed_bytes = 0;
    member->changed_round = cold->round;
    member->decompressed_bytes += use == COLD_DECOMPRESSED ? cold->block_bytes : 0;
    return cold_is_hot(member) || bytes <= SMALL_MEMBER_BYTES ||
           member->decompressed_bytes / DECOMPRESSIONS_TO_BE_HOT >= bytes;
}

void cold_note_use(struct cold_member *member, enum cold_use use, size_t bytes)
{
    struct cold *cold = member->cold;
    /* A queue that was small when its workers fell behind must not stay hot as it gets deep. */
    size_t most = MIN(cold_hot_budget(cold), cold->deep_bytes);
    if (use != COLD_ADDED_TO && should_be_hot(member, use, bytes) && bytes <= most) {
        member->compresses_ends = false;
        chain_leave(&member->fresh);
        chain_move_to_back(&member->recent, &cold->members->hot);
    }
    if (!cold_is_hot(member))
        return;
    set_hot_bytes(member, bytes);
    if (bytes > most)
        cool(member);
    while (cold_has_too_much_hot(cold, cold->hot_list_bytes) && members_cool_one(cold))
        continue;
}

void cold_offer_to_spill(struct cold_member *member, size_t length)
{
    candidates_offer(member->cold, &member->candidate, length);
}

/* Steps */

static size_t work_of_step(const struct cold *cold, size_t bytes)
{
    return MAX(bytes, cold->block_bytes / 16 + 1);
}

static bool has_pass_due(const struct cold *cold)
{
    const struct cold_member *member = FIRST_IN(cold->members->due, due.link);
    return member && member->queued_round != cold->round && cold_is_active(cold);
}

bool members_work(struct cold *cold)
{
    if (!has_pass_due(cold) || (cold->is_busy && cold->overdue_bytes == 0))
        return false;
    struct cold_member *member = FIRST_IN(cold->members->due, due.link);
    size_t tried = 0;
    enum cold_progress progress = member->kind->compress(member, COLD_IF_UNUSED, &tried);
    if (progress == COLD_PASS_DONE)
        chain_leave(&member->due);
    else if (progress == COLD_PASS_TO_BE_REPEATED)
        await_next_round(member);
    cold->overdue_bytes -= MIN(cold->overdue_bytes, work_of_step(cold, tried));
    cold->stats.background_bytes += tried;
    return true;
}

bool members_compress_early(struct cold *cold, size_t *work)
{
    struct cold_member *member = FIRST_IN(cold->members->fresh, fresh.link);
    if (!member)
        return false;
    size_t tried = 0;
    enum cold_urgency urgency = member->compresses_ends ? COLD_EVERYTHING : COLD_FULL_BLOCKS;
    if (member->kind->compress(member, urgency, &tried) == COLD_PASS_DONE)
        chain_leave(&member->fresh);
    *work += work_of_step(cold, tried);
    return true;
}

static bool is_longer_than(const struct chain *chain, size_t length)
{
    const struct chain_link *link = chain->first;
    for (; link && length > 0; length--)
        link = link->next;
    return link != NULL;
}

bool members_give_up_ends(struct cold *cold)
{
    const struct chain *with_ends = &cold->members->with_uncompressed_ends;
    bool are_few = !is_longer_than(with_ends, EXEMPT_MEMBERS);
    size_t most_exempt = MAX(cold->target / EXEMPT_SHARE, 4 * cold->block_bytes);
    CHAIN_EACH (member, with_ends, struct cold_member, recent.link) {
        if (are_few && member->kind->uncompressed_bytes(member) <= most_exempt)
            continue;
        chain_leave(&member->recent);
        member->compresses_ends = true;
        chain_move_to_back(&member->fresh, &cold->members->fresh);
        return true;
    }
    return false;
}

bool members_cool_one(struct cold *cold)
{
    struct cold_member *member = FIRST_IN(cold->members->hot, recent.link);
    if (member)
        cool(member);
    return member != NULL;
}

void members_begin_turn(struct cold *cold)
{
    cold->overdue_bytes = has_pass_due(cold) ? cold->overdue_bytes + 2 * cold->grown_bytes : 0;
    cold->grown_bytes = 0;
}

void members_end_round(struct cold *cold)
{
    for (struct cold_member *member; (member = FIRST_IN(cold->members->hot, recent.link)) &&
                                     member->changed_round != cold->round;)
        cool(member);
}

void members_retry_all(struct cold *cold)
{
    CHAIN_EACH (member, &cold->members->all, struct cold_member, in_all.link) {
        member->needs_retry = true;
        cold_note_change(member);
    }
}

bool members_are_settled(const struct cold *cold)
{
    return !cold->members->due.first;
}
