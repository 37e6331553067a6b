/* A string as an entry's payload: a u32 that counts itself, then the bytes. */
#ifndef CORE_TYPES_TEXT_H
#define CORE_TYPES_TEXT_H

#include "core/containers/entry.h"

enum { TEXT_HEADER_SIZE = 4 };

static inline struct slice text_get(const struct entry *entry)
{
    const uint8_t *payload = entry_payload(entry);
    return (struct slice){(const char *)payload + TEXT_HEADER_SIZE,
                          lp_size(payload) - TEXT_HEADER_SIZE};
}

/* `payload` has room for the header and the value. */
void text_fill(uint8_t *payload, struct slice value);

/* In all three, `value` must not lie inside the entry. */

struct entry *text_new(struct slice name, struct slice value);
void text_set(struct entry **ref, struct slice value);
/* Overwrite from `offset` on, growing as needed. A gap before `offset` is filled with zeroes. */
void text_write(struct entry **ref, size_t offset, struct slice value);

#endif
