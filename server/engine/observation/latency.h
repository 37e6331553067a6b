/* The latency monitor behind the LATENCY command: a history of the events that took at least
 * latency-monitor-threshold. */
#ifndef SERVER_ENGINE_OBSERVATION_LATENCY_H
#define SERVER_ENGINE_OBSERVATION_LATENCY_H

#include <stddef.h>
#include <stdint.h>

struct engine;

enum latency_event {
    LATENCY_COMMAND,
    LATENCY_FAST_COMMAND,
    LATENCY_AOF_WRITE,
    LATENCY_AOF_FSYNC,
    LATENCY_AOF_BACKGROUND_FSYNC,
    LATENCY_AOF_REWRITE,
    LATENCY_SNAPSHOT_RENAME,
    LATENCY_SNAPSHOT_RESCUE,
    LATENCY_FORK,
    LATENCY_EXPIRY,
    LATENCY_COMPRESSION,
    LATENCY_SPILL_READ,
    LATENCY_SPILL_WRITE,
    LATENCY_EVENTS,
};

enum { LATENCY_SAMPLES = 160 };

struct latency_sample {
    int64_t second, milliseconds; /* A second of Unix time, and the longest event in it. */
};

struct latency_history {
    struct latency_sample samples[LATENCY_SAMPLES]; /* The oldest first. */
    size_t count;
    int64_t longest; /* The all-time maximum, in milliseconds. */
};

/* A zeroed struct is empty. An event's history is NULL until it has a sample. */
struct latency {
    struct latency_history *histories[LATENCY_EVENTS];
};

const char *latency_event_name(enum latency_event event);

/* Records an event, unless the monitor is off or the duration is below its threshold. */
void latency_record(struct engine *engine, enum latency_event event, int64_t nanoseconds);
/* These two time an event: pass the result of latency_begin() to latency_end(). They do not read
 * the clock while the monitor is off. */
int64_t latency_begin(const struct engine *engine);
void latency_end(struct engine *engine, enum latency_event event, int64_t begun);

/* Frees the history of one event. */
void latency_forget(struct latency *latency, enum latency_event event);

#endif
