/* Bytes in, requests out. hiredis's reader parses arrays; this adds what a server needs around it:
 * inline commands, limits, and refusing what only a reply may hold.
 *
 * Requests come in batches, so that the caller can look ahead at their keys. Memory follows the
 * bytes that were fed, never a length that they announce. */
#ifndef PROTO_PARSER_H
#define PROTO_PARSER_H

#include "proto/request.h"

#include <stdbool.h>

enum {
    PARSER_BATCH = 32,
    PARSER_MAX_LINE = 64 * 1024, /* Of an inline command, or of a count or length. */
    PARSER_FEED_SIZE = 8 * 1024, /* The reader slows down with much more than this waiting. */
};

struct parser_limits {
    size_t max_bulk;      /* At least 32. */
    bool unauthenticated; /* Allow only what logging in takes, and read no request ahead. */
    /* Take only well-formed arrays, and "#" comments as requests of no words. Read none ahead. */
    bool from_log;
    bool from_primary; /* With that: a bare newline takes the place of a comment. */
};

struct parser *parser_new(void);
void parser_free(struct parser *parser);

void parser_feed(struct parser *parser, const char *data, size_t length);

/* Parse the next batch if the last one is used up. Gives the requests still to be taken, and their
 * number in *count. With 0, more input is needed or parser_error() has something to say.
 * They stay good until a call that finds all of them taken. */
const struct request *parser_peek(struct parser *parser, const struct parser_limits *limits,
                                  size_t *count);
void parser_take(struct parser *parser);

/* Supplies the next bytes of input, at most `most`, and gives their number. 0 if there are none. */
typedef size_t parser_source(void *context, size_t most, const char **data);
/* parser_peek(), but fed from a source until there is a request. With 0 in *count, either the
 * source has run dry or parser_error() has something to say. */
const struct request *parser_pull(struct parser *parser, const struct parser_limits *limits,
                                  parser_source *source, void *context, size_t *count);

/* What was wrong with the input, or NULL. It is final, and comes after all requests before it. */
const char *parser_error(const struct parser *parser);

/* The bytes fed that have not yet become a request. */
size_t parser_unparsed(const struct parser *parser);
/* The bytes of the arguments that it holds. */
size_t parser_argument_bytes(const struct parser *parser);
/* Whether it holds no input at all, and so could serve another stream. */
bool parser_is_idle(const struct parser *parser);
size_t parser_memory(const struct parser *parser);
/* Its buffers never shrink. Once this is true, replace it when it is idle. */
bool parser_has_grown_large(const struct parser *parser);

#endif
