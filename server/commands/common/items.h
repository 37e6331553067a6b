/* What the commands of hashes, sets and sorted sets share, all three being maps. */
#ifndef SERVER_COMMANDS_COMMON_ITEMS_H
#define SERVER_COMMANDS_COMMON_ITEMS_H

#include "server/engine/call.h"

/* A missing key has no items. */
bool items_get(const struct key *key, struct slice name, struct map_item *item);
/* The value of a hash's item, as map_read_value() gives it. False as from call_check_value(). */
bool items_read_value(struct call *call, const struct map_item *item, struct slice *value);

/* Visitors whose context is the call. */
void items_reply_name(const struct map_item *item, void *call);
void items_reply_value(const struct map_item *item, void *call);
void items_reply_both(const struct map_item *item, void *call);

/* Whole commands, on the key in argument 1. */
void items_count(struct call *call, enum entry_type type);
void items_contain(struct call *call, enum entry_type type);
void items_remove(struct call *call, enum entry_type type,
                  bool (*remove)(struct entry **, struct slice));
/* Every item, after the header that `reply_header` writes. */
void items_list(struct call *call, enum entry_type type,
                void (*reply_header)(struct reply *, size_t), map_visitor *reply_item);
/* The items that the other arguments name, or nulls. An array, unless the command takes one. */
void items_look_up(struct call *call, enum entry_type type, map_visitor *reply_item);
/* SRANDMEMBER and its kin. After `option`, unless that is NULL, items are given by `reply_both`. */
void items_random(struct call *call, enum entry_type type, const char *option,
                  map_visitor *reply_both);

#endif
