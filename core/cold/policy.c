#include "core/cold/policy.h"

#include "core/base/mem.h"
#include "core/cold/codec.h"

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

/* The first member of a chain, or NULL. Relies on `link` being the first field of a cold_link. */
#define FIRST_IN(chain, place) CHAIN_ITEM((chain).first, struct cold_member, place)

static bool is_longer_than(const struct chain *chain, size_t length)
{
    const struct chain_link *link = chain->first;
    for (; link && length > 0; length--)
        link = link->next;
    return link != NULL;
}

/* Memory */

static bool is_within_share_of_target(const struct cold *cold, size_t share)
{
    size_t target = cold_target(cold);
    return target > 0 && mem_counted() > target - target / share;
}

static bool is_over_limit(const struct cold *cold)
{
    return cold->settings.memory_limit > 0 && mem_counted() > cold->settings.memory_limit;
}

bool cold_needs_to_spill(const struct cold *cold)
{
    return cold->settings.spills && is_within_share_of_target(cold, SPILL_SHARE);
}

static bool is_short_of_memory(const struct cold *cold)
{
    return is_over_limit(cold) || cold_needs_to_spill(cold);
}

bool cold_is_near_limit(const struct cold *cold)
{
    return is_within_share_of_target(cold, PRESSURE_SHARE);
}

bool cold_is_under_pressure(const struct cold *cold)
{
    return cold->loading || cold->overdue_bytes > MOST_OVERDUE_BYTES || cold_is_near_limit(cold);
}

bool cold_has_room_to_warm(const struct cold *cold)
{
    return !cold_is_under_pressure(cold) &&
           (cold->settings.memory_limit > 0 ? !is_within_share_of_target(cold, WARM_SHARE)
                                            : mem_used() < cold->settings.machine_memory / 2);
}

