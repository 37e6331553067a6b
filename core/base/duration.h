/* Times are plain integers, with their unit at the end of their name. */
#ifndef CORE_BASE_DURATION_H
#define CORE_BASE_DURATION_H

enum { NS_PER_US = 1000, NS_PER_MS = 1000 * NS_PER_US, NS_PER_SECOND = 1000 * NS_PER_MS };

#endif
