#include "core/cold/policy.h"

enum {
    HEADROOM_SHARE = 16, /* The target is 1/this below the configured one. */
    /* Time stands still while a file is loaded, so without this bound everything that the file
     * changes twice would stay hot. */
    MOST_HOT_WHILE_LOADING = 32 << 20,
    MOST_OVERDUE_BYTES = 32 << 20,
    READS_TO_WARM = 4,
    RECENT_READ_BITS = 13,
};

void cold_apply_settings(struct cold *cold, const struct cold_settings *settings)
{
    size_t memory = settings->memory_target  ? settings->memory_target
                    : settings->memory_limit ? settings->memory_limit
                                             : settings->machine_memory / 2;
    memory = settings->memory_limit ? MIN(memory, settings->memory_limit) : memory;
    cold->settings = *settings;
    cold->settings.uncompressed_at_ends = MAX(settings->uncompressed_at_ends, 1);
    cold->target = memory - memory / HEADROOM_SHARE;
}

bool cold_is_hurried(const struct cold *cold)
{
    return cold->loading || cold->overdue_bytes > MOST_OVERDUE_BYTES ||
           cold_pressure(cold) != COLD_EASY;
}

/* In a cache, hot data costs other data its place, so it gets less. */
size_t cold_hot_budget(const struct cold *cold)
{
    return MIN(cold->target / (cold->settings.evicts ? 8 : 2),
               cold->loading ? MOST_HOT_WHILE_LOADING : SIZE_MAX);
}

bool cold_has_too_much_hot(const struct cold *cold, size_t own_bytes)
{
    size_t all = cold->hot_list_bytes + cold->hot_value_bytes;
    return all > cold_hot_budget(cold) && 2 * own_bytes >= all;
}

/* Cold data has no room for a counter, so the counts are in a small hash table. A slot holds 24
 * bits of a hash of the item's address, and the count in its low byte. On a collision the new item
 * takes over the slot and counts from 1. The hash includes the round, so the same two items do not
 * keep colliding. */
bool cold_is_read_often(struct cold *cold, const struct entry *item)
{
    if (!cold->recent_reads)
        cold->recent_reads = mem_alloc_uncounted_zeroed(sizeof(uint32_t) << RECENT_READ_BITS);
    uint64_t hash = ((uintptr_t)item ^ cold->round * 0x9E3779B97F4A7C15) * 0x9E3779B97F4A7C15;
    uint32_t *slot = &cold->recent_reads[hash >> (64 - RECENT_READ_BITS)];
    uint32_t mark = (uint32_t)(hash >> 20) & ~0xFFu;
    *slot = (*slot & ~0xFFu) == mark ? MIN(*slot + 1, mark + READS_TO_WARM) : mark + 1;
    return *slot == mark + READS_TO_WARM;
}

void cold_count_size(struct cold *cold, size_t plain_size, int sign)
{
    struct cold_stats *stats = &cold->stats;
    if (plain_size <= COLD_LARGE)
        return;
    stats->large_count += (size_t)sign;
    stats->largest = stats->large_count > 0 ? MAX(stats->largest, plain_size) : 0;
}

const struct read_fault *cold_fail_read(struct cold *cold, const char *cause)
{
    cold->stats.failed_reads++;
    cold->stats.last_fault = (struct read_fault){cause};
    return &cold->stats.last_fault;
}

const struct read_fault *cold_fail_as_invalid(struct cold *cold)
{
    return cold_fail_read(cold, "it was damaged before it was loaded");
}

void cold_advance_round(struct cold *cold)
{
    cold->round++;
    cold->round_ms = 0;
    cold->decompressed_bytes = 0;
    cold->burst_rounds_left -= cold->burst_rounds_left > 0;
    mem_free(cold->recent_reads);
    cold->recent_reads = NULL;
}
