/* Splitting a line into words, as inline commands and redis.conf have them. White space separates.
 * "Double quotes" know \n, \r, \t, \a, \b, \xHH and a \ before anything else.
 * 'Single quotes' know only \'. */
#ifndef PROTO_WORDS_H
#define PROTO_WORDS_H

#include <stddef.h>

struct words {
    const char *at, *end;
};

enum words_status { WORDS_WORD, WORDS_END, WORDS_UNBALANCED };

/* Decode the next word into `word`, which has room for the rest of the line. */
enum words_status words_next(struct words *line, char *word, size_t *length);

#endif
