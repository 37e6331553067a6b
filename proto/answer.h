/* Parses RESP2 replies from another server, for code that acts as that server's client. Such a
 * reply is called an *answer*, to distinguish it from the replies that this server writes
 * (reply.h). */
#ifndef PROTO_ANSWER_H
#define PROTO_ANSWER_H

#include "proto/request.h"

#include <stdbool.h>
#include <stdint.h>

struct answer;
struct answer_reader;

struct answer_reader *answer_reader_new(void);
void answer_reader_free(struct answer_reader *reader);
/* Copies more input into the reader. */
void answer_reader_feed(struct answer_reader *reader, const char *data, size_t length);
/* Parses the next answer. Returns false if the input is not valid RESP. Otherwise *answer is either
 * an answer, which the caller frees with answer_free(), or NULL if more input is needed. */
bool answer_reader_next(struct answer_reader *reader, struct answer **answer);

/* The functions below accept NULL. For NULL, or for an answer of another type, the accessors return
 * NULL, "" or 0. Pointers that they return are valid until the answer is freed. */

void answer_free(struct answer *answer);
/* Returns the text of an error, or NULL if the answer is not an error. */
const char *answer_error(const struct answer *answer);
/* Returns the text of a status or bulk string. A NUL follows the text. */
struct request_arg answer_text(const struct answer *answer);
int64_t answer_integer(const struct answer *answer);
/* Tells an integer from a null, which answer_integer() reads as 0. */
bool answer_is_integer(const struct answer *answer);
/* Returns the number of elements in an array. */
size_t answer_count(const struct answer *answer);
/* Returns an element of an array, which the array owns, or NULL if `index` is out of range. */
const struct answer *answer_at(const struct answer *answer, size_t index);
/* Returns the value after `name` in an array of names and values, or NULL. */
const struct answer *answer_field(const struct answer *answer, const char *name);

#endif
