#include "core/cold/cold.h"

#include "core/cold/block.h"
#include "core/cold/cache.h"
#include "core/cold/codec.h"
#include "core/cold/evictions.h"
#include "core/cold/members.h"
#include "core/cold/queues.h"
#include "core/cold/sweep.h"

enum {
    ROUND_MS = 1000,
    /* Work is measured in bytes compressed. This much is allowed in each turn of the event loop for
     * making room, and in each tick for passes however busy the server is. */
    WORK_PER_TURN = 256 << 10,
    /* The maximum work of one cold_keep_up(). Background work does the rest. */
    MOST_WORK_TO_KEEP_UP = 1 << 20,
    /* Bounds the work of cold_offset_growth() when the data hardly shrinks. */
    WORK_PER_BYTE_ADDED = 32,
    /* Eviction starts 1/this below the limit, so that a full cache stays below the limit, above
     * which even hot data is compressed. */
    EVICTION_HEADROOM_SHARE = 64,
};

/* Freeing memory. Each function does one short step, and adds its cost to *work. It returns false
 * if there is nothing to do. */

static bool spill_some(struct cold *cold, size_t *work)
{
    if (!cold->settings.spills || !candidates_spill(cold))
        return false;
    *work += cold->block_bytes / 4;
    return true;
}

static bool compress_lists(struct cold *cold, size_t *work)
{
    size_t before = mem_counted(), cost = 0;
    if (!members_compress_early(cold, &cost))
        return false;
    *work += cost;
    /* If a whole block has freed next to nothing, the rest may not shrink either. Spill as well, or
     * all of the list would be tried before any memory is freed. */
    if (cost >= cold->block_bytes / 2 && mem_counted() + cost / 16 > before)
        spill_some(cold, work);
    return true;
}

/* Takes many values at once, so that they can then be spilled as a batch. */
static bool compress_values(struct cold *cold, size_t *work)
{
    size_t cost = 0;
    while (cost < cold->block_bytes / 2 &&
           (queues_compress_early(cold, &cost) ||
            (sweep_is_under_way(cold, SWEEP_TO_COMPRESS) && sweep_step(cold, &cost))))
        continue;
    *work += cost;
    return cost > 0;
}

static bool compress_what_is_in_use(struct cold *cold, size_t *work)
{
    return members_give_up_ends(cold) || compress_values(cold, work) || members_cool_one(cold);
}

static bool free_some(struct cold *cold, size_t *work)
{
    return cold_is_active(cold) &&
           (compress_lists(cold, work) || spill_some(cold, work) ||
            (cold_pressure(cold) == COLD_OVER && compress_what_is_in_use(cold, work)));
}

/* Evicting */

bool cold_calls_for_eviction(const struct cold *cold)
{
    size_t limit = cold->settings.memory_limit;
    return cold->evictions && mem_counted() > limit - limit / EVICTION_HEADROOM_SHARE;
}

bool cold_has_more_to_evict(const struct cold *cold)
{
    return evictions_can_make_room(cold) ||
           (cold->evictions && sweep_is_under_way(cold, SWEEP_TO_EVICT));
}

bool cold_seek_victim(struct cold *cold, struct cold_victim *victim, size_t *work)
{
    *victim = (struct cold_victim){0};
    return (cold_is_active(cold) && (compress_lists(cold, work) || spill_some(cold, work))) ||
           evictions_step(cold, victim, work) ||
           (sweep_is_under_way(cold, SWEEP_TO_EVICT) && sweep_step(cold, work)) ||
           (cold_pressure(cold) == COLD_OVER && queues_compress_early(cold, work));
}

/* Around each command */

bool cold_make_room(struct cold *cold)
{
    /* Once this event loop iteration's budget is used up, the write goes ahead, provided that the
     * one before it has been paid for. Background work does the rest. */
    size_t paid_below = mem_counted() - MIN(cold->unpaid_bytes, mem_counted());
    while (cold_pressure(cold) == COLD_OVER &&
           (cold->turn_budget > 0 || mem_counted() > paid_below)) {
        size_t work = 0;
        if (!free_some(cold, &work)) {
            cold->unpaid_bytes = MAX(cold->unpaid_bytes, 1);
            return false;
        }
        cold->turn_budget -= MIN(cold->turn_budget, work);
    }
    cold->unpaid_bytes = 0;
    return true;
}

void cold_set_replaying(struct cold *cold, bool is_replaying)
{
    cold->is_replaying = is_replaying;
}

bool cold_is_replaying(const struct cold *cold)
{
    return cold->is_replaying;
}

void cold_set_access(struct cold *cold, enum cold_access access)
{
    cold->access = access;
}

void cold_end_command(struct cold *cold)
{
    cold->access = COLD_READS;
    cold_cache_end_command(cold);
}

static void make_all_cold(struct cold *cold)
{
    size_t work = 0;
    while (compress_values(cold, &work) ||
           (cold->eagerness == COLD_SPILL_ALL && spill_some(cold, &work)))
        continue;
}

void cold_keep_up(struct cold *cold)
{
    if (!cold->has_urgent_values)
        return;
    if (cold->eagerness != COLD_AS_USUAL)
        make_all_cold(cold);
    for (size_t work = 0; work < MOST_WORK_TO_KEEP_UP && queues_keep_up(cold, &work);)
        continue;
}

