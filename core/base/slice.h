/* Borrowed bytes: a key, an element, a field. They may hold NULs and have no terminator. */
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

/* For a function whose result says whether it has failed. */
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
    /* Most keys are short, and two comparisons of a fixed size that overlap beat a call. */
    if (length >= 8 && length <= 16)
        return memcmp(a.data, b.data, 8) == 0 &&
               memcmp(a.data + length - 8, b.data + length - 8, 8) == 0;
    if (length >= 4 && length < 8)
        return memcmp(a.data, b.data, 4) == 0 &&
               memcmp(a.data + length - 4, b.data + length - 4, 4) == 0;
    return memcmp(a.data, b.data, length) == 0;
}

/* Cut up to `most` bytes off the front of a struct slice, and give their number and their start.
 * The slice is untyped so that this can be a callback, such as a parser's source. */
static inline size_t slice_take(void *slice, size_t most, const char **taken)
{
    struct slice *rest = slice;
    size_t length = MIN(rest->length, most);
    *taken = rest->data;
    *rest = (struct slice){rest->data + length, rest->length - length};
    return length;
}

/* Byte order, with a prefix before what it is a prefix of. */
static inline int slice_compare(struct slice a, struct slice b)
{
    int order = memcmp(a.data, b.data, MIN(a.length, b.length));
    return order != 0 ? order : (a.length > b.length) - (a.length < b.length);
}

/* Whether the slice is `word` in any letter case. */
static inline bool slice_is(struct slice slice, const char *word)
{
    return slice.length == strlen(word) && strncasecmp(slice.data, word, slice.length) == 0;
}

/* The same for a word that is a slice. It must hold no NUL. */
static inline bool slice_equal_any_case(struct slice slice, struct slice word)
{
    return slice.length == word.length && strncasecmp(slice.data, word.data, slice.length) == 0;
}

/* The same for any of several words, which have a space between them. */
static inline bool slice_is_among(struct slice slice, const char *words)
{
    for (size_t length; *words; words += length + (words[length] == ' '))
        if ((length = strcspn(words, " ")) == slice.length &&
            strncasecmp(slice.data, words, length) == 0)
            return true;
    return false;
}

#endif
