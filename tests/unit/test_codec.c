/* The codec of cold values: round trips, the lives of dictionaries, and what it learns. */
#include "core/cold/codec.h"
#include "tests/unit/testing.h"

enum { JOB_BYTES = 240, ID_BYTES = 24, MOST_BYTES = 40 << 10 };
/* A job that takes less than this has a dictionary for its kind. */
enum { SMALL_FRAME = JOB_BYTES / 4 };

static void fill(char *text, size_t length, char first, size_t choices)
{
    for (size_t i = 0; i < length; i++)
        text[i] = (char)(first + (char)below(choices));
}

/* Writes JOB_BYTES: `envelope` letters that all kinds share, letters of this kind, and an ID. */
static struct slice make_job(char *text, size_t kind, size_t envelope)
{
    uint64_t word = 0;
    for (size_t i = 0; i < JOB_BYTES - ID_BYTES; i++, word /= 26) {
        size_t seed[] = {i < envelope ? SIZE_MAX : kind, i};
        if (i % 8 == 0)
            word = hash_of((struct slice){(const char *)seed, sizeof seed});
        text[i] = (char)('a' + word % 26);
    }
    fill(text + JOB_BYTES - ID_BYTES, ID_BYTES, '0', 10);
    return (struct slice){text, JOB_BYTES};
}

/* Returns a frame that is valid until the next call. */
static struct frame compress(struct codec *codec, struct slice text)
{
    static uint8_t room[2 * MOST_BYTES];
    bool is_poor_fit;
    assert_true(codec_compress_bound(text.length) <= sizeof room);
    return codec_compress(codec, text, room, &is_poor_fit);
}

static struct frame compress_job(struct codec *codec, size_t kind, size_t envelope)
{
    char text[JOB_BYTES];
    return compress(codec, make_job(text, kind, envelope));
}

static void assert_holds(struct codec *codec, struct frame frame, struct slice text)
{
    static char back[MOST_BYTES];
    uint8_t *bytes = tight_copy(frame.bytes, frame.size);
    frame.bytes = bytes;
    assert_int_equal(codec_text_length(frame), text.length);
    assert_true(codec_decompress(codec, frame, back, text.length));
    assert_slice((struct slice){back, text.length}, text);
    free(bytes);
}

/* Compresses jobs of a new kind until one shrinks well, and returns its dictionary. */
static uint16_t learn(struct codec *codec, size_t kind)
{
    for (size_t i = 0; i < CODEC_POOR_FITS_TO_LEARN; i++) {
        struct frame frame = compress_job(codec, kind, 0);
        if (frame.size < SMALL_FRAME)
            return frame.dictionary;
    }
    fail_msg("kind %zu got no dictionary", kind);
    return 0;
}

static void pass_two_idle_rounds(struct codec *codec)
{
    codec_free_unused(codec);
    codec_free_unused(codec);
}

TEST(texts_of_any_size_and_kind_come_back)
{
    static char text[MOST_BYTES + JOB_BYTES];
    struct codec *codec = codec_new();
    for (size_t length = 0; length <= MOST_BYTES; length += length < 600 ? 1 : length / 8) {
        struct slice slice = {text, length};
        for (size_t choices = 1; choices <= 256; choices *= 16) {
            fill(text, length, 0, choices);
            assert_holds(codec, compress(codec, slice), slice);
        }
        for (size_t at = 0; at < length; at += JOB_BYTES)
            make_job(text + at, length % 3, 0);
        assert_holds(codec, compress(codec, slice), slice);
    }
    assert_true(codec_dictionaries(codec) > 0);
    codec_free(codec);
}

TEST(samples_may_start_like_a_zstd_dictionary)
{
    struct codec *codec = codec_new();
    for (size_t i = 0; i < 200; i++) {
        char text[JOB_BYTES];
        struct slice job = make_job(text, 1, 0);
        memcpy(text, "\x37\xA4\x30\xEC", 4);
        assert_holds(codec, compress(codec, job), job);
    }
    assert_int_equal(codec_dictionaries(codec), 1);
    codec_free(codec);
}

TEST(one_kind_takes_one_trial)
{
    struct codec *codec = codec_new();
    for (size_t i = 0; i < 3000; i++)
        assert_true(compress_job(codec, 1, 0).size < SMALL_FRAME || i < 140);
    assert_int_equal(codec_trials(codec), 1);
    codec_free(codec);
}

TEST(a_dictionary_is_counted_and_lives_until_its_last_reference_goes)
{
    size_t used = mem_used(), counted = mem_counted();
    struct codec *codec = codec_new();
    uint16_t number = learn(codec, 1);
    assert_in_range(mem_counted() - counted, JOB_BYTES, 2000);
    codec_retain(codec, number);
    codec_retain(codec, number);
    codec_release(codec, number);
    pass_two_idle_rounds(codec);
    assert_int_equal(codec_dictionaries(codec), 1);
    codec_release(codec, number);
    pass_two_idle_rounds(codec);
    assert_int_equal(codec_dictionaries(codec), 0);
    assert_int_equal(mem_counted(), counted);
    assert_int_equal(learn(codec, 2), number);
    codec_free(codec);
    assert_int_equal(mem_used(), used);
}

