/* Splits a line into words, with the syntax of inline commands and redis.conf. White space
 * separates words. Within "double quotes", the escapes are \n, \r, \t, \a, \b and \xHH, and a \
 * before any other character makes it literal. Within 'single quotes', the only escape is \'. */
#ifndef PROTO_WORDS_H
#define PROTO_WORDS_H

#include <stddef.h>

/* The part of a line that has not been read yet. */
struct words {
    const char *at, *end;
};

enum words_status { WORDS_WORD, WORDS_END, WORDS_UNBALANCED };

/* Decodes the next word into `word`, without a NUL, and sets *length. `word` must have room for the
 * rest of the line. Returns WORDS_END if no word is left, or WORDS_UNBALANCED if a quote is not
 * closed or its closing quote does not end the word. */
enum words_status words_next(struct words *line, char *word, size_t *length);

#endif
