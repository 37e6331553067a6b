#include "proto/words.h"

#include <ctype.h>
#include <stdbool.h>
#include <stdlib.h>

static bool at_space(const struct words *line)
{
    return isspace((unsigned char)*line->at);
}

/* Consumes the escape sequence after a backslash, and returns the byte that it stands for. */
static char unescape(struct words *line)
{
    const char *at = line->at++;
    if (*at == 'x' && line->end - at >= 3 && isxdigit((unsigned char)at[1]) &&
        isxdigit((unsigned char)at[2])) {
        line->at += 2;
        return (char)strtol((char[]){at[1], at[2], '\0'}, NULL, 16);
    }
    switch (*at) {
    case 'n': return '\n';
    case 'r': return '\r';
    case 't': return '\t';
    case 'a': return '\a';
    case 'b': return '\b';
    default: return *at;
    }
}

/* Reads up to the closing quote, which must end the word. */
static enum words_status read_quoted(struct words *line, char quote, char *word, size_t *length)
{
    while (line->at < line->end) {
        char byte = *line->at++;
        if (byte == quote)
            return line->at == line->end || at_space(line) ? WORDS_WORD : WORDS_UNBALANCED;
        if (byte == '\\' && line->at < line->end && (quote == '"' || *line->at == '\''))
            byte = unescape(line);
        word[(*length)++] = byte;
    }
    return WORDS_UNBALANCED;
}

enum words_status words_next(struct words *line, char *word, size_t *length)
{
    while (line->at < line->end && at_space(line))
        line->at++;
    if (line->at == line->end)
        return WORDS_END;
    for (*length = 0; line->at < line->end && !at_space(line);) {
        char byte = *line->at++;
        if (byte == '"' || byte == '\'')
            return read_quoted(line, byte, word, length);
        word[(*length)++] = byte;
    }
    return WORDS_WORD;
}
