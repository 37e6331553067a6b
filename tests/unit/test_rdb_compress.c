/* liblzf's own decoder must restore whatever rdb_compress() writes, and agree with
 * rdb_decompress(). */
#include "core/rdb/compress.h"
#include "core/rdb/decompress.h"
#include "tests/unit/testing.h"

#include <lzf.h>
#include <stdlib.h>

enum { MOST = 40000, ROOM = MOST + MOST / 8 };

static uint8_t text[MOST], compressed[ROOM], restored[MOST];

/* Fills the input with runs of random bytes and copies of earlier bytes from any distance. Each run
 * has at most `longest` bytes. */
static void fill(size_t length, size_t longest, size_t percent_copied)
{
    for (size_t at = 0; at < length;) {
        size_t end = at + 1 + below(longest);
        size_t distance = at > 0 && below(100) < percent_copied ? 1 + below(at) : 0;
        for (; at < end && at < length; at++)
            text[at] = distance > 0 ? text[at - distance] : (uint8_t)below(256);
    }
}

/* The buffers have the exact sizes, so that AddressSanitizer sees any byte beyond them. */
static void compare_decoders(size_t size, size_t length)
{
    char *input = memcpy(malloc(size), compressed, size), *output = malloc(length);
    bool is_valid =
        lzf_decompress(compressed, (unsigned)size, restored, (unsigned)length) == length;
    assert_int_equal(rdb_decompress((struct slice){input, size}, output, length), is_valid);
    if (is_valid)
        assert_memory_equal(output, restored, length);
    free(input);
    free(output);
}

static size_t check_round_trip(size_t length)
{
    struct slice whole = {(char *)text, length};
    size_t size = rdb_compress(whole, compressed, ROOM);
    assert_int_equal(lzf_decompress(compressed, (unsigned)size, restored, MOST), length);
    assert_memory_equal(restored, text, length);
    compare_decoders(size, length);
    compare_decoders(1 + below(size), length);
    compare_decoders(size, 1 + below(length));
    for (size_t changes = 0; changes < 4; changes++) {
        compressed[below(size)] = (uint8_t)below(256);
        compare_decoders(size, length);
    }
    assert_int_equal(rdb_compress(whole, compressed, size / 2), 0);
    return size;
}

TEST(random_texts_come_back)
{
    for (size_t round = 0; round < 600; round++) {
        size_t length = 1 + below(MOST);
        fill(length, (size_t)2 << below(11), below(5) * 25);
        check_round_trip(length);
    }
}

TEST(matches_of_every_length_come_back)
{
    for (size_t run = 0; run < 900; run++) {
        fill(3000, 1, 0);
        memset(text + 10, 'x', run);
        assert_in_range(check_round_trip(3000), 0, 3120 - run * 9 / 10);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(random_texts_come_back),
                                       cmocka_unit_test(matches_of_every_length_come_back)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
