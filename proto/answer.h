/* Another server's replies in RESP2, as its client reads them. */
#ifndef PROTO_ANSWER_H
#define PROTO_ANSWER_H

#include "proto/request.h"

#include <stdbool.h>
#include <stdint.h>

struct answer;
struct answer_reader;

struct answer_reader *answer_reader_new(void);
void answer_reader_free(struct answer_reader *reader);
void answer_reader_feed(struct answer_reader *reader, const char *data, size_t length);
/* False if the input is no RESP. Otherwise *answer is the caller's, or NULL if more is needed. */
bool answer_reader_next(struct answer_reader *reader, struct answer **answer);

/* All of these take NULL, and give nothing, "" or 0 for an answer of another type. */

void answer_free(struct answer *answer);
/* NULL unless it is an error. */
const char *answer_error(const struct answer *answer);
/* Of a status or a string. A NUL follows it. */
struct request_arg answer_text(const struct answer *answer);
int64_t answer_integer(const struct answer *answer);
size_t answer_count(const struct answer *answer);
const struct answer *answer_at(const struct answer *answer, size_t index);

#endif
