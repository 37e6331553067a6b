#include "server/engine/waiting/pause.h"

#include "server/engine/engine.h"
#include "server/engine/waiting/hold.h"

/* Recomputes the level in force, and releases the held sessions if it has dropped. */
static void apply(struct engine *engine, bool keeps_requests)
{
    struct pause *pause = &engine->pause;
    enum pause_level before = pause->level;
    bool holds_writes = pause->for_failover || pause->for_doubt || pause->for_memory;
    pause->level = MAX(pause->requested, holds_writes ? PAUSE_WRITES : PAUSE_NONE);
    engine_update_expiry(engine);
    if (pause->level < before)
        hold_release_all(engine, keeps_requests);
}

void pause_request(struct engine *engine, enum pause_level level, int64_t milliseconds)
{
    struct pause *pause = &engine->pause;
    /* Add 1 because the clock rounds down to milliseconds, and a pause must never end early. */
    int64_t now = engine->host->steady_ms(engine) + 1;
    if (milliseconds == 0 && pause->requested == PAUSE_NONE)
        return;
    pause->requested = MAX(pause->requested, level);
    pause->ends_ms = MAX(pause->ends_ms, now + MIN(milliseconds, INT64_MAX - now));
    apply(engine, false);
}

void pause_withdraw(struct engine *engine)
{
    engine->pause.requested = PAUSE_NONE;
    engine->pause.ends_ms = 0;
    apply(engine, false);
}

void pause_for_failover(struct engine *engine, bool is_under_way)
{
    engine->pause.for_failover = is_under_way;
    apply(engine, false);
}

void pause_for_doubt(struct engine *engine, bool is_in_doubt)
{
    engine->pause.for_doubt = is_in_doubt;
    apply(engine, true);
}

void pause_for_memory(struct engine *engine, bool is_short_of_memory)
{
    engine->pause.for_memory = is_short_of_memory;
    apply(engine, true);
}

int64_t pause_time_out(struct engine *engine)
{
    if (engine->pause.requested == PAUSE_NONE)
        return INT64_MAX;
    int64_t left = engine->pause.ends_ms - engine->host->steady_ms(engine);
    if (left > 0)
        return left;
    pause_withdraw(engine);
    return INT64_MAX;
}
