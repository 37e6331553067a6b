/* A blocking connection to a running server, which all the tools share.
 *
 * The connection throttles itself. Before sending requests, it sleeps four times as long as the
 * previous ones took the server, up to two seconds. That limits it to about a fifth of the server's
 * time.
 *
 * A failure of the connection is permanent. After one, every answer is NULL, which the accessors in
 * proto/answer.h treat as an empty reply. */
#ifndef SERVER_TOOLS_REMOTE_H
#define SERVER_TOOLS_REMOTE_H

#include "proto/answer.h"
#include "proto/reply.h"
#include "server/tls/tls.h"
#include "server/tools/url.h"

enum remote_manner {
    REMOTE_PACED,
    /* For a live view: waits 3 seconds for the server instead of 10. */
    REMOTE_IMPATIENT,
    /* For the health check: never sleeps, waits 3 seconds instead of 10, and verifies no
     * certificate. */
    REMOTE_PROBE,
};

struct remote {
    int socket;
    bool is_probe, is_patient, has_answered;
    int64_t database;            /* Whoever sends SELECT records its number here. */
    struct tls_context *context; /* NULL without TLS. */
    struct tls_channel channel;
    struct reply requests; /* Requests that are queued and not yet sent. */
    struct answer_reader *reader;
    int64_t waited_ns;     /* Time spent waiting for the server since the last sleep. */
    int64_t round_trip_ns; /* The shortest such time, which is the network's share of each. */
    struct buffer failure; /* Why the connection failed. Empty if it has not. */
    /* The start of the first error reply since the caller last cleared this field. */
    char refusal[101];
    /* If set, it is called before each batch of requests, so that long work holds up no other. */
    void (*between_batches)(void *owner);
    void *owner;
};

/* Connects and authenticates. Check the outcome with remote_has_failed(), and call remote_close()
 * in either case. `config` supplies the TLS settings. */
void remote_open(struct remote *remote, const struct url *url, const struct config *config,
                 enum remote_manner manner);
void remote_close(struct remote *remote);

static inline bool remote_has_failed(const struct remote *remote)
{
    return remote->failure.length > 0;
}

/* Queues a request. `form` holds its words, separated by single spaces. Each word "%" is replaced
 * by the next element of `slices`. */
void remote_queue(struct remote *remote, const char *form, const struct slice *slices);
/* Sends any queued requests and returns the next answer, which the caller frees. Returns NULL if
 * the connection has failed. */
struct answer *remote_take(struct remote *remote);
/* Calls remote_queue() and then remote_take(). */
struct answer *remote_ask(struct remote *remote, const char *form, const struct slice *slices);

/* Returns the answer's text as a slice, which is valid until the answer is freed. */
static inline struct slice remote_text(const struct answer *answer)
{
    struct request_arg text = answer_text(answer);
    return (struct slice){text.data, text.length};
}

#endif