static size_t share_of_target(const struct cold *cold, size_t share, size_t most)
{
    return cold_target(cold) > 0 ? MIN(cold_target(cold) / share, most) : most;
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
static void cool(struct cold_member *member)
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
static bool spill_furthest(struct cold *cold, size_t *work)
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

static void compress_fresh(struct cold_member *member, size_t *work)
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

static void start_compressing_ends(struct cold_member *member)
{
    leave(&member->recent);
    member->compresses_ends = true;
    move_to_back(&member->fresh, &member->cold->fresh);
}

/* Returns the next member whose ends should be compressed, or NULL. */
static struct cold_member *choose_ends_to_compress(const struct cold *cold)
{
    if (is_longer_than(&cold->with_uncompressed_ends, EXEMPT_MEMBERS))
        return FIRST_IN(cold->with_uncompressed_ends, recent);
    size_t most = MAX(cold_target(cold) / EXEMPT_SHARE, 4 * cold->block_bytes);
    CHAIN_EACH (member, &cold->with_uncompressed_ends, struct cold_member, recent.link)
        if (member->kind->uncompressed_bytes(member) > most)
            return member;
    return NULL;
}

/* Does one step of freeing memory, in the order that policy.h lists. Returns false if there is
 * nothing to do. */
static bool free_some(struct cold *cold, size_t *work)
{
    cold->is_exhausted = !cold_is_active(cold);
    if (cold->is_exhausted)
        return false;
    if (cold->fresh.first) {
        compress_fresh(FIRST_IN(cold->fresh, fresh), work);
        return true;
    }
    if (cold->settings.spills && (spill_furthest(cold, work) || queues_spill(cold, work)))
        return true;
    if (!is_over_limit(cold))
        return false;
    struct cold_member *member = choose_ends_to_compress(cold);
    if (member)
        start_compressing_ends(member);
    else if (queues_compress_early(cold, work))
        return true;
    else if (cold->hot.first)
        cool(FIRST_IN(cold->hot, recent));
    else
        cold->is_exhausted = true;
    return !cold->is_exhausted;
}

bool cold_make_room(struct cold *cold)
{
    /* Once this event loop iteration's budget is used up, the write goes ahead.
     * cold_offset_growth() then frees what the write adds, and background work does the rest. */
    while (is_over_limit(cold) && (cold->turn_budget > 0 || cold->is_exhausted)) {
        size_t work = 0;
        if (!free_some(cold, &work))
            return false;
        cold->turn_budget -= MIN(cold->turn_budget, work);
    }
    return true;
}

static void make_all_cold(struct cold *cold)
{
    size_t work = 0;
    bool spills = cold->eagerness == COLD_SPILL_ALL && cold->settings.spills;
    while (queues_compress_early(cold, &work) || (spills && queues_spill(cold, &work)))
        continue;
}

void cold_end_command(struct cold *cold)
{
    if (cold->fetches.count > 0)
        fetches_end(cold, is_over_limit(cold) || cold->eagerness == COLD_SPILL_ALL);
}

void cold_keep_up(struct cold *cold)
{
    if (!cold->queues.may_be_behind)
        return;
    if (cold->eagerness != COLD_AS_USUAL)
        make_all_cold(cold);
    for (size_t work = 0; work < MOST_WORK_TO_KEEP_UP && queues_keep_up(cold, &work);)
        continue;
}

void cold_offset_growth(struct cold *cold, size_t before)
{
    if (!is_short_of_memory(cold) || mem_counted() <= before)
        return;
    size_t most_work = WORK_PER_BYTE_ADDED * (mem_counted() - before) + BUDGET_PER_TURN;
    for (size_t work = 0; mem_counted() > before && is_short_of_memory(cold) && work < most_work;)
        if (!free_some(cold, &work))
            return;
}

/* Background work */

static bool has_pass_due(const struct cold *cold)
{
    return cold_is_active(cold) && cold->due.first &&
           FIRST_IN(cold->due, due)->due_round <= cold->round;
}

static void step_of_round(struct cold_member *member)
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

void cold_begin_turn(struct cold *cold)
{
    cold->overdue_bytes = has_pass_due(cold) ? cold->overdue_bytes + 2 * cold->grown_bytes : 0;
    cold->grown_bytes = 0;
    cold->turn_budget = BUDGET_PER_TURN;
}

bool cold_work(struct cold *cold)
{
    if (is_short_of_memory(cold) && free_some(cold, &(size_t){0}))
        return true;
    size_t work = 0;
    while (work < cold->block_bytes && queues_work(cold, &work))
        continue;
    if (!has_pass_due(cold) || (cold->is_busy && cold->overdue_bytes == 0))
        return work > 0;
    step_of_round(FIRST_IN(cold->due, due));
    return true;
}

void cold_tick(struct cold *cold, int64_t ms, bool is_busy)
{
    cold->is_busy = is_busy;
    cold->overdue_bytes = MAX(cold->overdue_bytes, LEAST_WORK_PER_TICK);
    if ((cold->round_ms += ms) < ROUND_MS)
        return;
    cold->round_ms = 0;
    cold->decompressed_bytes = 0;
    blocks_free_unused(&cold->blocks);
    cold_values_free_unused(cold);
    if (cold->values.codec && !cold->queues.scanned_to_retry.first &&
        codec_retire_some(cold->values.codec))
        queues_start_retry_scan(&cold->queues);
    queues_end_round(&cold->queues);
    while (cold->hot.first && FIRST_IN(cold->hot, recent)->changed_round < cold->round)
        cool(FIRST_IN(cold->hot, recent));
    cold->round += !has_pass_due(cold);
}

bool cold_is_behind(const struct cold *cold)
{
    return cold->overdue_bytes > 0 || cold->queues.may_be_behind || is_over_limit(cold);
}

bool cold_is_in_burst(const struct cold *cold)
{
    return cold->queues.burst_rounds_left > 0;
}

bool cold_is_settled(const struct cold *cold)
{
    return !cold->due.first && queues_are_settled(&cold->queues);
}

/* Lifecycle and settings */

struct cold *cold_new(void)
{
    struct cold *cold = mem_alloc(sizeof *cold);
    *cold = (struct cold){.block_bytes = 32 << 10, .most_percent = 88, .deep_bytes = 32 << 20};
    cold_configure(cold, &(struct cold_settings){.compresses = true});
    return cold;
}

void cold_free(struct cold *cold)
{
    fetches_end(cold, false);
    queues_free(&cold->queues);
    cold_values_free(cold);
    blocks_free(&cold->blocks);
    mem_free(cold);
}

void cold_configure(struct cold *cold, const struct cold_settings *settings)
{
    struct cold_settings old = cold->settings;
    cold->settings = *settings;
    cold->settings.uncompressed_at_ends = MAX(settings->uncompressed_at_ends, 1);
    cold->blocks.most_cache_bytes = share_of_target(cold, CACHE_SHARE, MOST_CACHE_BYTES);
    cold->is_exhausted = false;
    bool starts_compressing = settings->compresses && !old.compresses;
    /* Catch up at once, so that the next write can tell if a lower limit cannot be met. */
    cold->queues.may_be_behind = true;
    cold_keep_up(cold);
    if (starts_compressing)
        queues_start_retry_scan(&cold->queues);
    if (!starts_compressing && cold->settings.uncompressed_at_ends >= old.uncompressed_at_ends)
        return;
    CHAIN_EACH (member, &cold->all, struct cold_member, in_all.link) {
        member->needs_retry = true;
        cold_note_change(member);
    }
}

void cold_set_store(struct cold *cold, struct cold_store *store)
{
    cold->blocks.store = store;
}

void cold_set_loading(struct cold *cold, bool loading)
{
    cold->loading = loading;
}

void cold_set_eagerness(struct cold *cold, enum cold_eagerness eagerness)
{
    cold->eagerness = eagerness;
    if (eagerness != COLD_AS_USUAL)
        make_all_cold(cold);
}

const struct cold_stats *cold_stats(const struct cold *cold)
{
    return &cold->blocks.stats;
}
