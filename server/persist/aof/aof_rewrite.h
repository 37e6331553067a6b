/* Rewriting the AOF: replacing its files by a new base and the writes made since. Private to the
 * aof*.c files; aof.h declares aof_rewrite(). */
#ifndef SERVER_PERSIST_AOF_AOF_REWRITE_H
#define SERVER_PERSIST_AOF_AOF_REWRITE_H

#include "server/persist/aof/aof.h"

/* Writes and commits a new base without a child. Otherwise like aof_rewrite(). */
int aof_rewrite_in_foreground(struct store *store);
/* Returns whether an automatic rewrite is due: the AOF has grown enough, or its base pins enough
 * of the spill file. A recent deletion counts towards neither: see grace.h. */
bool aof_rewrite_is_due(const struct store *store);

#endif
