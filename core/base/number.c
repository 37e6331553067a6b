#include "core/base/number.h"

#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

/* Copies the text and appends the NUL that the C library needs. Returns false if it is too long. */
static bool copy_with_nul(struct slice text, char copy[NUMBER_LONG_DOUBLE_SIZE])
{
    if (text.length >= NUMBER_LONG_DOUBLE_SIZE)
        return false;
    memcpy(copy, text.data, text.length);
    copy[text.length] = '\0';
    return true;
}

static bool starts_with_non_space(struct slice text)
{
    return text.length > 0 && !isspace((unsigned char)text.data[0]);
}

/* Leaves errno as strtod() would, because number_parse_double() checks it. */
bool number_parse_loose(struct slice text, double *value)
{
    char copy[NUMBER_LONG_DOUBLE_SIZE], *end;
    int64_t integer;
    errno = 0;
    if (number_parse_integer(text, &integer)) {
        *value = (double)integer;
        return true;
    }
    if (!copy_with_nul(text, copy))
        return false;
    *value = strtod(copy, &end);
    return end == copy + text.length && !isnan(*value);
}

bool number_parse_double(struct slice text, double *value)
{
    return starts_with_non_space(text) && number_parse_loose(text, value) &&
           !(errno == ERANGE && (isinf(*value) || *value == 0));
}

bool number_parse_long_double(struct slice text, long double *value)
{
    char copy[NUMBER_LONG_DOUBLE_SIZE], *end;
    if (!starts_with_non_space(text) || !copy_with_nul(text, copy))
        return false;
    errno = 0;
    *value = strtold(copy, &end);
    return end == copy + text.length && !isnan(*value) &&
           !(errno == ERANGE && (isinf(*value) || *value == 0));
}

struct slice number_format_double(double value, char buffer[NUMBER_DOUBLE_SIZE])
{
    bool is_minus_zero = value == 0 && signbit(value);
    if (fabs(value) < 1e15 && value == (double)(int64_t)value && !is_minus_zero)
        return number_format_integer((int64_t)value, buffer);
    return (struct slice){buffer, (size_t)snprintf(buffer, NUMBER_DOUBLE_SIZE, "%.17g", value)};
}

struct slice number_format_long_double(long double value, char buffer[NUMBER_LONG_DOUBLE_SIZE])
{
    struct slice text = {buffer,
                         (size_t)snprintf(buffer, NUMBER_LONG_DOUBLE_SIZE, "%.17Lf", value)};
    while (buffer[text.length - 1] == '0')
        text.length--;
    if (buffer[text.length - 1] == '.')
        text.length--;
    return slice_is(text, "-0") ? slice_of("0") : text;
}
