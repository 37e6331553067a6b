/* The last half minute of something that fills and drains, and the rates that follow from it. */
#ifndef SERVER_TOOLS_SURVEY_TREND_H
#define SERVER_TOOLS_SURVEY_TREND_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { TREND_SAMPLES = 30 };

/* An amount is negative where it is unknown. */
struct sample {
    int64_t ms;
    int64_t level;
    int64_t added; /* A count of arrivals, which may start again. */
    int64_t held;  /* How many of those have not left. */
    int64_t counted_since;
};

/* A zeroed struct trend has no samples. */
struct trend {
    struct sample samples[TREND_SAMPLES]; /* The newest first. */
    size_t count;
};

void trend_add(struct trend *trend, struct sample sample);
/* Finds the change of the level in a second, over the latest samples that know it. Returns false if
 * there are not two. */
bool trend_growth(const struct trend *trend, double *per_second);
/* Finds the arrivals and departures in a second, over the last five samples. Returns false unless
 * the last two know them. */
bool trend_flow(const struct trend *trend, double *in, double *out);

#endif
