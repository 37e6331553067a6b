#include "core/cold/codec.h"

#include "core/base/mem.h"
#include "core/cold/training.h"

#include <assert.h>
#include <stdlib.h>
#include <zdict.h>
#include <zstd.h>

enum {
    LEVEL = 1,
    MAGIC_SIZE = 4, /* Every zstd frame starts with the same bytes, so they are left out. */
    MOST_HEADER_SIZE = 14,
    DICTIONARY_BYTES = 4096,
    /* The part of DICTIONARY_BYTES that is left for zstd's entropy tables. */
    TABLE_BYTES = 256,
    LONGEST_WITH_DICTIONARY = 16 << 10, /* A longer text gains too little from a dictionary. */
    MOST_DICTIONARIES = UINT8_MAX,      /* Dictionaries are numbered from 1. */
    /* A dictionary with fewer values than this takes more memory than it saves. */
    LEAST_REFERENCES_TO_KEEP = 32,
    /* Retire several dictionaries at once, since finding their values takes a scan of all keys. */
    LEAST_RETIRED_AT_ONCE = 8,
    /* The number of *active* dictionaries, which are those that new values choose from. */
    ACTIVE_SLOTS = 16,
    /* How many of a value's grams (see training.h) are looked up to choose its dictionary. */
    PROBES = 32,
    /* One in this many samples is left out of training, to test the new dictionary on. */
    TESTED_SHARE = 4,
    /* A new dictionary helps a sample if the resulting frame is at most this percentage of the
     * frame that the existing dictionaries produce. does_better() lowers the percentage further. */
    MOST_PERCENT_OF_OLD = 88,
    /* A value is a poor fit if its frame exceeds this percentage of the size that its dictionary's
     * `usual_permille` predicts. */
    POOR_FIT_FROM_PERCENT = 135,
    /* After a failed trial, at least this many poor fits are skipped rather than sampled. */
    LEAST_SKIPPED = MOST_SAMPLES,
};

struct dictionary {
    size_t references;
    size_t usual_permille; /* A frame's usual size, in thousandths of the value's size. */
    uint64_t used_at;      /* The codec's `values` when this dictionary last compressed a value. */
    bool is_active, is_retired, was_read;
    ZSTD_CDict *for_writing; /* `for_writing` and `for_reading` are created on demand. */
    ZSTD_DDict *for_reading;
    size_t size;
    uint8_t bytes[DICTIONARY_BYTES];
};

struct codec {
    ZSTD_CCtx *compressor;
    ZSTD_DCtx *decompressor;
    struct dictionary *dictionaries[1 + MOST_DICTIONARIES];
    size_t count;
    uint64_t kept_ever;
    /* How many values have been compressed: so far, and at the last codec_free_unused(). */
    uint64_t values, values_at_cleanup;

    uint8_t active[ACTIVE_SLOTS]; /* The number of the active dictionary in each slot, or 0. */
    /* For each gram, one bit for each slot whose dictionary contains the gram. */
    uint16_t *slots_by_gram;

    struct samples *samples; /* Samples for the next trial, or NULL if there are none. */
    /* How many poor fits are still to be skipped, and how many there were to skip just after the
     * last failed trial. */
    size_t to_skip, skipped_last;
};

/* Creating a zstd object fails only if memory has run out. That ends the process, as in mem.h. */
static void *abort_if_null(void *made)
{
    if (!made)
        abort();
    return made;
}

/* Dictionaries */

static void free_dictionary(struct dictionary *dictionary)
{
    ZSTD_freeCDict(dictionary->for_writing);
    ZSTD_freeDDict(dictionary->for_reading);
    mem_free(dictionary);
}

static void drop_if_unused(struct codec *codec, uint8_t number)
{
    struct dictionary *dictionary = codec->dictionaries[number];
    if (dictionary->references > 0 || dictionary->is_active)
        return;
    free_dictionary(dictionary);
    codec->dictionaries[number] = NULL;
    codec->count--;
}

static void clear_slot(struct codec *codec, size_t slot)
{
    uint8_t number = codec->active[slot];
    if (number == 0)
        return;
    for (size_t gram = 0; gram < GRAMS; gram++)
        codec->slots_by_gram[gram] &= (uint16_t) ~(1u << slot);
    codec->active[slot] = 0;
    codec->dictionaries[number]->is_active = false;
    drop_if_unused(codec, number);
}

