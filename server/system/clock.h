/* Reads the system's clocks. */
#ifndef SERVER_SYSTEM_CLOCK_H
#define SERVER_SYSTEM_CLOCK_H

#include "core/base/duration.h"

#include <stdint.h>
#include <time.h>

/* Returns the time of a clock such as CLOCK_MONOTONIC, in nanoseconds. */
static inline int64_t clock_read(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (int64_t)now.tv_sec * NS_PER_SECOND + now.tv_nsec;
}

/* Returns the Unix time in nanoseconds. */
static inline int64_t clock_ns(void)
{
    return clock_read(CLOCK_REALTIME);
}

/* Returns the Unix time in milliseconds. */
static inline int64_t clock_ms(void)
{
    return clock_ns() / NS_PER_MS;
}

/* Returns the time on the monotonic clock. */
static inline int64_t clock_steady_ms(void)
{
    return clock_read(CLOCK_MONOTONIC) / NS_PER_MS;
}

/* The clocks of a struct host. */

struct engine;

static inline int64_t clock_host_unix_ns(const struct engine *engine)
{
    (void)engine;
    return clock_ns();
}

static inline int64_t clock_host_steady_ms(const struct engine *engine)
{
    (void)engine;
    return clock_steady_ms();
}

#endif
