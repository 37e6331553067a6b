#include "core/cold/codec.h"

#include "core/base/mem.h"
#include "core/cold/dictionaries.h"
#include "core/cold/pools.h"

#include <assert.h>
#include <zdict.h>
#include <zstd.h>

enum {
    MAGIC_SIZE = 4, /* Every zstd frame starts with the same bytes, so they are left out. */
    MOST_HEADER_SIZE = 14,
    /* The part of DICTIONARY_BYTES that is left for zstd's entropy tables. */
    TABLE_BYTES = 256,
    LONGEST_WITH_DICTIONARY = 16 << 10, /* A longer text gains too little from a dictionary. */
    /* One in this many samples is left out of training, to test the new dictionary on. */
    TESTED_SHARE = 4,
    /* A new dictionary helps a sample if the resulting frame is at most this percentage of the
     * frame that the existing dictionaries produce. does_better() lowers the percentage further. */
    MOST_PERCENT_OF_OLD = 88,
    /* A value is a poor fit if its frame exceeds this percentage of the size that its dictionary's
     * `usual_permille` predicts. */
    POOR_FIT_FROM_PERCENT = 135,
    /* A dictionary misses much of a sample if other samples would save this many more thousandths.
     */
    LEAST_MISSED_PERMILLE = 100,
    /* The bounds on how many poor fits are skipped rather than sampled after a failed trial. */
    LEAST_SKIPPED = MOST_SAMPLES,
    MOST_SKIPPED = 4096,
};

struct codec {
    ZSTD_CCtx *compressor;
    ZSTD_DCtx *decompressor;
    struct dictionaries dictionaries;
    size_t most_dictionaries;
    uint64_t kept_ever, trials;

    struct pools pools;
    size_t last_pool; /* The pool of the latest sample. No other can be full. */
    size_t matched;   /* How many samples since the last trial were not strays. */
    /* How many poor fits are still to be skipped, and the pause that failed trials have built up.
     */
    size_t to_skip, pause;
    size_t candidate_size; /* 0 unless a dictionary has been trained and awaits its test. */
    char candidate[DICTIONARY_BYTES];
};

/* References */

void codec_retain(struct codec *codec, uint16_t dictionary)
{
    if (dictionary)
        codec->dictionaries.by_number[dictionary]->references++;
}

void codec_release(struct codec *codec, uint16_t dictionary)
{
    if (dictionary)
        dictionaries_release(&codec->dictionaries, codec->dictionaries.by_number[dictionary]);
}

/* Compressing */

size_t codec_compress_bound(size_t length)
{
    return ZSTD_compressBound(length);
}

/* Compresses `text` into `room`. Returns the size of the frame, which starts after the magic bytes.
 * `tables` is NULL for no dictionary. */
static size_t compress(struct codec *codec, const ZSTD_CDict *tables, struct slice text,
                       uint8_t *room)
{
    if (!codec->compressor)
        codec->compressor = abort_if_null(ZSTD_createCCtx());
    size_t most = codec_compress_bound(text.length);
    size_t size = tables ? ZSTD_compress_usingCDict(codec->compressor, room, most, text.data,
                                                    text.length, tables)
                         : ZSTD_compressCCtx(codec->compressor, room, most, text.data, text.length,
                                             DICTIONARIES_LEVEL);
    assert(!ZSTD_isError(size));
    return size - MAGIC_SIZE;
}

static const ZSTD_CDict *tables_of(struct codec *codec, struct dictionary *dictionary)
{
    return dictionary ? dictionaries_for_writing(&codec->dictionaries, dictionary) : NULL;
}

static size_t permille(size_t part, size_t whole)
{
    return MIN(1000 * part / MAX(whole, 1), 1000);
}

/* Trains a dictionary of up to DICTIONARY_BYTES on the first `count` samples. Returns its size, or
 * 0 if they have too little in common. */