static uint64_t last_use_of_slot(const struct codec *codec, size_t slot)
{
    return codec->active[slot] ? codec->dictionaries[codec->active[slot]]->used_at : 0;
}

/* Adds a new dictionary and makes it active. It takes a free slot, or else the slot of the least
 * recently used dictionary. */
static void add_dictionary(struct codec *codec, struct dictionary *dictionary)
{
    size_t slot = 0, number = 1;
    for (size_t other = 1; other < ACTIVE_SLOTS; other++)
        if (last_use_of_slot(codec, other) < last_use_of_slot(codec, slot))
            slot = other;
    clear_slot(codec, slot);
    while (codec->dictionaries[number])
        number++;
    codec->dictionaries[number] = dictionary;
    codec->active[slot] = (uint8_t)number;
    codec->count++;
    codec->kept_ever++;
    dictionary->is_active = true;
    dictionary->used_at = codec->values;
    if (!codec->slots_by_gram)
        codec->slots_by_gram = mem_alloc_uncounted_zeroed(GRAMS * sizeof *codec->slots_by_gram);
    for (size_t at = 0; at + GRAM_BYTES <= dictionary->size; at++)
        codec->slots_by_gram[gram_at(dictionary->bytes + at)] |= (uint16_t)(1u << slot);
}

/* Returns the number of the active dictionary that shares the most grams with `text`, or 0 if none
 * suits it. A tie goes to the dictionary that usually compresses better. */
static uint8_t choose_dictionary(const struct codec *codec, struct slice text)
{
    if (codec->count == 0 || text.length > LONGEST_WITH_DICTIONARY)
        return 0;
    /* Look up all the grams before branching on any, so that their cache misses overlap. */
    uint16_t found[PROBES];
    size_t length = MIN(text.length, SAMPLE_MOST_BYTES), count = 0, best_rank = 0;
    for (size_t at = 0; at + GRAM_BYTES <= length; at += length / PROBES + 1)
        found[count++] = codec->slots_by_gram[gram_at(text.data + at)];
    unsigned votes[ACTIVE_SLOTS] = {0};
    for (size_t i = 0; i < count; i++)
        for (unsigned slots = found[i]; slots; slots &= slots - 1)
            votes[__builtin_ctz(slots)]++;
    uint8_t best = 0;
    for (size_t slot = 0; slot < ACTIVE_SLOTS; slot++) {
        const struct dictionary *dictionary = codec->dictionaries[codec->active[slot]];
        size_t rank = dictionary ? 1000 * (votes[slot] + 1) - dictionary->usual_permille : 0;
        if (votes[slot] > 0 && rank > best_rank) {
            best_rank = rank;
            best = codec->active[slot];
        }
    }
    return best;
}

void codec_retain(struct codec *codec, uint8_t dictionary)
{
    if (dictionary)
        codec->dictionaries[dictionary]->references++;
}

void codec_release(struct codec *codec, uint8_t dictionary)
{
    if (dictionary && --codec->dictionaries[dictionary]->references == 0)
        drop_if_unused(codec, dictionary);
}

static bool may_retire(const struct dictionary *dictionary)
{
    return !dictionary->is_active && !dictionary->is_retired &&
           dictionary->references < LEAST_REFERENCES_TO_KEEP;
}

bool codec_retire_some(struct codec *codec)
{
    size_t candidates = 0;
    for (size_t number = 1; codec->count == MOST_DICTIONARIES && number <= MOST_DICTIONARIES;
         number++)
        candidates += may_retire(codec->dictionaries[number]);
    if (candidates < LEAST_RETIRED_AT_ONCE)
        return false;
    for (size_t number = 1; number <= MOST_DICTIONARIES; number++)
        codec->dictionaries[number]->is_retired |= may_retire(codec->dictionaries[number]);
    return true;
}

bool codec_is_retired(const struct codec *codec, uint8_t dictionary)
{
    return dictionary && codec->dictionaries[dictionary]->is_retired;
}

/* Compressing */

size_t codec_compress_bound(size_t length)
{
    return ZSTD_compressBound(length);
}

/* Compresses `text` into `room`. Returns the size of the frame, which starts after the magic bytes.
 * `dictionary` may be NULL. */
