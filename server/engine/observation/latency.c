#include "server/engine/observation/latency.h"

#include "server/engine/engine.h"

const char *latency_event_name(enum latency_event event)
{
    static const char *const names[LATENCY_EVENTS] = {
        [LATENCY_COMMAND] = "command",
        [LATENCY_FAST_COMMAND] = "fast-command",
        [LATENCY_AOF_WRITE] = "aof-write",
        [LATENCY_AOF_FSYNC] = "aof-fsync-always",
        [LATENCY_AOF_BACKGROUND_FSYNC] = "aof-fsync-background",
        [LATENCY_AOF_REWRITE] = "aof-rewrite",
        [LATENCY_SNAPSHOT_RENAME] = "rdb-rename",
        [LATENCY_SNAPSHOT_RESCUE] = "rdb-rescue",
        [LATENCY_FORK] = "fork",
        [LATENCY_EXPIRY] = "expire-cycle",
        [LATENCY_COMPRESSION] = "compress-cycle",
        [LATENCY_SPILL_READ] = "spill-read",
        [LATENCY_SPILL_WRITE] = "spill-write",
    };
    return names[event];
}

static void add_sample(struct latency_history *history, struct latency_sample sample)
{
    struct latency_sample *samples = history->samples;
    history->longest = MAX(history->longest, sample.milliseconds);
    if (history->count > 0 && samples[history->count - 1].second == sample.second) {
        history->count--;
        sample.milliseconds = MAX(sample.milliseconds, samples[history->count].milliseconds);
    } else if (history->count == LATENCY_SAMPLES) {
        memmove(samples, samples + 1, --history->count * sizeof sample);
    }
    samples[history->count++] = sample;
}

void latency_record(struct engine *engine, enum latency_event event, int64_t nanoseconds)
{
    int64_t threshold = engine->settings.latency_threshold_ms;
    int64_t milliseconds = nanoseconds / NS_PER_MS;
    if (threshold == 0 || milliseconds < threshold)
        return;
    struct latency_history **history = &engine->latency.histories[event];
    if (!*history)
        *history = mem_alloc_uncounted_zeroed(sizeof **history);
    add_sample(*history,
               (struct latency_sample){engine_now_ns(engine) / NS_PER_SECOND, milliseconds});
}

int64_t latency_begin(const struct engine *engine)
{
    return engine->settings.latency_threshold_ms > 0 ? engine_now_ns(engine) : 0;
}

void latency_end(struct engine *engine, enum latency_event event, int64_t begun)
{
    if (begun != 0)
        latency_record(engine, event, engine_now_ns(engine) - begun);
}

void latency_forget(struct latency *latency, enum latency_event event)
{
    mem_free(latency->histories[event]);
    latency->histories[event] = NULL;
}
