/* A blocking connection to the server that is being checked.
 *
 * It paces itself: before it sends requests, it rests four times as long as the last ones took. So
 * it cannot have more than a fifth of the server's time.
 *
 * The first failure sticks. From then on every answer is NULL, which reads as an empty one. */
#ifndef SERVER_PREFLIGHT_REMOTE_H
#define SERVER_PREFLIGHT_REMOTE_H

#include "proto/answer.h"
#include "proto/reply.h"
#include "server/preflight/url.h"
#include "server/tls/tls.h"

struct remote {
    int socket;
    struct tls_context *context; /* NULL without TLS. */
    struct tls_channel channel;
    struct reply requests; /* Not yet sent. */
    struct answer_reader *reader;
    int64_t waited_ns; /* For the server, since the last rest. */
    struct buffer failure;
    char refusal[101]; /* The start of the first error reply since the caller emptied this. */
};

/* Connect and log in. It must be closed even if that fails. */
void remote_open(struct remote *remote, const struct url *url, const struct config *config);
void remote_close(struct remote *remote);

static inline bool remote_has_failed(const struct remote *remote)
{
    return remote->failure.length > 0;
}

/* Add a request. In `form`, words have a space between them, and each "%" stands for the next of
 * the slices. */
void remote_queue(struct remote *remote, const char *form, const struct slice *slices);
/* Send what is queued, and give the next answer, which the caller frees. */
struct answer *remote_take(struct remote *remote);
/* Both of those. */
struct answer *remote_ask(struct remote *remote, const char *form, const struct slice *slices);

static inline struct slice remote_text(const struct answer *answer)
{
    struct request_arg text = answer_text(answer);
    return (struct slice){text.data, text.length};
}

#endif
