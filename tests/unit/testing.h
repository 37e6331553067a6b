/* Includes cmocka, and defines the helpers that the unit tests share. */
#ifndef TESTS_UNIT_TESTING_H
#define TESTS_UNIT_TESTING_H

#include "core/base/hash.h"
#include "core/base/mem.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include <cmocka.h>

#define TEST(name) static void name(void **state __attribute__((unused)))

/* Returns a random number below `bound`. The seed is fixed in tests, so every run is the same. */
static inline size_t below(size_t bound)
{
    return (size_t)hash_random(bound);
}

static inline void assert_slice(struct slice got, struct slice wanted)
{
    assert_int_equal(got.length, wanted.length);
    assert_true(memcmp(got.data, wanted.data, wanted.length) == 0);
}

/* Returns a copy in an allocation of exactly its size, so that ASan detects any over-read. */
static inline uint8_t *tight_copy(const void *bytes, size_t size)
{
    return memcpy(malloc(size ? size : 1), bytes, size);
}

#endif