static size_t compress(struct codec *codec, struct dictionary *dictionary, struct slice text,
                       uint8_t *room)
{
    if (!codec->compressor)
        codec->compressor = abort_if_null(ZSTD_createCCtx());
    if (dictionary && !dictionary->for_writing)
        dictionary->for_writing =
            abort_if_null(ZSTD_createCDict(dictionary->bytes, dictionary->size, LEVEL));
    size_t most = codec_compress_bound(text.length);
    size_t size = dictionary ? ZSTD_compress_usingCDict(codec->compressor, room, most, text.data,
                                                        text.length, dictionary->for_writing)
                             : ZSTD_compressCCtx(codec->compressor, room, most, text.data,
                                                 text.length, LEVEL);
    assert(!ZSTD_isError(size));
    return size - MAGIC_SIZE;
}

static size_t permille(size_t part, size_t whole)
{
    return MIN(1000 * part / MAX(whole, 1), 1000);
}

/* Trains a dictionary on the first `count` samples. Returns NULL if they have too little in
 * common. */
static struct dictionary *make_from(const struct samples *samples, size_t count)
{
    struct samples covered;
    uint8_t text[DICTIONARY_BYTES - TABLE_BYTES];
    size_t length = samples_distill(samples, count, text, sizeof text, &covered);
    if (length == 0)
        return NULL;
    struct dictionary *dictionary = mem_alloc_uncounted_zeroed(sizeof *dictionary);
    /* All dictionaries get zstd ID 1, which takes only one byte in each frame. They are told apart
     * by our own numbers. */
    ZDICT_params_t parameters = {.compressionLevel = LEVEL, .dictID = 1};
    dictionary->size =
        ZDICT_finalizeDictionary(dictionary->bytes, DICTIONARY_BYTES, text, length, covered.text,
                                 covered.sizes, (unsigned)covered.count, parameters);
    if (!ZDICT_isError(dictionary->size))
        return dictionary;
    mem_free(dictionary);
    return NULL;
}

/* Tests a new dictionary on the samples from index `first` on. The dictionary passes if it helps a
 * quarter of them, since the rest may be other kinds of job or have no pattern. Sets the
 * dictionary's `usual_permille` from the samples that it helps. */
static bool does_better(struct codec *codec, struct dictionary *dictionary, size_t first)
{
    const struct samples *samples = codec->samples;
    const char *text = (const char *)samples->text;
    uint8_t room[ZSTD_COMPRESSBOUND(SAMPLE_MOST_BYTES)];
    size_t helped = 0, sum = 0;
    /* Any new dictionary contains current timestamps, and so does a little better for a while.
     * Demand a larger gain as dictionaries accumulate, so that this does not use them all up. */
    size_t most_percent = MOST_PERCENT_OF_OLD - MIN(2 * codec->count, 25);
    for (size_t i = 0; i < samples->count; text += samples->sizes[i++]) {
        if (i < first)
            continue;
        struct slice sample = {text, samples->sizes[i]};
        size_t now = permille(compress(codec, dictionary, sample, room), sample.length);
        struct dictionary *old = codec->dictionaries[choose_dictionary(codec, sample)];
        if (100 * now <=
            most_percent * permille(compress(codec, old, sample, room), sample.length)) {
            helped++;
            sum += now;
        }
    }
    dictionary->usual_permille = sum / MAX(helped, 1);
    return helped > 0 && 4 * helped >= samples->count - first;
}

/* Trains a dictionary on the samples, and keeps it if it passes the test. Each failure doubles the
 * pause before the next trial, so that data without a pattern costs little time. */
static void conclude_trial(struct codec *codec)
{
    const struct samples *samples = codec->samples;
    size_t seen = samples->count - samples->count / TESTED_SHARE;
    struct dictionary *dictionary = make_from(samples, seen);
    if (dictionary && does_better(codec, dictionary, seen)) {
        add_dictionary(codec, dictionary);
        codec->skipped_last = 0;
    } else {
        if (dictionary)
            free_dictionary(dictionary);
        codec->to_skip = codec->skipped_last =
            MIN(MAX(2 * codec->skipped_last, LEAST_SKIPPED), CODEC_MOST_SKIPPED);
    }
    mem_free(codec->samples);
    codec->samples = NULL;
}

static bool is_trial_due(const struct codec *codec)
{
    return codec->samples && samples_are_full(codec->samples);
}

