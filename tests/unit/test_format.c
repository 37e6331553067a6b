/* What stored files depend on, and so can never change. See docs/format.md. */
#include "testing.h"

#include "core/cold/stub.h"
#include "core/containers/filter.h"
#include "core/types/member.h"

/* The bytes were worked out from the specification and libxxhash. */
TEST(a_filter_has_fixed_bytes)
{
    static const uint8_t lp[] = "\x10\0\0\0\2\0\x85job-a\6\7\1\xFF";
    _Alignas(FILTER_SIZES) uint64_t words[3];
    filter_fill(words, 0, lp);
    assert_memory_equal(words,
                        "\x00\x00\x00\x00\x08\x44\x00\x00"
                        "\x00\x00\x00\x08\x00\x00\x01\x00"
                        "\x51\x48\x00\x00\x00\x00\x01\x00",
                        sizeof words);
    static const uint16_t sizes[] = {3, 5, 7, 9, 11, 13, 15, 17, 19, 27, 39, 55, 79, 111, 159, 223};
    assert_memory_equal(filter_sizes, sizes, sizeof sizes);
}

/* From "openssl mac" for SIPHASH, with 1 and 3 rounds and the key 00 01 ... 0F. */
TEST(a_digest_has_fixed_bytes)
{
    char digest[HASH_DIGEST_SIZE];
    const uint64_t key[] = {0x0706050403020100, 0x0F0E0D0C0B0A0908};
    hash_digest(key, slice_of("job:00000000001"), digest);
    assert_memory_equal(digest, "\x36\x99\x18\x61\x18\x7F\x41\xF6\xF3\x68\x57\xC5\x0D\xA4\x80\x82",
                        sizeof digest);
    assert_int_equal(MEMBER_LONGEST_NAME, 64);
}

TEST(a_stub_has_a_fixed_checksum)
{
    assert_int_equal(stub_for(slice_of("job:00000000001"), 0).checksum, 0x9B8829FF);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_filter_has_fixed_bytes),
        cmocka_unit_test(a_digest_has_fixed_bytes),
        cmocka_unit_test(a_stub_has_a_fixed_checksum),
    };
    hash_seed((uint64_t[]){1, 2, 3}); /* None of them may depend on the process's seed. */
    return cmocka_run_group_tests(tests, NULL, NULL);
}
