/* Numbers in text, spelled as Redis reads and writes them. */
#ifndef CORE_BASE_NUMBER_H
#define CORE_BASE_NUMBER_H

#include "core/base/slice.h"
#include "core/listpack/decimal.h"

enum {
    NUMBER_DOUBLE_SIZE = 32,
    NUMBER_LONG_DOUBLE_SIZE = 5120, /* Also the longest text that is read as a number. */
};

static inline bool number_parse_integer(struct slice text, int64_t *value)
{
    return decimal_parse(text.data, text.length, value);
}

static inline struct slice number_format_integer(int64_t value, char buffer[DECIMAL_SIZE])
{
    struct slice text;
    text.data = decimal_format(value, buffer, &text.length);
    return text;
}

/* These take "inf" but refuse NaN, a leading space, and what overflows or underflows to zero. */
bool number_parse_double(struct slice text, double *value);
bool number_parse_long_double(struct slice text, long double *value);
/* Whatever strtod() takes whole, except NaN. The empty text is 0. */
bool number_parse_loose(struct slice text, double *value);

/* With 17 significant digits, so that it reads back the same. */
struct slice number_format_double(double value, char buffer[NUMBER_DOUBLE_SIZE]);
/* A finite value with up to 17 decimals and no exponent. */
struct slice number_format_long_double(long double value, char buffer[NUMBER_LONG_DOUBLE_SIZE]);

#endif
