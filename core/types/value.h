/* Operations that work on a key's value of any type, whether or not it is cold. */
#ifndef CORE_TYPES_VALUE_H
#define CORE_TYPES_VALUE_H

#include "core/cold/value.h"

/* These two return the names that TYPE and OBJECT ENCODING report. */
const char *value_type_name(const struct entry *entry);
const char *value_encoding_name(const struct entry *entry);

/* Returns whether the value is an empty list, hash, set or sorted set. A key must not be left
 * holding such a value. */
bool value_is_empty(const struct entry *entry);

/* Returns the number of elements, fields, members or stream entries. A string counts as one. */
size_t value_items(const struct entry *entry);

/* Stores in *copy a deep copy with a new name and the same expiry time. After a fault there is no
 * copy to free. */
MUST_CHECK const struct read_fault *value_copy(struct cold *cold, const struct entry *entry,
                                               struct slice name, struct entry **copy);

/* Returns the bytes that the entry uses, including its name. For `samples`, see table_memory(). */
size_t value_memory(const struct entry *entry, size_t samples);

/* Frees the value incrementally, subtracting about one from *budget for each allocation. Returns
 * true once the entry is completely freed. Until then, the only valid use of the entry is another
 * call to this function. */
bool value_release(struct cold *cold, struct entry *entry, size_t *budget);
/* Frees the whole value at once. */
void value_free(struct cold *cold, struct entry *entry);

#endif
