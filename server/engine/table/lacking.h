/* The names of the commands that Redis 7.0 to 8.8 or Valkey 9 have and listpackd lacks. ACL rules
 * and rename-command accept these names, so that files written for those servers still load. */
#ifndef SERVER_ENGINE_TABLE_LACKING_H
#define SERVER_ENGINE_TABLE_LACKING_H

#include "core/base/slice.h"

/* Returns whether `name`, such as "client|tracking", is one of the missing commands. Ignores
 * case. */
bool lacking_has(struct slice name);
/* Returns whether `name`, without its "@", is an ACL category of Redis 8 that listpackd lacks. */
bool lacking_has_category(struct slice name);

#endif
