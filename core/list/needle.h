/* Looking for a value in listpacks. Equal values have equal bytes, so the value is encoded once and
 * vector instructions look for those bytes. They only rule a listpack out: a hit may lie inside
 * another element, so a walk over the entries has the last word. */
#ifndef CORE_LIST_NEEDLE_H
#define CORE_LIST_NEEDLE_H

#include "core/base/slice.h"
#include "core/listpack/encoding.h"

enum needle_path { NEEDLE_PORTABLE, NEEDLE_SSE2, NEEDLE_AVX2 };

struct needle {
    uint8_t *bytes; /* The whole entry. */
    size_t size;
    size_t probes[2];      /* Besides the first, the bytes that are compared before all others. */
    enum needle_path path; /* The best that this processor has. Every one below it works too. */
    uint8_t storage[128];
};

/* `sample` is any entry of the list, or NULL. Probes go where the value differs from it. */
void needle_init(struct needle *needle, struct slice value, const uint8_t *sample);
void needle_free(struct needle *needle);

/* False only if no entry of the listpack is the value. Linear in the listpack's size. */
bool needle_may_be_in(const struct needle *needle, const uint8_t *lp);

static inline bool needle_is(const struct needle *needle, const uint8_t *entry, size_t size)
{
    return size == needle->size && entry[needle->probes[1]] == needle->bytes[needle->probes[1]] &&
           entry[needle->probes[0]] == needle->bytes[needle->probes[0]] &&
           memcmp(entry, needle->bytes, size) == 0;
}

#endif
