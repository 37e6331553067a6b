/* Making a dictionary's text from samples of values. It works with *grams*: hashes of every few
 * bytes in a row. */
#ifndef CORE_COLD_TRAINING_H
#define CORE_COLD_TRAINING_H

#include "core/base/slice.h"
#include "core/listpack/encoding.h"

enum { GRAM_BYTES = 8, GRAM_BITS = 15, GRAMS = 1 << GRAM_BITS };
enum { SAMPLE_MOST_BYTES = 1024, SAMPLES_MOST_BYTES = 40 << 10, MOST_SAMPLES = 128 };

static inline size_t gram_at(const void *bytes)
{
    return (size_t)(lp_load_le(bytes, GRAM_BYTES) * 0x9E3779B97F4A7C15 >> (64 - GRAM_BITS));
}

/* The starts of some values, one after the other. */
struct samples {
    size_t count, bytes;
    size_t sizes[MOST_SAMPLES];
    uint8_t text[SAMPLES_MOST_BYTES + SAMPLE_MOST_BYTES];
};

static inline bool samples_are_full(const struct samples *samples)
{
    return samples->count == MOST_SAMPLES || samples->bytes >= SAMPLES_MOST_BYTES;
}

/* They must not be full. */
void samples_add(struct samples *samples, struct slice value);

/* Fill `text` with the parts of the first `count` samples that have the most in common with the
 * others. Gives its length, which is 0 if they have nothing in common. `covered` gets those of the
 * samples of which the text has a good share. */
size_t samples_distill(const struct samples *samples, size_t count, uint8_t *text, size_t room,
                       struct samples *covered);

#endif