static size_t train(const struct samples *samples, size_t count, char *dictionary)
{
    struct samples covered;
    uint8_t text[DICTIONARY_BYTES - TABLE_BYTES];
    size_t length = samples_distill(samples, count, text, sizeof text, &covered);
    if (length == 0)
        return 0;
    /* All dictionaries get zstd ID 1, which takes only one byte in each frame. They are told apart
     * by our own numbers. */
    ZDICT_params_t parameters = {.compressionLevel = DICTIONARIES_LEVEL, .dictID = 1};
    size_t size = ZDICT_finalizeDictionary(dictionary, DICTIONARY_BYTES, text, length, covered.text,
                                           covered.sizes, (unsigned)covered.count, parameters);
    return ZDICT_isError(size) ? 0 : size;
}

static size_t shrink(struct codec *codec, const ZSTD_CDict *tables, struct slice sample)
{
    uint8_t room[ZSTD_COMPRESSBOUND(SAMPLE_MOST_BYTES)];
    return permille(compress(codec, tables, sample, room), sample.length);
}

/* The samples that a new dictionary helps, and the permille of its size that each shrinks to. */
struct helped {
    size_t count;
    struct slice samples[MOST_SAMPLES / TESTED_SHARE];
    size_t permille[MOST_SAMPLES / TESTED_SHARE];
};

/* Tests a new dictionary on the samples from index `first` on. The dictionary passes if it helps a
 * quarter of them, since the rest may be other kinds of job or have no pattern. */
static bool does_better(struct codec *codec, struct slice dictionary, const struct samples *samples,
                        size_t first, struct helped *helped)
{
    ZSTD_CDict *tables =
        abort_if_null(ZSTD_createCDict(dictionary.data, dictionary.length, DICTIONARIES_LEVEL));
    const char *text = (const char *)samples->text;
    /* Any new dictionary contains current timestamps, and so does a little better for a while.
     * Demand a larger gain as dictionaries accumulate, so that this does not go on adding them. */
    size_t most_percent = MOST_PERCENT_OF_OLD - MIN(2 * codec->dictionaries.count, 25);
    helped->count = 0;
    for (size_t i = 0; i < samples->count; text += samples->sizes[i++]) {
        if (i < first)
            continue;
        struct slice sample = {text, samples->sizes[i]};
        size_t now = shrink(codec, tables, sample);
        struct dictionary *old = dictionaries_choose(&codec->dictionaries, sample);
        if (100 * now <= most_percent * shrink(codec, tables_of(codec, old), sample)) {
            helped->samples[helped->count] = sample;
            helped->permille[helped->count++] = now;
        }
    }
    ZSTD_freeCDict(tables);
    return helped->count > 0 && 4 * helped->count >= samples->count - first;
}

/* Returns the `usual_permille` for a dictionary that was trained on the first `count` samples. That
 * is the mean over the samples that it helps, unless several of them shrink much more against the
 * whole text of the training samples. The dictionary then has only the envelope that many kinds
 * share, and the mean of those smaller sizes keeps its values poor fits, so that learning goes on.
 */
static size_t usual_permille_of(struct codec *codec, const struct samples *samples, size_t count,
                                const struct helped *helped)
{
    size_t bytes = 0, sum = 0, smaller = 0, sum_of_smaller = 0;
    for (size_t i = 0; i < count; i++)
        bytes += samples->sizes[i];
    /* zstd takes a text that starts with its magic number for a dictionary, and may reject it. */
    size_t skipped = lp_load_le(samples->text, MAGIC_SIZE) == ZSTD_MAGIC_DICTIONARY;
    ZSTD_CDict *tables = abort_if_null(
        ZSTD_createCDict(samples->text + skipped, bytes - skipped, DICTIONARIES_LEVEL));
    for (size_t i = 0; i < helped->count; i++) {
        size_t possible = shrink(codec, tables, helped->samples[i]);
        sum += helped->permille[i];
        if (helped->permille[i] > possible + LEAST_MISSED_PERMILLE) {
            smaller++;
            sum_of_smaller += possible;
        }
    }
    ZSTD_freeCDict(tables);
    return smaller > 1 ? sum_of_smaller / smaller : sum / helped->count;
}

