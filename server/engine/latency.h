/* A history of the events that took at least latency-monitor-threshold. */
#ifndef SERVER_ENGINE_LATENCY_H
#define SERVER_ENGINE_LATENCY_H

#include <stddef.h>
#include <stdint.h>

struct engine;

enum latency_event {
    LATENCY_COMMAND,
    LATENCY_FAST_COMMAND,
    LATENCY_AOF_WRITE,
    LATENCY_AOF_SYNC,
    LATENCY_AOF_BACKGROUND_SYNC,
    LATENCY_FORK,
    LATENCY_EXPIRY,
    LATENCY_COMPRESSION,
    LATENCY_SPILL_READ,
    LATENCY_SPILL_WRITE,
    LATENCY_EVENTS,
};

enum { LATENCY_SAMPLES = 160 };

struct latency_sample {
    int64_t second, milliseconds; /* The longest in that second of Unix time. */
};

struct latency_history {
    struct latency_sample samples[LATENCY_SAMPLES]; /* The oldest first. */
    size_t count;
    int64_t longest; /* Ever, in milliseconds. */
};

/* All zeroes is empty. A history is NULL until it has a sample. */
struct latency {
    struct latency_history *histories[LATENCY_EVENTS];
};

const char *latency_event_name(enum latency_event event);

/* Does nothing while the monitor is off, or below its threshold. */
void latency_record(struct engine *engine, enum latency_event event, int64_t nanoseconds);
/* Around something to be timed. While the monitor is off they read no clock. */
int64_t latency_begin(const struct engine *engine);
void latency_end(struct engine *engine, enum latency_event event, int64_t begun);

void latency_forget(struct latency *latency, enum latency_event event);

#endif