void cold_offset_growth(struct cold *cold, size_t before)
{
    if (cold_pressure(cold) == COLD_EASY || mem_counted() <= before)
        return;
    size_t work = 0, most_work = WORK_PER_BYTE_ADDED * (mem_counted() - before) + WORK_PER_TURN;
    while (free_some(cold, &work) && work < most_work && mem_counted() > before &&
           cold_pressure(cold) != COLD_EASY)
        continue;
    cold->unpaid_bytes = MAX(cold->unpaid_bytes, mem_counted() - MIN(before, mem_counted()));
}

/* Background work */

void cold_begin_turn(struct cold *cold)
{
    members_begin_turn(cold);
    cold->turn_budget = WORK_PER_TURN;
}

bool cold_work(struct cold *cold)
{
    size_t work = 0;
    if (cold_pressure(cold) != COLD_EASY && free_some(cold, &work))
        return true;
    for (work = 0;
         work < cold->block_bytes &&
         (queues_work(cold, &work) || sweep_step(cold, &work) || evictions_tidy(cold, &work));)
        continue;
    return members_work(cold) || work > 0;
}

void cold_tick(struct cold *cold, int64_t ms, bool is_busy)
{
    cold->is_busy = is_busy;
    cold->overdue_bytes = MAX(cold->overdue_bytes, WORK_PER_TURN);
    if ((cold->round_ms += ms) < ROUND_MS)
        return;
    blocks_end_round(cold);
    cold_cache_end_round(cold);
    if (cold->codec) {
        codec_free_unused(cold->codec);
        cold->stats.dictionaries = codec_dictionaries(cold->codec);
    }
    queues_end_round(cold);
    candidates_forget_refusals(cold);
    members_end_round(cold);
    cold_advance_round(cold);
}

void cold_note_key_count(struct cold *cold, size_t keys)
{
    evictions_consider_tidying(cold, keys);
}

void cold_compact_spill_file(struct cold *cold)
{
    if (!sweep_is_under_way(cold, SWEEP_TO_COMPACT))
        sweep_start(cold, SWEEP_TO_COMPACT);
}

bool cold_is_behind(const struct cold *cold)
{
    return cold->overdue_bytes > 0 || cold->has_urgent_values || cold_pressure(cold) == COLD_OVER;
}

bool cold_is_in_burst(const struct cold *cold)
{
    return cold->burst_rounds_left > 0;
}

bool cold_is_settled(const struct cold *cold)
{
    return members_are_settled(cold) && queues_are_settled(cold) &&
           !sweep_is_under_way(cold, SWEEP_TO_COMPRESS);
}

/* Lifecycle and settings */

struct cold *cold_new(void)
{
    struct cold *cold = mem_alloc(sizeof *cold);
    *cold = (struct cold){.block_bytes = 32 << 10,
                          .most_percent = 88,
                          .deep_bytes = 32 << 20,
                          .members = members_new(),
                          .queues = queues_new(),
                          .candidates = candidates_new(),
                          .sweep = sweep_new(),
                          .cache = cold_cache_new()};
    cold_configure(cold, &(struct cold_settings){.compresses = true, .machine_memory = SIZE_MAX});
    return cold;
}

void cold_free(struct cold *cold)
{
    cold->settings.evicts = COLD_EVICTS_NOTHING;
    evictions_configure(cold);
    queues_free(cold);
    if (cold->codec)
        codec_free(cold->codec);
    blocks_free(cold);
    cold_cache_free(cold->cache);
    mem_free(cold->members);
    mem_free(cold->candidates);
    mem_free(cold->sweep);
    mem_free(cold->recent_reads);
    mem_free(cold);
}

void cold_configure(struct cold *cold, const struct cold_settings *settings)
{
    struct cold_settings old = cold->settings;
    cold_apply_settings(cold, settings);
    evictions_configure(cold);
    if (settings->evicts > old.evicts)
        sweep_start(cold, SWEEP_TO_EVICT);
    candidates_forget_refusals(cold);
    cold->unpaid_bytes = 0;
    /* Catch up at once, so that the next write can tell if a lower limit cannot be met. */
    cold->has_urgent_values = true;
    cold_keep_up(cold);
    bool starts_compressing = settings->compresses && !old.compresses;
    if (starts_compressing)
        sweep_start(cold, SWEEP_TO_COMPRESS);
    if (starts_compressing || cold->settings.uncompressed_at_ends < old.uncompressed_at_ends)
        members_retry_all(cold);
}

void cold_set_spill_file(struct cold *cold, struct cold_spill_file *spill_file)
{
    cold->spill_file = spill_file;
}

void cold_set_loading(struct cold *cold, bool loading)
{
    cold->loading = loading;
}

void cold_set_eagerness(struct cold *cold, enum cold_eagerness eagerness)
{
    cold->eagerness = eagerness;
    cold_cache_empty(cold);
    if (eagerness != COLD_AS_USUAL)
        make_all_cold(cold);
}

const struct cold_stats *cold_stats(const struct cold *cold)
{
    return &cold->stats;
}
