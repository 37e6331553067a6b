/* Reply code shared by the sorted set commands. */
#ifndef SERVER_COMMANDS_COLLECTION_ZSET_H
#define SERVER_COMMANDS_COLLECTION_ZSET_H

#include "core/types/zset.h"
#include "server/engine/call.h"

/* Replies with an array of the members in a span of ascending ranks, last first if `reversed`. With
 * scores, RESP2 gets a flat array and RESP3 gets an array of [member, score] pairs. `zset` may be
 * NULL if the span is empty. Returns false if a member cannot be read. */
bool zset_reply_span(struct call *call, const struct entry *zset, struct span span, bool reversed,
                     bool with_scores);

#endif
