/* Code shared by the hash, set and sorted set commands. All three types are maps
 * (core/types/map.h), and an item is one hash field or one member. */
#ifndef SERVER_COMMANDS_COMMON_ITEMS_H
#define SERVER_COMMANDS_COMMON_ITEMS_H

#include "server/engine/call.h"

/* Looks up the item `name` and fills in *item. Returns false if the item or the key is missing. */
bool items_get(const struct key *key, struct slice name, struct map_item *item);
/* Sets *value to the value of a hash field, which is valid until the hash changes or the next cold
 * value is read. Returns false if a cold value cannot be read. The error then replaces the
 * command's reply, as with call_check_read(). */
bool items_read_value(struct call *call, const struct map_item *item, struct slice *value);

/* Map visitors that reply with an item's name, its value, or both. The context is the call. */
void items_reply_name(const struct map_item *item, void *call);
void items_reply_value(const struct map_item *item, void *call);
void items_reply_both(const struct map_item *item, void *call);

/* Each function below implements a whole command, including its reply, on the key in argument 1. */

/* Replies with the number of items: HLEN, SCARD, ZCARD. */
void items_count(struct call *call, enum entry_type type);
/* Replies with whether the item in argument 2 exists: HEXISTS, SISMEMBER. */
void items_contain(struct call *call, enum entry_type type);
/* Calls `remove` for each argument from 2 on, and replies with the number of items removed. */
void items_remove(struct call *call, enum entry_type type,
                  bool (*remove)(struct entry **, struct slice));
/* Calls `reply_header` with the number of items, and then `reply_item` for every item. */
void items_list(struct call *call, enum entry_type type,
                void (*reply_header)(struct reply *, size_t), map_visitor *reply_item);
/* Calls `reply_item` for each item named from argument 2 on, or replies null for a missing one. The
 * replies form an array unless the command has a fixed arity, as HGET and ZSCORE do. */
void items_look_up(struct call *call, enum entry_type type, map_visitor *reply_item);
/* Implements SRANDMEMBER, HRANDFIELD and ZRANDMEMBER. `option` is the word that asks for values or
 * scores too, or NULL if the command has none. If the client gives it, `reply_both` writes each
 * item. */
void items_random(struct call *call, enum entry_type type, const char *option,
                  map_visitor *reply_both);

/* Estimates the memory of `count` of a set's or sorted set's members. */
size_t items_memory(const struct entry *map, size_t count);

#endif
