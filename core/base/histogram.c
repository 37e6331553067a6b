#include "core/base/histogram.h"

static uint64_t count_before(const struct histogram *histogram, unsigned bucket)
{
    uint64_t count = 0;
    while (bucket-- > 0)
        count += histogram->counts[bucket];
    return count;
}

uint64_t histogram_total(const struct histogram *histogram)
{
    return count_before(histogram, HISTOGRAM_BUCKETS);
}

uint64_t histogram_count_below(const struct histogram *histogram, uint64_t limit)
{
    return limit >> HISTOGRAM_RANGE_BITS ? histogram_total(histogram)
                                         : count_before(histogram, histogram_bucket(limit));
}

/* Returns the largest value that falls into a bucket. */
static uint64_t top_of(unsigned bucket)
{
    unsigned row = bucket >> HISTOGRAM_STEP_BITS, dropped_bits = row > 0 ? row - 1 : 0;
    return ((uint64_t)(bucket - (dropped_bits << HISTOGRAM_STEP_BITS) + 1) << dropped_bits) - 1;
}

uint64_t histogram_percentile(const struct histogram *histogram, double percent)
{
    double wanted = (double)histogram_total(histogram) * (percent / 100);
    unsigned bucket = 0;
    uint64_t count = histogram->counts[0];
    while (count == 0 || (double)count < wanted)
        count += histogram->counts[++bucket];
    return top_of(bucket);
}
