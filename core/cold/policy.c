#include "core/cold/policy.h"

#include "core/base/mem.h"
#include "core/cold/codec.h"

/* Memory */

static bool is_within_share_of_target(const struct cold *cold, size_t share)
{
    size_t target = cold_target(cold);
    return target > 0 && mem_counted() > target - target / share;
}

bool is_over_limit(const struct cold *cold)
{
    return cold->settings.memory_limit > 0 && mem_counted() > cold->settings.memory_limit;
}

bool cold_needs_to_spill(const struct cold *cold)
{
    return cold->settings.spills && is_within_share_of_target(cold, SPILL_SHARE);
}

bool is_short_of_memory(const struct cold *cold)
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

size_t share_of_target(const struct cold *cold, size_t share, size_t most)
{
    return cold_target(cold) > 0 ? MIN(cold_target(cold) / share, most) : most;
}
