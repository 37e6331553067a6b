/* Helpers shared by the list commands and QTAKE. */
#ifndef SERVER_COMMANDS_LIST_LIST_H
#define SERVER_COMMANDS_LIST_LIST_H

#include "server/engine/call.h"

/* Parses argument `index` as LEFT or RIGHT. Returns false after replying with a syntax error. */
bool list_arg_end(struct call *call, size_t index, enum list_end *end);

/* Converts an index that may be negative (counted from the tail) into an index from the head.
 * Returns false if it is out of range. */
static inline bool list_resolve_index(int64_t index, size_t length, size_t *resolved)
{
    *resolved = (size_t)index + (index < 0 ? length : 0);
    return *resolved < length;
}

/* Returns the lowest index among the `count` elements at one end of the list. */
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

/* The functions below reply with an error and return false if a spilled block cannot be read. A
 * write calls list_load() or a variant before it changes anything, so that the change itself cannot
 * fail. */

/* Brings element `index` into memory, if there is such an element. */
static inline bool list_load(struct call *call, const struct entry *list, size_t index)
{
    return call_check_read(call, list_fetch(list, index));
}

/* Prepares for a deletion that starts or ends just before element `index`: brings the element into
 * memory if that boundary is inside its block. */
static inline bool list_load_for_cut(struct call *call, const struct entry *list, size_t index)
{
    return call_check_read(call, list_fetch_for_cut(list, index));
}

/* Prepares for the deletion of the `count` elements at one end of the list. */
static inline bool list_load_for_end_cut(struct call *call, const struct entry *list,
                                         enum list_end end, size_t count)
{
    return list_load_for_cut(call, list, end == LIST_HEAD ? count : list_length(list) - count);
}

/* Like list_each(), but stops and returns false soon after the visitor has truncated the reply, or
 * has found that the call lacks room. */
bool list_visit(struct call *call, const struct entry *list, size_t first, size_t count,
                bool forward, list_visitor *visit, void *context);

/* Replies with element `index`, which must be in range. */
bool list_reply_element(struct call *call, const struct entry *list, size_t index);
/* Replies with an array of the elements in a span. Also returns false if the reply exceeds its size
 * limit (see `is_truncated` in proto/reply.h). */
bool list_reply_span(struct call *call, const struct entry *list, struct span span);

#endif
