/* Compresses one value at a time with zstd, against dictionaries that it learns from the values.
 *
 * Each value gets the dictionary that shares the most 8-byte sequences with it. A value that
 * shrinks much less than is usual with that one is a *misfit*, and becomes a sample. Once there are
 * enough samples, a new dictionary is made from most of them, and kept if it does clearly better on
 * the rest.
 *
 * A dictionary lasts while frames hold it or new values use it. */
#ifndef CORE_COLD_CODEC_H
#define CORE_COLD_CODEC_H

#include "core/base/slice.h"

#include <stdint.h>

enum { CODEC_MOST_SKIPPED = 4096 }; /* Misfits that pass unsampled after a trial has failed. */

struct frame {
    const uint8_t *bytes;
    size_t size;
    uint8_t dictionary; /* 0 for none. */
};

struct codec *codec_new(void);
/* No frame may hold a dictionary. */
void codec_free(struct codec *codec);
/* Free what has not been used since the last call. */
void codec_free_unused(struct codec *codec);

/* The room that codec_compress() needs for a text of this length. */
size_t codec_compress_bound(size_t length);
/* The frame lies in `room`. To keep it, hold its dictionary before the next call. */
struct frame codec_compress(struct codec *codec, struct slice text, uint8_t *room,
                            bool *is_poor_fit);
void codec_retain(struct codec *codec, uint8_t dictionary);
void codec_release(struct codec *codec, uint8_t dictionary);

/* There can be 255 dictionaries. If all are taken, mark those that only a few old frames hold as
 * *retired*. True if it has marked some: the caller is then to compress those values afresh, which
 * frees their dictionaries. */
bool codec_retire_some(struct codec *codec);
bool codec_is_retired(const struct codec *codec, uint8_t dictionary);

size_t codec_text_length(struct frame frame);
void codec_decompress(struct codec *codec, struct frame frame, void *text, size_t length);

/* How many dictionaries there are, and how many have ever been kept. */
size_t codec_dictionaries(const struct codec *codec);
uint64_t codec_dictionaries_ever(const struct codec *codec);

#endif
