/* Conversions between units of time. Times are plain integers, and a variable's name usually ends
 * in its unit, as in `now_ms`. */
#ifndef CORE_BASE_DURATION_H
#define CORE_BASE_DURATION_H

enum { NS_PER_US = 1000, NS_PER_MS = 1000 * NS_PER_US, NS_PER_SECOND = 1000 * NS_PER_MS };

#endif
