#include "server/config/textfile.h"

#include <errno.h>
#include <stdint.h>
#include <stdio.h>

enum { MAX_SIZE = 16 << 20, BYTE_ORDER_MARK = 0xFEFF, DOS_END_OF_FILE = 0x1A };

/* Appends a code point as UTF-8. iconv is not used because it loads its converters at run time, and
 * the container image has none. */
static void append_utf8(struct buffer *text, uint32_t code)
{
    static const uint8_t lead[] = {0x00, 0xC0, 0xE0, 0xF0};
    size_t more = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
    uint8_t bytes[4];
    for (size_t i = more; i > 0; i--, code >>= 6)
        bytes[i] = (uint8_t)(0x80 | (code & 0x3F));
    bytes[0] = (uint8_t)(lead[more] | code);
    buffer_append(text, bytes, more + 1);
}

/* Reads one UTF-16 code unit. */
static uint32_t unit_at(const uint8_t *at, bool big_endian)
{
    return (uint32_t)at[!big_endian] << 8 | at[big_endian];
}

static bool decode_utf16(struct slice bytes, bool big_endian, struct buffer *text)
{
    const uint8_t *at = (const uint8_t *)bytes.data, *end = at + bytes.length;
    for (; end - at >= 2; at += 2) {
        uint32_t code = unit_at(at, big_endian);
        if (code >> 11 == 0xD800 >> 11) {
            at += 2;
            if (code >= 0xDC00 || end - at < 2 || unit_at(at, big_endian) >> 10 != 0xDC00 >> 10)
                return false;
            code = 0x10000 + ((code & 0x3FF) << 10 | (unit_at(at, big_endian) & 0x3FF));
        }
        append_utf8(text, code);
    }
    return at == end;
}

/* Appends `utf8` to `text` with LF line endings, and without a final Ctrl-Z. Byte-order marks are
 * dropped at the start of every line, since concatenating two files leaves one there. */
static void normalize_lines(struct slice utf8, struct buffer *text)
{
    const char *at = utf8.data, *end = at + utf8.length;
    if (at < end && end[-1] == DOS_END_OF_FILE)
        end--;
    for (bool line_start = true; at < end;) {
        if (line_start && end - at >= 3 && memcmp(at, "\xEF\xBB\xBF", 3) == 0) {
            at += 3;
            continue;
        }
        char byte = *at++;
        if (byte == '\r' && at < end && *at == '\n')
            continue;
        line_start = byte == '\r' || byte == '\n';
        buffer_append(text, line_start ? "\n" : &byte, 1);
    }
}

const char *textfile_decode(struct slice bytes, struct buffer *text)
{
    const uint8_t *start = (const uint8_t *)bytes.data;
    struct buffer utf8 = {0};
    const char *error = NULL;
    buffer_reserve(&utf8, 0);
    buffer_reserve(text, 0);
    /* Without a byte-order mark, a zero byte in the first character reveals UTF-16, because
     * configuration files start with an ASCII character. */
    if (bytes.length >= 2 && (start[0] == 0 || unit_at(start, true) == BYTE_ORDER_MARK ||
                              start[1] == 0 || unit_at(start, false) == BYTE_ORDER_MARK)) {
        if (!decode_utf16(bytes, start[0] == 0 || start[0] == 0xFE, &utf8))
            error = "it is not valid UTF-16; save it as UTF-8";
        bytes = (struct slice){utf8.data, utf8.length};
    }
    if (!error && memchr(bytes.data, '\0', bytes.length))
        error = "it holds NUL bytes, so it is UTF-32 or not text; save it as UTF-8";
    if (!error)
        normalize_lines(bytes, text);
    buffer_free(&utf8);
    return error;
}

const char *textfile_read(const char *path, struct buffer *text)
{
    enum { STEP = 16 * 1024 };
    FILE *file = path ? fopen(path, "rbe") : stdin;
    if (!file)
        return strerror(errno);
    struct buffer bytes = {0};
    size_t got;
    do
        bytes.length += got = fread(buffer_reserve(&bytes, STEP), 1, STEP, file);
    while (got == STEP && bytes.length <= MAX_SIZE);

    const char *error = ferror(file) ? strerror(errno)
                        : bytes.length > MAX_SIZE
                            ? "it is larger than 16 MiB"
                            : textfile_decode((struct slice){bytes.data, bytes.length}, text);
    if (path)
        fclose(file);
    buffer_free(&bytes);
    return error;
}

bool textfile_is_utf8(struct slice text)
{
    int remaining = 0; /* The number of continuation bytes still expected. */
    for (size_t i = 0; i < text.length; i++) {
        uint8_t byte = (uint8_t)text.data[i];
        if ((byte >> 6 == 2) != (remaining > 0) || byte == 0xC0 || byte == 0xC1 || byte > 0xF4)
            return false;
        remaining =
            remaining > 0 ? remaining - 1 : (byte >= 0xC0) + (byte >= 0xE0) + (byte >= 0xF0);
    }
    return remaining == 0;
}

struct slice textfile_take_line(struct slice *text)
{
    const char *newline = memchr(text->data, '\n', text->length);
    struct slice line = {text->data, newline ? (size_t)(newline - text->data) : text->length};
    size_t taken = line.length + (newline != NULL);
    *text = (struct slice){text->data + taken, text->length - taken};
    return line;
}
