/* MULTI's queue, and the keys that WATCH has its eye on. */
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
    size_t bytes;
    unsigned flags;        /* Of all its commands together. */
    bool begins_by_taking; /* Its first write takes or acknowledges a job. */
    bool doomed;           /* A command was refused, so EXEC will be. */
    bool running;
    struct buffer messages; /* That it has published to its own session, to follow EXEC's reply. */
};

void transaction_begin(struct session *session);
void transaction_queue(struct session *session, struct command *command,
                       const struct request *request);
/* Drop the queue, if there is one, and the watches. */
void transaction_discard(struct session *session);

void transaction_watch(struct session *session, const struct key *key);
void transaction_unwatch(struct session *session);
/* Whether no watched key has changed or, by `now`, expired. */
bool transaction_watches_hold(struct session *session, int64_t now);

#endif