/* Ends the trial of the full pool. Each failure doubles the pause before more samples are taken, so
 * that data without a pattern costs little time. */
static void end_trial(struct codec *codec, bool has_passed)
{
    codec->pause = has_passed ? 0 : MIN(MAX(2 * codec->pause, LEAST_SKIPPED), MOST_SKIPPED);
    /* Strays must not hold up the kinds that are filling other pools. */
    codec->to_skip = codec->pause / (codec->last_pool == POOL_OF_STRAYS ? 1 + codec->matched : 1);
    codec->matched = codec->candidate_size = 0;
    codec->trials++;
    pools_clear(&codec->pools, codec->last_pool);
    if (has_passed)
        pools_free_if_only_strays(&codec->pools);
}

/* Does half of a trial, to keep each call short: trains a candidate, or else tests it. */
static void continue_trial(struct codec *codec, const struct samples *samples)
{
    size_t seen = samples->count - samples->count / TESTED_SHARE;
    if (codec->candidate_size == 0) {
        codec->candidate_size = train(samples, seen, codec->candidate);
        if (codec->candidate_size == 0)
            end_trial(codec, false);
        return;
    }
    struct slice candidate = {codec->candidate, codec->candidate_size};
    struct helped helped;
    bool has_passed = does_better(codec, candidate, samples, seen, &helped);
    if (has_passed) {
        dictionaries_add(&codec->dictionaries, candidate,
                         usual_permille_of(codec, samples, seen, &helped));
        codec->kept_ever++;
    }
    end_trial(codec, has_passed);
}

static void learn_from(struct codec *codec, struct slice text, const struct dictionary *dictionary)
{
    if (codec->to_skip > 0) {
        codec->to_skip--;
    } else if (codec->candidate_size == 0 && codec->dictionaries.count < codec->most_dictionaries) {
        codec->last_pool =
            pools_add(&codec->pools, text, dictionaries_grams(&codec->dictionaries, dictionary));
        codec->matched += codec->last_pool != POOL_OF_STRAYS;
    }
}

struct frame codec_compress(struct codec *codec, struct slice text, uint8_t *room,
                            bool *is_poor_fit)
{
    codec->dictionaries.clock++;
    /* A trial can free a dictionary, so it must come before this value's is chosen. */
    const struct samples *samples = codec->pools.samples[codec->last_pool];
    if (samples && samples_are_full(samples))
        continue_trial(codec, samples);
    bool is_short = text.length <= LONGEST_WITH_DICTIONARY;
    struct dictionary *dictionary =
        is_short ? dictionaries_choose(&codec->dictionaries, text) : NULL;
    size_t size = compress(codec, tables_of(codec, dictionary), text, room);
    if (dictionary)
        dictionary->used_at = codec->dictionaries.clock;
    *is_poor_fit =
        is_short && (!dictionary || 100 * permille(size, text.length) >
                                        POOR_FIT_FROM_PERCENT * dictionary->usual_permille);
    if (*is_poor_fit)
        learn_from(codec, text, dictionary);
    return (struct frame){room + MAGIC_SIZE, size, dictionary ? dictionary->number : 0};
}

/* Decompressing */

static void restore_magic(uint8_t *whole, const uint8_t *bytes, size_t size)
{
    lp_store_le(whole, ZSTD_MAGICNUMBER, MAGIC_SIZE);
    memcpy(whole + MAGIC_SIZE, bytes, size);
}

size_t codec_text_length(struct frame frame)
{
    uint8_t header[MAGIC_SIZE + MOST_HEADER_SIZE];
    size_t size = MIN(frame.size, MOST_HEADER_SIZE);
    restore_magic(header, frame.bytes, size);
    return (size_t)ZSTD_getFrameContentSize(header, MAGIC_SIZE + size);
}

