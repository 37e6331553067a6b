#include "server/tools/survey/trend.h"

#include "core/base/slice.h"

enum { FLOW_SAMPLES = 5 };

void trend_add(struct trend *trend, struct sample sample)
{
    memmove(trend->samples + 1, trend->samples, (TREND_SAMPLES - 1) * sizeof sample);
    trend->samples[0] = sample;
    trend->count = MIN(trend->count + 1, TREND_SAMPLES);
}

static double rate(int64_t change, const struct sample *first, const struct sample *last)
{
    return 1000 * (double)change / (double)MAX(last->ms - first->ms, 1);
}

bool trend_growth(const struct trend *trend, double *per_second)
{
    size_t known = 0;
    while (known < trend->count && trend->samples[known].level >= 0)
        known++;
    if (known < 2)
        return false;
    const struct sample *last = trend->samples, *first = last + known - 1;
    *per_second = rate(last->level - first->level, first, last);
    return true;
}

/* A count that has fallen has started again. */
static bool counts_on(const struct sample *earlier, const struct sample *later)
{
    return earlier->added >= 0 && later->added >= earlier->added && earlier->held >= 0 &&
           later->held >= 0;
}

bool trend_flow(const struct trend *trend, double *in, double *out)
{
    const struct sample *last = trend->samples, *first = last;
    while (first + 1 < last + MIN(trend->count, FLOW_SAMPLES) && counts_on(first + 1, first))
        first++;
    int64_t arrived = last->added - first->added, left = arrived - (last->held - first->held);
    *in = rate(arrived, first, last);
    *out = rate(MAX(left, 0), first, last);
    return first > last;
}
