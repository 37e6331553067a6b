/* A slice is a pointer and a length for bytes that something else owns, such as a key, an element
 * or a field. The bytes may contain NULs and are not NUL-terminated. This header also has a few
 * general macros. */
#ifndef CORE_BASE_SLICE_H
#define CORE_BASE_SLICE_H

#include <stdbool.h>
#include <stddef.h>
#include <string.h>
#include <strings.h>

#ifndef MIN
#define MIN(a, b) (((a) < (b)) ? (a) : (b))
#define MAX(a, b) (((a) > (b)) ? (a) : (b))
#endif

struct slice {
    const char *data; /* Never NULL, except to say "no value" where a function allows that. */
    size_t length;
};

/* Marks a function whose result reports failure, so that the compiler warns if it is ignored. */
#define MUST_CHECK __attribute__((warn_unused_result))
#define COUNT_OF(array) (sizeof(array) / sizeof *(array))

static inline struct slice slice_of(const char *text)
{
    return (struct slice){text, strlen(text)};
}

static inline bool slice_equal(struct slice a, struct slice b)
{
    size_t length = a.length;
    if (length != b.length)
        return false;
    /* Most keys are short, and two overlapping fixed-size comparisons are faster than a call. */
    if (length >= 8 && length <= 16)
        return memcmp(a.data, b.data, 8) == 0 &&
               memcmp(a.data + length - 8, b.data + length - 8, 8) == 0;
    if (length >= 4 && length < 8)
        return memcmp(a.data, b.data, 4) == 0 &&
               memcmp(a.data + length - 4, b.data + length - 4, 4) == 0;
    return memcmp(a.data, b.data, length) == 0;
}

/* Removes up to `most` bytes from the front of a struct slice. Returns their number, and stores
 * their start in *taken. `slice` is a void pointer so that this function can serve as a callback,
 * such as a parser_source. */
static inline size_t slice_take(void *slice, size_t most, const char **taken)
{
    struct slice *rest = slice;
    size_t length = MIN(rest->length, most);
    *taken = rest->data;
    *rest = (struct slice){rest->data + length, rest->length - length};
    return length;
}

/* Compares bytewise, like memcmp(). A slice sorts before any longer slice that starts with it. */
static inline int slice_compare(struct slice a, struct slice b)
{
    int order = memcmp(a.data, b.data, MIN(a.length, b.length));
    return order != 0 ? order : (a.length > b.length) - (a.length < b.length);
}

/* Returns whether the slice equals `word`, ignoring letter case. */
static inline bool slice_is(struct slice slice, const char *word)
{
    return slice.length == strlen(word) && strncasecmp(slice.data, word, slice.length) == 0;
}

/* Returns whether two slices are equal, ignoring letter case. `word` must not contain a NUL. */
static inline bool slice_equal_any_case(struct slice slice, struct slice word)
{
    return slice.length == word.length && strncasecmp(slice.data, word.data, slice.length) == 0;
}

/* Returns whether the slice equals any of the space-separated `words`, ignoring letter case. */
static inline bool slice_is_among(struct slice slice, const char *words)
{
    for (size_t length; *words; words += length + (words[length] == ' '))
        if ((length = strcspn(words, " ")) == slice.length &&
            strncasecmp(slice.data, words, length) == 0)
            return true;
    return false;
}

/* Removes `prefix` from the front of the slice, and returns true, if it is there. */
static inline bool slice_take_prefix(struct slice *slice, const char *prefix)
{
    size_t length = strlen(prefix);
    if (slice->length < length || memcmp(slice->data, prefix, length) != 0)
        return false;
    *slice = (struct slice){slice->data + length, slice->length - length};
    return true;
}

/* Removes and returns the text before the next separator, or all of *rest if there is none. The
 * separator is dropped. */
static inline struct slice slice_take_until(struct slice *rest, char separator)
{
    const char *end = memchr(rest->data, separator, rest->length);
    struct slice taken = {rest->data, end ? (size_t)(end - rest->data) : rest->length};
    rest->data += taken.length + (end != NULL);
    rest->length -= taken.length + (end != NULL);
    return taken;
}

/* Returns the line at *at, and moves *at past its CRLF. The text must be trusted to have one. */
static inline struct slice slice_take_line(const char **at)
{
    struct slice line = {*at, 0};
    while (line.data[line.length] != '\r')
        line.length++;
    *at += line.length + 2;
    return line;
}

#endif
