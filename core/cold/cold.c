#include "core/cold/policy.h"

#include "core/base/mem.h"
#include "core/cold/codec.h"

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
