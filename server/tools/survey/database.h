/* One database of the surveyed server: the queues found in it, and the questions about them that
 * are still open.
 *
 * Questions are sent in pipelined batches. Each has a handler, which gets its answer and may ask
 * more. So a library describes one queue at a time, and a thousand queues share their round
 * trips. */
#ifndef SERVER_TOOLS_SURVEY_DATABASE_H
#define SERVER_TOOLS_SURVEY_DATABASE_H

#include "server/tools/remote.h"
#include "server/tools/survey/queue.h"

struct database {
    int64_t number;
    /* The survey sets these before each refresh. */
    struct remote *remote;
    int64_t now_ms; /* By the server's clock. */
    bool has_qinfo, is_replica;
    int64_t clients;

    struct queue **queues;
    size_t count;
    /* The figures that every queue of the library being measured lacks. */
    unsigned missing_for_all;
    char refusal[101]; /* The start of the first error that left something out, or "". */

    /* JSON objects serve as hash tables: from a queue's identity to its index, and of keys. */
    struct json_t *indexes, *claimed;
    struct open_question *first, *last;
    size_t open;
};

/* Enough to fill the batches, without holding the questions about every queue at once. */
enum { MOST_OPEN_QUESTIONS = 1024 };

struct question;
typedef void answer_handler(struct database *database, const struct question *question,
                            const struct answer *answer);

struct question {
    answer_handler *handle; /* Not called for an error. */
    struct queue *queue;
    /* The figures that an error makes unknown: of `queue`, or without one, of the whole library. */
    unsigned at_stake;
    struct slice key; /* Copied. May be left out. */
    /* For the handler. */
    const void *detail;
    int64_t number, total;
};

struct database *database_new(int64_t number);
void database_free(struct database *database);

/* Adds a question. The format gives the request's words, in which "%%" stands for the key. Never
 * format a name into it, since spaces separate the words. */
void database_ask(struct database *database, struct question question, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
/* Handles answers until at most `most_open` questions are left. The database must be selected. */
void database_settle(struct database *database, size_t most_open);
/* Makes the figures at stake in a question unknown. */
void database_give_up(struct database *database, const struct question *question);

/* Returns a queue, or NULL if it has not been added. */
struct queue *database_find(const struct database *database, const struct library *library,
                            struct slice name, struct slice stem);
/* Returns a queue, which is added if it is new, and records that it has been seen. It lasts as long
 * as the database. */
struct queue *database_add(struct database *database, const struct library *library,
                           struct slice name, struct slice stem);

/* Records that the key `stem` + `suffix` is part of a queue, so that it gets no row of its own. */
void database_claim(struct database *database, struct slice stem, const char *suffix);
bool database_is_claimed(const struct database *database, struct slice key);

/* Replaces the contents of `into` with the three parts, and returns them. */
struct slice name_join(struct buffer *into, const char *prefix, struct slice name,
                       const char *suffix);
/* Removes `suffix` from the end of the name, and returns true, if it is there. */
bool name_take_suffix(struct slice *name, const char *suffix);

#endif
