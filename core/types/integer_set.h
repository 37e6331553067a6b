/* A set that is a listpack, and has only ever had integers. They are sorted, which gives Redis's
 * order. All have the size of the widest member that the set has held, so a search can bisect them.
 */
#ifndef CORE_TYPES_INTEGER_SET_H
#define CORE_TYPES_INTEGER_SET_H

#include "core/containers/entry.h"

static inline bool integer_set_is(const struct entry *value)
{
    return value->type == ENTRY_SET && !value->boxed && !value->is_unsorted;
}

/* Returns the offset of member `index` in the listpack. */
size_t integer_set_offset(const struct entry *set, size_t index);
/* Returns whether `integer` is a member. Sets *index to its index, or to the one that it would
 * get. */
bool integer_set_find(const struct entry *set, int64_t integer, size_t *index);
/* Adds a member at the index that integer_set_find() has given. */
void integer_set_insert(struct entry **set, size_t index, int64_t integer);

#endif
