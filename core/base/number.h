/* Converts numbers to and from text, in the formats that Redis accepts and produces. */
#ifndef CORE_BASE_NUMBER_H
#define CORE_BASE_NUMBER_H

#include "core/base/slice.h"
#include "core/listpack/decimal.h"

enum {
    NUMBER_DOUBLE_SIZE = 32,
    NUMBER_LONG_DOUBLE_SIZE = 5120, /* Text of this length or more is never parsed as a number. */
};

/* Accepts only the canonical form of an int64: no '+', leading zero, space or "-0". */
static inline bool number_parse_integer(struct slice text, int64_t *value)
{
    return decimal_parse(text.data, text.length, value);
}

/* Returns a slice within `buffer`, which need not start at its first byte. */
static inline struct slice number_format_integer(int64_t value, char buffer[DECIMAL_SIZE])
{
    struct slice text;
    text.data = decimal_format(value, buffer, &text.length);
    return text;
}

/* Both parsers accept "inf". They return false for NaN, a leading space, and a value that
 * overflows, or underflows to zero. */
bool number_parse_double(struct slice text, double *value);
bool number_parse_long_double(struct slice text, long double *value);
/* Accepts any text that strtod() consumes entirely, except NaN. Empty text is parsed as 0. */
bool number_parse_loose(struct slice text, double *value);

/* Formats with up to 17 significant digits, so that parsing the text yields the same value. */
struct slice number_format_double(double value, char buffer[NUMBER_DOUBLE_SIZE]);
/* Formats a finite value with up to 17 decimal places and no exponent. */
struct slice number_format_long_double(long double value, char buffer[NUMBER_LONG_DOUBLE_SIZE]);

#endif
