#include "server/config/textfile.h"

#include <errno.h>
#include <iconv.h>
#include <jansson.h>
#include <stdint.h>
#include <stdio.h>

enum { MAX_SIZE = 16 << 20, DOS_END_OF_FILE = 0x1A };

/* Appends `bytes` as UTF-8. Returns false if they are not valid UTF-16. */
static bool convert_utf16(struct slice bytes, struct buffer *utf8)
{
    iconv_t converter = iconv_open("UTF-8", "UTF-16");
    if ((intptr_t)converter == -1)
        return false;
    size_t room = 2 * bytes.length;
    char *from = (char *)bytes.data, *to = buffer_reserve(utf8, room);
    bool is_valid = iconv(converter, &from, &bytes.length, &to, &room) != (size_t)-1;
    utf8->length = (size_t)(to - utf8->data);
    iconv_close(converter);
    return is_valid;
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
    struct buffer utf8 = {0};
    const char *error = NULL;
    buffer_reserve(text, 0);
    struct slice mark = {bytes.data, MIN(bytes.length, 2)};
    if (slice_equal(mark, slice_of("\xFF\xFE")) || slice_equal(mark, slice_of("\xFE\xFF"))) {
        if (!convert_utf16(bytes, &utf8))
            error = "it is not valid UTF-16; save it as UTF-8";
        bytes = (struct slice){utf8.data, utf8.length};
    }
    if (!error && memchr(bytes.data, '\0', bytes.length))
        error = "it holds NUL bytes, so it is not UTF-8; save it as UTF-8";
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

/* Jansson's check is strict, whereas glibc's iconv accepts sequences beyond Unicode. */
bool textfile_is_utf8(struct slice text)
{
    json_t *string = json_stringn(text.data, text.length);
    json_decref(string);
    return string != NULL;
}
