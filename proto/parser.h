/* Parses a stream of bytes into requests. hiredis's reader parses RESP arrays, and this module adds
 * what a server needs: inline commands, limits, and rejecting RESP types that are valid only in
 * replies.
 *
 * Requests are parsed in batches, so that the caller can prefetch their keys. Memory use depends on
 * the bytes actually fed, never on a length that the input declares. */
#ifndef PROTO_PARSER_H
#define PROTO_PARSER_H

#include "proto/request.h"

#include <stdbool.h>

enum {
    PARSER_BATCH = 32,
    /* The maximum length of an inline command, or of a line that holds a count or a length. */
    PARSER_MAX_LINE = 64 * 1024,
    /* The maximum number of bytes to feed at once. hiredis's reader slows down when much more input
     * is waiting. */
    PARSER_FEED_SIZE = 8 * 1024,
};

struct parser_limits {
    size_t max_bulk; /* The maximum length of an argument. Must be at least 32. */
    /* Allow only requests small enough for authenticating, and parse one request at a time. */
    bool unauthenticated;
    /* The input is a journal: the AOF, or a primary's replication stream. Accept only well-formed
     * arrays, and "#" comments, which become requests with argc 0. Parse one request at a time. */
    bool from_journal;
    /* With `from_journal`: a bare newline, rather than a comment, becomes a request with argc 0. */
    bool from_primary;
};

struct parser *parser_new(void);
void parser_free(struct parser *parser);

/* Copies more input into the parser. Input after an error is ignored. */
void parser_feed(struct parser *parser, const char *data, size_t length);

/* Returns the requests that have not been taken yet, and stores their number in *count. If all have
 * been taken, first parses the next batch. If *count is 0, either more input is needed or
 * parser_error() returns an error. The requests belong to the parser, and stay valid until
 * parser_peek() or parser_pull() is called after all of them have been taken. */
const struct request *parser_peek(struct parser *parser, const struct parser_limits *limits,
                                  size_t *count);
/* Marks the first request that parser_peek() returns as taken. */
void parser_take(struct parser *parser);

/* A callback that supplies input. It points *data to the next bytes, at most `most` of them, and
 * returns their number, or 0 if there are none. */
typedef size_t parser_source(void *context, size_t most, const char **data);
/* Like parser_peek(), but feeds the parser from `source` until there is a request. If *count is 0,
 * either the source has no more input or parser_error() returns an error. */
const struct request *parser_pull(struct parser *parser, const struct parser_limits *limits,
                                  parser_source *source, void *context, size_t *count);

/* Returns the protocol error in the input, or NULL. An error is permanent, and is reported only
 * after all the requests before it have been taken. */
const char *parser_error(const struct parser *parser);

/* Returns whether the error is an argument that this higher `max_bulk` would have allowed. */
bool parser_would_accept(const struct parser *parser, size_t max_bulk);

/* Returns how many of the bytes fed are not yet part of a complete request. */
size_t parser_unparsed(const struct parser *parser);
/* Returns the total size of the arguments in the current batch and in any unfinished request. */
size_t parser_argument_bytes(const struct parser *parser);
/* Returns whether the parser holds no input and no error, so that another connection could use
 * it. */
bool parser_is_idle(const struct parser *parser);
/* Returns the bytes that the parser has allocated. */
size_t parser_memory(const struct parser *parser);
/* Returns whether the parser has allocated a lot of memory. Its buffers never shrink, so the owner
 * should then replace it with a new parser once it is idle. */
bool parser_has_grown_large(const struct parser *parser);

#endif
