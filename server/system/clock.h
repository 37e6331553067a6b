/* The system's clocks. */
#ifndef SERVER_SYSTEM_CLOCK_H
#define SERVER_SYSTEM_CLOCK_H

#include "core/base/duration.h"

#include <stdint.h>
#include <time.h>

static inline int64_t clock_read(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (int64_t)now.tv_sec * NS_PER_SECOND + now.tv_nsec;
}

/* Unix time. */
static inline int64_t clock_ns(void)
{
    return clock_read(CLOCK_REALTIME);
}

static inline int64_t clock_ms(void)
{
    return clock_ns() / NS_PER_MS;
}

#endif