/* Returns how many kinds are learned from a mix, in which each job is followed by `noise`
 * values without a pattern. */
static size_t learn_mix(size_t kinds, size_t envelope, size_t noise)
{
    struct codec *codec = codec_new();
    char text[JOB_BYTES];
    for (size_t i = 0; i < CODEC_POOR_FITS_TO_LEARN * (1 + noise); i++) {
        compress_job(codec, below(kinds), envelope);
        for (size_t left = noise; left > 0; left--) {
            fill(text, sizeof text, 0, 256);
            compress(codec, (struct slice){text, sizeof text});
        }
    }
    size_t learned = 0;
    for (size_t kind = 0; kind < kinds; kind++)
        learned += compress_job(codec, kind, envelope).size < SMALL_FRAME;
    codec_free(codec);
    return learned;
}

TEST(mixed_kinds_are_learned)
{
    assert_in_range(learn_mix(30, 0, 0), 30, 30);
    assert_in_range(learn_mix(250, 0, 0), 225, 250);
}

TEST(mixed_kinds_that_share_an_envelope_are_learned)
{
    assert_in_range(learn_mix(120, 120, 0), 108, 120);
}

TEST(most_mixed_kinds_are_learned_among_data_without_a_pattern)
{
    assert_in_range(learn_mix(120, 0, 1), 80, 120);
}

TEST(data_without_a_pattern_causes_few_trials)
{
    for (size_t choices = 16; choices <= 256; choices *= 16) {
        struct codec *codec = codec_new();
        size_t used = mem_used();
        for (size_t i = 0; i < 20000; i++) {
            char text[100];
            fill(text, sizeof text, 0, choices);
            compress(codec, (struct slice){text, sizeof text});
        }
        assert_in_range(codec_trials(codec), 1, 10);
        assert_int_equal(codec_dictionaries(codec), 0);
        assert_in_range(mem_used() - used, 0, 128 << 10);
        codec_free(codec);
    }
}

TEST(frames_outlive_the_tables_and_the_slot_of_their_dictionary)
{
    enum { KINDS = 300 };
    static char texts[KINDS][JOB_BYTES];
    static uint8_t bytes[KINDS][SMALL_FRAME];
    struct frame frames[KINDS];
    struct codec *codec = codec_new();
    for (size_t kind = 0; kind < KINDS; kind++) {
        learn(codec, kind);
        struct frame frame = compress(codec, make_job(texts[kind], kind, 0));
        assert_in_range(frame.size, 1, SMALL_FRAME);
        codec_retain(codec, frame.dictionary);
        frame.bytes = memcpy(bytes[kind], frame.bytes, frame.size);
        frames[kind] = frame;
    }
    for (size_t kind = 0; kind < KINDS; kind++) {
        assert_holds(codec, frames[kind], (struct slice){texts[kind], JOB_BYTES});
        codec_release(codec, frames[kind].dictionary);
    }
    pass_two_idle_rounds(codec);
    assert_int_equal(codec_dictionaries(codec), 0);
    codec_free(codec);
}

TEST(learning_stops_while_all_numbers_are_taken)
{
    enum { MOST = 20 };
    struct codec *codec = codec_new();
    codec_limit_dictionaries(codec, MOST);
    for (size_t kind = 1; kind <= MOST; kind++) {
        assert_int_equal(learn(codec, kind), kind);
        codec_retain(codec, (uint16_t)kind);
    }
    for (size_t i = 0; i < 500; i++)
        assert_true(compress_job(codec, 0, 0).size > SMALL_FRAME);
    assert_int_equal(codec_trials(codec), MOST);
    codec_release(codec, 7);
    pass_two_idle_rounds(codec);
    assert_int_equal(learn(codec, 0), 7);
    for (size_t number = 1; number <= MOST; number++)
        if (number != 7)
            codec_release(codec, (uint16_t)number);
    codec_free(codec);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(texts_of_any_size_and_kind_come_back),
        cmocka_unit_test(samples_may_start_like_a_zstd_dictionary),
        cmocka_unit_test(one_kind_takes_one_trial),
        cmocka_unit_test(a_dictionary_is_counted_and_lives_until_its_last_reference_goes),
        cmocka_unit_test(mixed_kinds_are_learned),
        cmocka_unit_test(mixed_kinds_that_share_an_envelope_are_learned),
        cmocka_unit_test(most_mixed_kinds_are_learned_among_data_without_a_pattern),
        cmocka_unit_test(data_without_a_pattern_causes_few_trials),
        cmocka_unit_test(frames_outlive_the_tables_and_the_slot_of_their_dictionary),
        cmocka_unit_test(learning_stops_while_all_numbers_are_taken),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
