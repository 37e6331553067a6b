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

/* Returns the length of a frame's text when decompressed, or SIZE_MAX - 1 or more if the frame does
 * not say. */
size_t codec_text_length(struct frame frame);
/* Whether untrusted bytes are exactly one frame in zstd's standard format, with its magic number.
 * zstd would also take several frames, and pass obsolete formats to decoders of their own. */
bool codec_is_one_frame(const void *bytes, size_t size);
/* Decompresses a frame into `text`. Returns false unless it is valid and has `length` bytes. */
MUST_CHECK bool codec_decompress(struct codec *codec, struct frame frame, void *text,
                                 size_t length);

/* A dictionary, as a file holds it. */
struct dictionary_image {
    struct slice bytes;
    size_t usual_permille; /* A frame's usual size, in thousandths of the value's size. */
};

/* Sets *image to the first dictionary after `number` that has references, and returns its number.
 * Returns 0 if there is none. */
uint16_t codec_next_dictionary(const struct codec *codec, uint16_t number,
                               struct dictionary_image *image);
/* Whether an untrusted image can be used as a dictionary. */
bool codec_is_dictionary(struct dictionary_image image);
/* Adds a dictionary with one reference, and returns its number. Returns 0 if there are too many. */
uint16_t codec_add_dictionary(struct codec *codec, struct dictionary_image image);

/* These two return how many dictionaries exist, and how many have been added in total. */
size_t codec_dictionaries(const struct codec *codec);
uint64_t codec_dictionaries_ever(const struct codec *codec);
/* Returns how many trials have ended, whether or not they added a dictionary. */
uint64_t codec_trials(const struct codec *codec);

#endif
