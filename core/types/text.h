/* A string stored as an entry's payload: a u32 size that includes its own four bytes, followed by
 * the string's bytes. */
#ifndef CORE_TYPES_TEXT_H
#define CORE_TYPES_TEXT_H

#include "core/containers/entry.h"

enum { TEXT_HEADER_SIZE = 4 };

/* Returns the string, which points into the entry. The entry must not be cold. */
static inline struct slice text_get(const struct entry *entry)
{
    const uint8_t *payload = entry_payload(entry);
    return (struct slice){(const char *)payload + TEXT_HEADER_SIZE,
                          lp_size(payload) - TEXT_HEADER_SIZE};
}

/* Writes a string payload. `payload` must have room for TEXT_HEADER_SIZE + value.length bytes. */
void text_fill(uint8_t *payload, struct slice value);

/* In text_new(), text_set() and text_write(), `value` must not point into the entry. */

struct entry *text_new(struct slice name, struct slice value);
void text_set(struct entry **ref, struct slice value);
/* Overwrites the string from `offset` on, growing it as needed, as SETRANGE does. Any gap between
 * the old end and `offset` is filled with zeroes. */
void text_write(struct entry **ref, size_t offset, struct slice value);

#endif