static void learn_from(struct codec *codec, struct slice text)
{
    if (codec->to_skip > 0 || codec->count == MOST_DICTIONARIES) {
        codec->to_skip -= codec->to_skip > 0;
        return;
    }
    if (!codec->samples) {
        codec->samples = mem_alloc_uncounted(sizeof *codec->samples);
        codec->samples->count = codec->samples->bytes = 0;
    }
    samples_add(codec->samples, text);
}

struct frame codec_compress(struct codec *codec, struct slice text, uint8_t *room,
                            bool *is_poor_fit)
{
    codec->values++;
    if (is_trial_due(codec))
        conclude_trial(codec);
    uint8_t number = choose_dictionary(codec, text);
    struct dictionary *dictionary = codec->dictionaries[number];
    size_t size = compress(codec, dictionary, text, room), shrunk_to = permille(size, text.length);
    if (dictionary)
        dictionary->used_at = codec->values;
    *is_poor_fit =
        text.length <= LONGEST_WITH_DICTIONARY &&
        (!dictionary || 100 * shrunk_to > POOR_FIT_FROM_PERCENT * dictionary->usual_permille);
    if (*is_poor_fit)
        learn_from(codec, text);
    return (struct frame){room + MAGIC_SIZE, size, number};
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

void codec_decompress(struct codec *codec, struct frame frame, void *text, size_t length)
{
    struct dictionary *dictionary = codec->dictionaries[frame.dictionary];
    if (!codec->decompressor)
        codec->decompressor = abort_if_null(ZSTD_createDCtx());
    if (dictionary && !dictionary->for_reading)
        dictionary->for_reading =
            abort_if_null(ZSTD_createDDict(dictionary->bytes, dictionary->size));
    if (dictionary)
        dictionary->was_read = true;
    uint8_t small[2048], *whole = MAGIC_SIZE + frame.size <= sizeof small
                                      ? small
                                      : mem_alloc(MAGIC_SIZE + frame.size);
    restore_magic(whole, frame.bytes, frame.size);
    size_t size = ZSTD_decompress_usingDDict(codec->decompressor, text, length, whole,
                                             MAGIC_SIZE + frame.size,
                                             dictionary ? dictionary->for_reading : NULL);
    assert(size == length);
    if (whole != small)
        mem_free(whole);
}

/* Lifecycle and statistics */

struct codec *codec_new(void)
{
    return mem_alloc_uncounted_zeroed(sizeof(struct codec));
}

static void free_unused_tables(const struct codec *codec, struct dictionary *dictionary)
{
    if (!dictionary->was_read) {
        ZSTD_freeDDict(dictionary->for_reading);
        dictionary->for_reading = NULL;
    }
    if (dictionary->used_at <= codec->values_at_cleanup) {
        ZSTD_freeCDict(dictionary->for_writing);
        dictionary->for_writing = NULL;
    }
    dictionary->was_read = false;
}

void codec_free_unused(struct codec *codec)
{
    for (size_t slot = 0; slot < ACTIVE_SLOTS; slot++) {
        const struct dictionary *dictionary = codec->dictionaries[codec->active[slot]];
        if (dictionary && dictionary->references == 0 &&
            dictionary->used_at <= codec->values_at_cleanup)
            clear_slot(codec, slot);
    }
    for (size_t number = 1; codec->count > 0 && number <= MOST_DICTIONARIES; number++)
        if (codec->dictionaries[number])
            free_unused_tables(codec, codec->dictionaries[number]);
    if (codec->values == codec->values_at_cleanup) {
        ZSTD_freeCCtx(codec->compressor);
        codec->compressor = NULL;
    }
    codec->values_at_cleanup = codec->values;
}

void codec_free(struct codec *codec)
{
    for (size_t slot = 0; slot < ACTIVE_SLOTS; slot++)
        clear_slot(codec, slot);
    ZSTD_freeCCtx(codec->compressor);
    ZSTD_freeDCtx(codec->decompressor);
    mem_free(codec->slots_by_gram);
    mem_free(codec->samples);
    mem_free(codec);
}

size_t codec_dictionaries(const struct codec *codec)
{
    return codec->count;
}

uint64_t codec_dictionaries_ever(const struct codec *codec)
{
    return codec->kept_ever;
}
