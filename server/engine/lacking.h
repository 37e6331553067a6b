/* The commands of Redis 7.0 to 8.8 and of Valkey 9 that listpackd lacks. */
#ifndef SERVER_ENGINE_LACKING_H
#define SERVER_ENGINE_LACKING_H

#include "core/base/slice.h"

/* By its full name in any letter case, such as "client|tracking". */
bool lacking_has(struct slice name);

#endif
