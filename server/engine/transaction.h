/* A session's transaction state: the commands queued since MULTI, and the keys under WATCH. */
#ifndef SERVER_ENGINE_TRANSACTION_H
#define SERVER_ENGINE_TRANSACTION_H

#include "server/engine/call.h"

struct queued_command {
    struct command *command;
    struct request *request;
};

struct transaction {
    struct queued_command *queue;
    size_t count;
    size_t bytes;    /* The memory that the queued requests take. */
    unsigned flags;  /* The union of the queued commands' flags, but for a move's CMD_DENY_OOM. */
    bool must_take;  /* There is memory for the transaction only if it takes a job. */
    bool is_aborted; /* A command was refused while queueing, so EXEC will fail. */
    bool running;    /* EXEC is running the queue. */
    /* Messages that the transaction has published to its own session. They follow EXEC's reply. */
    struct buffer messages;
};

void transaction_begin(struct session *session);
/* Queues a copy of the request. Does nothing if EXEC is already bound to fail. */
void transaction_queue(struct session *session, struct command *command,
                       const struct request *request);
/* Frees the transaction, if there is one, and ends all watches. */
void transaction_discard(struct session *session);

void transaction_watch(struct session *session, const struct key *key);
void transaction_unwatch(struct session *session);
/* Returns true if no watched key has changed, or has expired by `now`. */
bool transaction_watches_hold(struct session *session, int64_t now);

#endif
