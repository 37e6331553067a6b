/* What the files of sorted set commands share. */
#ifndef SERVER_COMMANDS_COLLECTION_ZSET_H
#define SERVER_COMMANDS_COLLECTION_ZSET_H

#include "core/types/zset.h"
#include "server/engine/call.h"

/* An array of the members in a span of ranks. With scores, RESP3 gives each pair an array. */
void zset_reply_span(struct call *call, const struct entry *zset, struct span span, bool reversed,
                     bool with_scores);

#endif
