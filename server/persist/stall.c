#include "server/persist/stall.h"

#include "server/system/clock.h"
#include "server/system/log.h"

#include <inttypes.h>

int64_t stall_begin(void)
{
    return clock_read(CLOCK_MONOTONIC);
}

bool stall_end(struct engine *engine, enum latency_event event, int64_t begun, const char *what)
{
    int64_t took = clock_read(CLOCK_MONOTONIC) - begun;
    latency_record(engine, event, took);
    if (took / NS_PER_MS < STALL_LOGGED_FROM_MS)
        return false;
    log_write(LOG_WARNING, "%s has held up all clients for %" PRId64 " ms", what, took / NS_PER_MS);
    return true;
}
