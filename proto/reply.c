#include "proto/reply.h"

enum { MAX_HEADER = 24 };

/* clang-format off */
#define PREFIX(digits) {"$" digits "\r\n", sizeof(digits) + 2}
#define TEN_PREFIXES(tens) \
    PREFIX(tens "0"), PREFIX(tens "1"), PREFIX(tens "2"), PREFIX(tens "3"), PREFIX(tens "4"), \
    PREFIX(tens "5"), PREFIX(tens "6"), PREFIX(tens "7"), PREFIX(tens "8"), PREFIX(tens "9")

const struct reply_prefix reply_prefixes[100] = {
    TEN_PREFIXES(""),  TEN_PREFIXES("1"), TEN_PREFIXES("2"), TEN_PREFIXES("3"), TEN_PREFIXES("4"),
    TEN_PREFIXES("5"), TEN_PREFIXES("6"), TEN_PREFIXES("7"), TEN_PREFIXES("8"), TEN_PREFIXES("9"),
};

#define TEN_PAIRS(t) t "0" t "1" t "2" t "3" t "4" t "5" t "6" t "7" t "8" t "9"

static const char two_digits[] = TEN_PAIRS("0") TEN_PAIRS("1") TEN_PAIRS("2") TEN_PAIRS("3") TEN_PAIRS("4")
    TEN_PAIRS("5") TEN_PAIRS("6") TEN_PAIRS("7") TEN_PAIRS("8") TEN_PAIRS("9");
/* clang-format on */

static size_t count_digits(uint64_t number)
{
    size_t digits = 1;
    for (; number >= 10000; number /= 10000)
        digits += 4;
    return digits + (number >= 10) + (number >= 100) + (number >= 1000);
}

char *reply_put_header(char *at, char type, uint64_t number)
{
    char *end = at + 1 + count_digits(number), *digit = end;
    at[0] = type;
    /* Converting two digits per step halves the number of dependent divisions. */
    for (; number >= 100; number /= 100)
        memcpy(digit -= 2, two_digits + 2 * (number % 100), 2);
    if (number >= 10)
        memcpy(at + 1, two_digits + 2 * number, 2);
    else
        at[1] = (char)('0' + number);
    memcpy(end, "\r\n", 2);
    return end + 2;
}

static void end_at(struct reply *out, const char *end)
{
    out->bytes.length = (size_t)(end - out->bytes.data);
}

static inline void header(struct reply *out, char type, uint64_t number)
{
    char *at = buffer_reserve(&out->bytes, MAX_HEADER);
    if (number < 10) {
        /* Write the bytes in place. If they were assembled on the stack and then copied, the copy
         * would have to wait for all earlier stores to complete. */
        at[0] = type;
        at[1] = (char)('0' + number);
        memcpy(at + 2, "\r\n", 2);
        out->bytes.length += 4;
    } else {
        end_at(out, reply_put_header(at, type, number));
    }
}

static void line(struct reply *out, char type, const char *text, size_t length)
{
    char *at = buffer_reserve(&out->bytes, length + 3);
    at[0] = type;
    memcpy(at + 1, text, length);
    at[length + 1] = '\r';
    at[length + 2] = '\n';
    out->bytes.length += length + 3;
}

void reply_status(struct reply *out, const char *text)
{
    line(out, '+', text, strlen(text));
}

void reply_ok(struct reply *out)
{
    reply_status(out, "OK");
}

void reply_error(struct reply *out, const char *format, ...)
{
    size_t start = out->bytes.length;
    buffer_append(&out->bytes, "-", 1);
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&out->bytes, format, arguments);
    va_end(arguments);
    for (size_t i = start; i < out->bytes.length; i++)
        if ((unsigned char)out->bytes.data[i] < ' ')
            out->bytes.data[i] = ' ';
    if (out->on_error)
        out->on_error(out, out->bytes.data + start + 1, out->bytes.length - start - 1);
    buffer_append(&out->bytes, "\r\n", 2);
    out->errors++;
}

void reply_integer(struct reply *out, int64_t value)
{
    if (value < 0)
        buffer_append(&out->bytes, ":", 1);
    header(out, value < 0 ? '-' : ':', value < 0 ? 0 - (uint64_t)value : (uint64_t)value);
}

void reply_count(struct reply *out, size_t value)
{
    if (reply_has_room(out, 0))
        header(out, ':', value);
}

void reply_bulk(struct reply *out, const char *data, size_t length)
{
    if (!reply_has_room(out, length))
        return;
    char *at = buffer_reserve(&out->bytes, length + REPLY_BULK_OVERHEAD);
    end_at(out, reply_put_bulk(at, data, length));
}

void reply_string(struct reply *out, const char *text)
{
    reply_bulk(out, text, strlen(text));
}

void reply_double(struct reply *out, const char *digits, size_t length)
{
    if (!out->resp3)
        reply_bulk(out, digits, length);
    else if (reply_has_room(out, length))
        line(out, ',', digits, length);
}

void reply_verbatim(struct reply *out, const char *format, const char *data, size_t length)
{
    if (!reply_has_room(out, length))
        return;
    char prefix[] = "   :";
    size_t prefix_size = out->resp3 ? 4 : 0;
    memcpy(prefix, format, strnlen(format, 3));
    header(out, out->resp3 ? '=' : '$', prefix_size + length);
    buffer_append(&out->bytes, prefix, prefix_size);
    buffer_append(&out->bytes, data, length);
    buffer_append(&out->bytes, "\r\n", 2);
}

void reply_text(struct reply *out, struct buffer *text)
{
    reply_verbatim(out, "txt", text->data, text->length);
    buffer_free(text);
}

void reply_untrusted_line(struct reply *out, char type, const char *text, size_t length)
{
    if (!reply_has_room(out, length))
        return;
    if (type == '$')
        reply_bulk(out, text, length);
    else
        line(out, type, text, length);
    for (char *end = out->bytes.data + out->bytes.length - 2, *at = end - length; at < end; at++)
        if (*at == '\r' || *at == '\n')
            *at = ' ';
}

static void null(struct reply *out, char resp2_type)
{
    if (!reply_has_room(out, 0))
        return;
    if (out->resp3)
        line(out, '_', "", 0);
    else
        line(out, resp2_type, "-1", 2);
}

void reply_null(struct reply *out)
{
    null(out, '$');
}

void reply_null_array(struct reply *out)
{
    null(out, '*');
}

void reply_array(struct reply *out, size_t count)
{
    if (!out->is_truncated)
        header(out, '*', count);
}

void reply_set(struct reply *out, size_t count)
{
    header(out, out->resp3 ? '~' : '*', count);
}

void reply_push(struct reply *out, size_t count)
{
    header(out, out->resp3 ? '>' : '*', count);
}

void reply_map(struct reply *out, size_t pairs)
{
    header(out, out->resp3 ? '%' : '*', out->resp3 ? pairs : 2 * pairs);
}

static void wrap(struct reply *out, size_t start, void (*write_header)(struct reply *, size_t),
                 size_t count)
{
    size_t end = out->bytes.length;
    write_header(out, count);
    char copy[MAX_HEADER];
    size_t size = out->bytes.length - end;
    memcpy(copy, out->bytes.data + end, size);
    out->bytes.length = end;
    buffer_insert(&out->bytes, start, copy, size);
}

void reply_wrap_array(struct reply *out, size_t start, size_t count)
{
    wrap(out, start, reply_array, count);
}

void reply_wrap_map(struct reply *out, size_t start, size_t pairs)
{
    wrap(out, start, reply_map, pairs);
}
