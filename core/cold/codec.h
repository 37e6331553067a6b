/* Compresses one value at a time with zstd, using dictionaries that are trained on the values.
 *
 * Each value is compressed with the dictionary that shares the most 8-byte sequences with it. A
 * value is a *poor fit* if no dictionary matches it, or if it shrinks much less than is usual for
 * its dictionary. Poor fits are collected as samples. Once there are enough, a *trial* trains a new
 * dictionary on most of the samples, and keeps it if it does clearly better on the rest.
 *
 * A dictionary lives as long as frames hold references to it or new values use it. */
#ifndef CORE_COLD_CODEC_H
#define CORE_COLD_CODEC_H

#include "core/base/slice.h"

#include <stdint.h>

/* After a failed trial, some poor fits are skipped rather than sampled: at most this many. */
enum { CODEC_MOST_SKIPPED = 4096 };

/* A compressed value: a zstd frame without its magic number. */
struct frame {
    const uint8_t *bytes;
    size_t size;
    uint8_t dictionary; /* The dictionary's number, or 0 for none. */
};

struct codec *codec_new(void);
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
void codec_retain(struct codec *codec, uint8_t dictionary);
void codec_release(struct codec *codec, uint8_t dictionary);

/* There can be at most 255 dictionaries. If all are taken, this marks those that only a few old
 * values use as *retired*, once there are several such dictionaries. Returns true if it has marked
 * any. The caller should then recompress those values, which frees the dictionaries. */
bool codec_retire_some(struct codec *codec);
bool codec_is_retired(const struct codec *codec, uint8_t dictionary);

/* Returns the length of a frame's text when decompressed. */
size_t codec_text_length(struct frame frame);
/* Decompresses a frame into `text`. `length` must be the frame's codec_text_length(). */
void codec_decompress(struct codec *codec, struct frame frame, void *text, size_t length);

/* These two return how many dictionaries exist, and how many have been added in total. */
size_t codec_dictionaries(const struct codec *codec);
uint64_t codec_dictionaries_ever(const struct codec *codec);

#endif
