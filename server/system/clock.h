/* The time of day. Deadlines are in Unix time, so one reading serves them and the statistics. */
#ifndef SERVER_SYSTEM_CLOCK_H
#define SERVER_SYSTEM_CLOCK_H

#include <stdint.h>
#include <time.h>

enum { CLOCK_US = 1000, CLOCK_MS = 1000 * 1000, CLOCK_SECOND = 1000 * 1000 * 1000 };

static inline int64_t clock_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (int64_t)now.tv_sec * CLOCK_SECOND + now.tv_nsec;
}

static inline int64_t clock_ms(void)
{
    return clock_ns() / CLOCK_MS;
}

#endif
