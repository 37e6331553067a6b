#include "server/script/long_brackets.h"

static size_t equals_signs_at(struct slice text, size_t at)
{
    size_t count = 0;
    while (at + count < text.length && text.data[at + count] == '=')
        count++;
    return count;
}

/* Returns the length of the long bracket, such as "[==[", at offset `at`, or 0 if there is none. */
static size_t bracket_at(struct slice text, size_t at, char bracket)
{
    if (at >= text.length || text.data[at] != bracket)
        return 0;
    size_t last = at + 1 + equals_signs_at(text, at + 1);
    return last < text.length && text.data[last] == bracket ? last + 1 - at : 0;
}

/* Returns the offset of the first bracket of `length` from `at` on, or the length of the text. */
static size_t find_bracket(struct slice text, size_t at, char bracket, size_t length)
{
    while (at < text.length && bracket_at(text, at, bracket) != length)
        at++;
    return MIN(at, text.length);
}

/* Returns the end of the quoted string or short comment that starts at `at`. For a long comment,
 * returns the offset of its bracket, and for anything else at + 1. */
static size_t end_of_token(struct slice text, size_t at)
{
    char first = text.data[at++];
    if (first == '"' || first == '\'') {
        while (at < text.length && text.data[at] != first)
            at += text.data[at] == '\\' ? 2 : 1;
        return MIN(at + 1, text.length);
    }
    if (first != '-' || at == text.length || text.data[at] != '-')
        return at;
    if (bracket_at(text, ++at, '[') > 0)
        return at;
    while (at < text.length && text.data[at] != '\n' && text.data[at] != '\r')
        at++;
    return at;
}

static void append_bracket(struct buffer *out, char bracket, size_t signs)
{
    char *to = memset(buffer_reserve(out, signs + 2), '=', signs + 2);
    to[0] = to[signs + 1] = bracket;
    out->length += signs + 2;
}

/* Appends `content` in long brackets that have more equals signs than any run inside it. */
static void append_in_safe_brackets(struct buffer *out, struct slice content)
{
    size_t most = 0;
    for (size_t at = 0; at < content.length; at++) {
        size_t signs = equals_signs_at(content, at);
        most = MAX(most, signs);
        at += signs;
    }
    append_bracket(out, '[', most + 1);
    buffer_append(out, content.data, content.length);
    append_bracket(out, ']', most + 1);
}

void long_brackets_respell(struct slice source, struct buffer *out)
{
    for (size_t at = 0, end; at < source.length; at = end) {
        size_t length = bracket_at(source, at, '[');
        size_t closing = length > 0 ? find_bracket(source, at + length, ']', length) : 0;
        end = length > 0 ? MIN(closing + length, source.length) : end_of_token(source, at);
        if (length == 2 && closing < source.length)
            append_in_safe_brackets(out, (struct slice){source.data + at + 2, closing - at - 2});
        else
            buffer_append(out, source.data + at, end - at);
    }
}
