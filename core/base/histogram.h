/* A histogram of durations, with logarithmic buckets. The width of a bucket is at most a sixteenth
 * of the values in it. A zeroed struct histogram is empty. */
#ifndef CORE_BASE_HISTOGRAM_H
#define CORE_BASE_HISTOGRAM_H

#include <stdint.h>

enum {
    HISTOGRAM_STEP_BITS = 4,   /* Each power of two is divided into 2^4 buckets. */
    HISTOGRAM_RANGE_BITS = 40, /* 2^40 ns is 18 minutes. Larger values go in the last bucket. */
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
/* Returns how many recorded values are below `limit`, which must be a power of two. */
uint64_t histogram_count_below(const struct histogram *histogram, uint64_t limit);
/* Returns the largest value of the bucket that contains the given percentile, from 0 to 100. The
 * histogram must not be empty. */
uint64_t histogram_percentile(const struct histogram *histogram, double percent);

#endif
