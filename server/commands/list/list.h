/* What the files of list commands share. */
#ifndef SERVER_COMMANDS_LIST_LIST_H
#define SERVER_COMMANDS_LIST_LIST_H

#include "server/engine/call.h"

/* LEFT or RIGHT. */
bool list_arg_end(struct call *call, size_t index, enum list_end *end);

/* Turn an index that may count from the end into one from the head. False if it is out of range. */
static inline bool list_resolve_index(int64_t index, size_t length, size_t *resolved)
{
    *resolved = (size_t)index + (index < 0 ? length : 0);
    return *resolved < length;
}

/* The first index of the `count` elements at an end. */
static inline size_t list_end_start(const struct entry *list, enum list_end end, size_t count)
{
    return end == LIST_HEAD ? 0 : list_length(list) - count;
}

static inline const char *list_push_name(enum list_end end)
{
    return end == LIST_HEAD ? "LPUSH" : "RPUSH";
}

static inline const char *list_pop_name(enum list_end end)
{
    return end == LIST_HEAD ? "LPOP" : "RPOP";
}

/* Where a spilled block cannot be read, the rest give an error and false. */

static inline bool list_reach(struct call *call, const struct entry *list, size_t index)
{
    return call_check_read(call, list_open(list, index));
}

static inline bool list_reach_cut(struct call *call, const struct entry *list, size_t index)
{
    return call_check_read(call, list_open_to_cut(list, index));
}

/* For the deletion of the `count` elements at an end. */
static inline bool list_reach_end(struct call *call, const struct entry *list, enum list_end end,
                                  size_t count)
{
    return list_reach_cut(call, list, end == LIST_HEAD ? count : list_length(list) - count);
}

bool list_reply_element(struct call *call, const struct entry *list, size_t index);
/* An array of the elements in a span. False too if the reply is cut. */
bool list_reply_span(struct call *call, const struct entry *list, struct span span);

#endif
