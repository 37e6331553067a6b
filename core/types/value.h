/* What can be done with a key's value whatever its type, cold or not. */
#ifndef CORE_TYPES_VALUE_H
#define CORE_TYPES_VALUE_H

#include "core/cold/value.h"

/* As TYPE and OBJECT ENCODING give them. */
const char *value_type_name(const struct entry *entry);
const char *value_encoding_name(const struct entry *entry);

/* Whether it is a collection with nothing in it, which no key may be left holding. */
bool value_is_empty(const struct entry *entry);

/* How many elements, fields, members or entries it has. A string counts as one. */
size_t value_items(const struct entry *entry);

/* A deep copy with the same deadline. Gives NULL, or why a spilled part cannot be read. */
MUST_CHECK const char *value_copy(struct cold *cold, const struct entry *entry, struct slice name,
                                  struct entry **copy);

/* The bytes it takes, name included. For `samples` see table_memory(). */
size_t value_memory(const struct entry *entry, size_t samples);

/* Free as much of the entry as *budget pays for, about one allocation a unit. True once it is all
 * gone; until then it is good for nothing but another call. */
bool value_release(struct cold *cold, struct entry *entry, size_t *budget);
void value_free(struct cold *cold, struct entry *entry);

#endif
