/* Arithmetic shared by the INCR and HINCRBY families. On failure, each function replies with an
 * error and returns false, and *value must not be used. */
#ifndef SERVER_COMMANDS_COMMON_COUNTER_H
#define SERVER_COMMANDS_COMMON_COUNTER_H

#include "core/base/number.h"
#include "server/engine/call.h"

#include <math.h>

/* Adds `increment` to *value. Fails on overflow. */
static inline bool counter_add(struct call *call, int64_t *value, int64_t increment)
{
    return !__builtin_add_overflow(*value, increment, value) ||
           call_fail(call, "ERR increment or decrement would overflow");
}

/* Adds `increment` to *value. Fails if the result is NaN or infinite. */
static inline bool counter_add_float(struct call *call, long double *value, long double increment)
{
    *value += increment;
    return isfinite(*value) || call_fail(call, "ERR increment would produce NaN or Infinity");
}

static inline bool counter_parse_float(struct call *call, struct slice text, long double *value)
{
    return number_parse_long_double(text, value) ||
           call_fail(call, "ERR value is not a valid float");
}

#endif
