/* Counts of durations, in buckets that are at most a sixteenth wide. All zeroes is empty. */
#ifndef CORE_BASE_HISTOGRAM_H
#define CORE_BASE_HISTOGRAM_H

#include <stdint.h>

enum {
    HISTOGRAM_STEP_BITS = 4,
    HISTOGRAM_RANGE_BITS = 40, /* In nanoseconds, 18 minutes. Anything longer counts as that. */
    HISTOGRAM_BUCKETS = (HISTOGRAM_RANGE_BITS - HISTOGRAM_STEP_BITS + 1) << HISTOGRAM_STEP_BITS,
};

struct histogram {
    uint64_t counts[HISTOGRAM_BUCKETS];
};

static inline unsigned histogram_bucket(uint64_t value)
{
    if (value >> HISTOGRAM_RANGE_BITS)
        return HISTOGRAM_BUCKETS - 1;
    unsigned top_bit = 63 - (unsigned)__builtin_clzll(value | 1 << HISTOGRAM_STEP_BITS);
    unsigned dropped_bits = top_bit - HISTOGRAM_STEP_BITS;
    return (dropped_bits << HISTOGRAM_STEP_BITS) + (unsigned)(value >> dropped_bits);
}

static inline void histogram_add(struct histogram *histogram, uint64_t value, uint64_t times)
{
    histogram->counts[histogram_bucket(value)] += times;
}

uint64_t histogram_total(const struct histogram *histogram);
/* `limit` is a power of two. */
uint64_t histogram_count_below(const struct histogram *histogram, uint64_t limit);
/* The top of the bucket that holds this percentile, from 0 to 100. It must not be empty. */
uint64_t histogram_percentile(const struct histogram *histogram, double percent);

#endif
