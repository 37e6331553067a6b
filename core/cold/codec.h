/* Compresses one value at a time with zstd, using dictionaries that are trained on the values.
 *
 * Each value is compressed with the dictionary that shares the most 8-byte sequences with it. A
 * value is a *poor fit* if no dictionary matches it, or if it shrinks much less than is usual for
 * its dictionary. Poor fits are collected as samples, in pools of a few kinds each. Once a pool
 * is full, a *trial* trains a new dictionary on most of its samples, and keeps it if it does
 * clearly better on the rest.
 *
 * A dictionary lives as long as frames hold references to it or new values use it. Dictionaries
 * count towards `maxmemory`. The codec's other memory does not, and is bounded. */
#ifndef CORE_COLD_CODEC_H
#define CORE_COLD_CODEC_H

#include "core/base/slice.h"

#include <stdint.h>

enum {
    /* Dictionaries are numbered from 1 to this. While all exist, no other is learned. */
    CODEC_MOST_DICTIONARIES = 8191,
    /* About how many poor fits can go by before their dictionary is learned. A caller that wants to
     * compress them again then should remember this many. */
    CODEC_POOR_FITS_TO_LEARN = 8000,
};

/* A compressed value: a zstd frame without its magic number. */
struct frame {
    const uint8_t *bytes;
    size_t size;
    uint16_t dictionary; /* The dictionary's number, or 0 for none. */
};

struct codec *codec_new(void);
/* Lowers the limit on dictionaries of a new codec, so that a test can reach it quickly. */
void codec_limit_dictionaries(struct codec *codec, size_t most);
/* Frees the codec. All references to its dictionaries must have been released. */
void codec_free(struct codec *codec);
/* Frees the zstd state and the unreferenced dictionaries that have not been used since the last
 * call. */
void codec_free_unused(struct codec *codec);

/* Returns the buffer size that codec_compress() needs for a text of this length. */
size_t codec_compress_bound(size_t length);
/* Compresses `text` into the buffer `room`, and returns a frame that points into that buffer. To
 * keep the frame, call codec_retain() on its dictionary before the next call to the codec. */
struct frame codec_compress(struct codec *codec, struct slice text, uint8_t *room,
                            bool *is_poor_fit);
/* These two add and release a reference to a dictionary. They do nothing for dictionary 0. */
void codec_retain(struct codec *codec, uint16_t dictionary);
void codec_release(struct codec *codec, uint16_t dictionary);

/* Returns the length of a frame's text when decompressed. */
size_t codec_text_length(struct frame frame);
/* Decompresses a frame into `text`. `length` must be the frame's codec_text_length(). */
void codec_decompress(struct codec *codec, struct frame frame, void *text, size_t length);

/* These two return how many dictionaries exist, and how many have been added in total. */
size_t codec_dictionaries(const struct codec *codec);
uint64_t codec_dictionaries_ever(const struct codec *codec);
/* Returns how many trials have ended, whether or not they added a dictionary. */
uint64_t codec_trials(const struct codec *codec);

#endif
