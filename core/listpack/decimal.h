/* Converts an int64 to and from its canonical decimal text, which has no '+', leading zero or
 * space, and is never "-0". */
#ifndef LISTPACK_DECIMAL_H
#define LISTPACK_DECIMAL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* The length of the longest int64 as text. There is no terminating NUL. */
enum { DECIMAL_SIZE = 20 };

/* Returns false, and leaves *integer unchanged, unless the text is the canonical form of an
 * int64. */
static inline bool decimal_parse(const char *text, size_t length, int64_t *integer)
{
    if (length == 0 || length > DECIMAL_SIZE)
        return false;
    bool negative = text[0] == '-';
    size_t digits = length - negative;
    if (digits == 0 || digits > 19 || (text[negative] == '0' && length > 1))
        return false;

    uint64_t magnitude = 0; /* Nineteen digits cannot overflow it. */
    for (size_t i = negative; i < length; i++) {
        unsigned digit = (unsigned)(text[i] - '0');
        if (digit > 9)
            return false;
        magnitude = magnitude * 10 + digit;
    }
    if (magnitude > (uint64_t)INT64_MAX + negative)
        return false;
    *integer = (int64_t)(negative ? 0 - magnitude : magnitude);
    return true;
}

/* Writes the text so that it ends at the end of `buffer`. Returns its start, and sets *length. */
static inline const char *decimal_format(int64_t integer, char buffer[DECIMAL_SIZE], size_t *length)
{
    static const char pairs[] = "00010203040506070809101112131415161718192021222324"
                                "25262728293031323334353637383940414243444546474849"
                                "50515253545556575859606162636465666768697071727374"
                                "75767778798081828384858687888990919293949596979899";
    uint64_t rest = integer < 0 ? 0 - (uint64_t)integer : (uint64_t)integer;
    char *at = buffer + DECIMAL_SIZE;
    for (; rest >= 100; rest /= 100) {
        at -= 2;
        memcpy(at, pairs + 2 * (rest % 100), 2);
    }
    memcpy(at - 2, pairs + 2 * rest, 2);
    at -= rest < 10 ? 1 : 2;
    if (integer < 0)
        *--at = '-';
    *length = (size_t)(buffer + DECIMAL_SIZE - at);
    return at;
}

#endif
