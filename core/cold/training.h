/* Builds the content of a compression dictionary from samples of values. Samples are compared by
 * their *grams*: a gram is the hash of GRAM_BYTES consecutive bytes, taken at every offset. */
#ifndef CORE_COLD_TRAINING_H
#define CORE_COLD_TRAINING_H

#include "core/base/slice.h"
#include "core/listpack/encoding.h"

enum { GRAM_BYTES = 8, GRAM_BITS = 15, GRAMS = 1 << GRAM_BITS };
enum { SAMPLE_MOST_BYTES = 1024, SAMPLES_MOST_BYTES = 40 << 10, MOST_SAMPLES = 128 };
enum { DICTIONARY_BYTES = 4096 };

static inline uint64_t gram_hash_at(const void *bytes)
{
    return lp_load_le(bytes, GRAM_BYTES) * 0x9E3779B97F4A7C15;
}

static inline size_t gram_at(const void *bytes)
{
    return (size_t)(gram_hash_at(bytes) >> (64 - GRAM_BITS));
}

/* The grams whose entry in `table` has `bit` set. All zeroes is the empty set. */
struct gram_set {
    const uint16_t *table;
    uint16_t bit;
};

static inline bool gram_set_has(struct gram_set set, size_t gram)
{
    return set.table && (set.table[gram] & set.bit);
}

/* Samples, concatenated in `text`. Each is the start of a value, up to SAMPLE_MOST_BYTES. */
struct samples {
    size_t count, bytes;
    size_t sizes[MOST_SAMPLES];
    uint8_t text[SAMPLES_MOST_BYTES + SAMPLE_MOST_BYTES];
};

static inline bool samples_are_full(const struct samples *samples)
{
    return samples->count == MOST_SAMPLES || samples->bytes >= SAMPLES_MOST_BYTES;
}

/* Adds the start of a value as a sample. samples_are_full() must be false. */
void samples_add(struct samples *samples, struct slice value);

/* Fills `text`, of `room` bytes, with the parts of the first `count` samples that have the most in
 * common with the others. Returns the length written, which is 0 if the samples have nothing in
 * common. Also copies to `covered` each sample that `text` represents well, meaning that `text` has
 * about a quarter or more of its grams. zstd builds its entropy tables from those. */
size_t samples_distill(const struct samples *samples, size_t count, uint8_t *text, size_t room,
                       struct samples *covered);

#endif