bool codec_is_one_frame(const void *bytes, size_t size)
{
    return size >= MAGIC_SIZE && lp_load_le(bytes, MAGIC_SIZE) == ZSTD_MAGICNUMBER &&
           ZSTD_findFrameCompressedSize(bytes, size) == size;
}

bool codec_decompress(struct codec *codec, struct frame frame, void *text, size_t length)
{
    struct dictionaries *set = &codec->dictionaries;
    const ZSTD_DDict *tables =
        frame.dictionary ? dictionaries_for_reading(set, set->by_number[frame.dictionary]) : NULL;
    if (!codec->decompressor)
        codec->decompressor = abort_if_null(ZSTD_createDCtx());
    uint8_t small[2048], *whole = MAGIC_SIZE + frame.size <= sizeof small
                                      ? small
                                      : mem_alloc(MAGIC_SIZE + frame.size);
    restore_magic(whole, frame.bytes, frame.size);
    size_t size = MAGIC_SIZE + frame.size;
    bool is_valid = codec_is_one_frame(whole, size) &&
                    length == ZSTD_decompress_usingDDict(codec->decompressor, text, length, whole,
                                                         size, tables);
    if (whole != small)
        mem_free(whole);
    return is_valid;
}

/* Dictionaries in files */

uint16_t codec_next_dictionary(const struct codec *codec, uint16_t number,
                               struct dictionary_image *image)
{
    while (++number < codec->dictionaries.capacity) {
        const struct dictionary *dictionary = codec->dictionaries.by_number[number];
        if (!dictionary || dictionary->references == 0)
            continue;
        *image = (struct dictionary_image){{(const char *)dictionary->bytes, dictionary->size},
                                           dictionary->usual_permille};
        return number;
    }
    return 0;
}

bool codec_is_dictionary(struct dictionary_image image)
{
    struct slice bytes = image.bytes;
    if (bytes.length < GRAM_BYTES || bytes.length > DICTIONARY_BYTES || image.usual_permille > 1000)
        return false;
    ZSTD_CDict *for_writing = ZSTD_createCDict(bytes.data, bytes.length, DICTIONARIES_LEVEL);
    ZSTD_DDict *for_reading = ZSTD_createDDict(bytes.data, bytes.length);
    bool is_valid = for_writing && for_reading;
    ZSTD_freeCDict(for_writing);
    ZSTD_freeDDict(for_reading);
    return is_valid;
}

uint16_t codec_add_dictionary(struct codec *codec, struct dictionary_image image)
{
    if (codec->dictionaries.count == codec->most_dictionaries)
        return 0;
    struct dictionary *dictionary =
        dictionaries_add(&codec->dictionaries, image.bytes, image.usual_permille);
    dictionary->references++;
    return dictionary->number;
}

/* Lifecycle and statistics */

struct codec *codec_new(void)
{
    struct codec *codec = mem_alloc_uncounted_zeroed(sizeof *codec);
    codec->most_dictionaries = CODEC_MOST_DICTIONARIES;
    return codec;
}

void codec_limit_dictionaries(struct codec *codec, size_t most)
{
    codec->most_dictionaries = MIN(most, CODEC_MOST_DICTIONARIES);
}

void codec_free_unused(struct codec *codec)
{
    if (codec->dictionaries.clock == codec->dictionaries.clock_at_cleanup) {
        ZSTD_freeCCtx(codec->compressor);
        codec->compressor = NULL;
    }
    dictionaries_free_unused(&codec->dictionaries);
}

void codec_free(struct codec *codec)
{
    dictionaries_free(&codec->dictionaries);
    pools_free(&codec->pools);
    ZSTD_freeCCtx(codec->compressor);
    ZSTD_freeDCtx(codec->decompressor);
    mem_free(codec);
}

size_t codec_dictionaries(const struct codec *codec)
{
    return codec->dictionaries.count;
}

uint64_t codec_dictionaries_ever(const struct codec *codec)
{
    return codec->kept_ever;
}

uint64_t codec_trials(const struct codec *codec)
{
    return codec->trials;
}
