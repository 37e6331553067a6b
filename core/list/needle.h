/* Searches listpacks for a value, the *needle*. Equal values have equal encodings, so the value is
 * encoded once and vector instructions scan for those bytes. The scan can only rule a listpack out:
 * a hit may lie inside another element, so the caller must confirm it by walking the entries. */
#ifndef CORE_LIST_NEEDLE_H
#define CORE_LIST_NEEDLE_H

#include "core/base/slice.h"
#include "core/listpack/encoding.h"

enum needle_path { NEEDLE_PORTABLE, NEEDLE_SSE2, NEEDLE_AVX2 };

struct needle {
    uint8_t *bytes; /* The value, encoded as a whole listpack entry. */
    size_t size;
    /* The offsets of two bytes that, along with byte 0, are compared before all others. */
    size_t probes[2];
    /* The best instruction set that this CPU has. Any lower enum value works too. */
    enum needle_path path;
    /* Holds `bytes` if the entry fits, which saves an allocation. */
    uint8_t storage[128];
};

/* Prepares a search for `value`. `sample` is any listpack entry from the list, or NULL. The probes
 * are placed where the value differs from the sample. Release the needle with needle_free(). */
void needle_init(struct needle *needle, struct slice value, const uint8_t *sample);
void needle_free(struct needle *needle);

/* Returns false only if no entry of the listpack equals the value. Takes time linear in the
 * listpack's size. */
bool needle_may_be_in(const struct needle *needle, const uint8_t *lp);

/* Whether the listpack entry of `size` bytes at `entry` equals the value. */
static inline bool needle_is(const struct needle *needle, const uint8_t *entry, size_t size)
{
    return size == needle->size && entry[needle->probes[1]] == needle->bytes[needle->probes[1]] &&
           entry[needle->probes[0]] == needle->bytes[needle->probes[0]] &&
           memcmp(entry, needle->bytes, size) == 0;
}

#endif
