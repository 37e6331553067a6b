/* TLS without sockets: bytes from the peer go in, and plain text and bytes for the peer come out.
 * The openssl_*.c files implement this, and absent.c stands in for them in a build without OpenSSL.
 */
#ifndef SERVER_TLS_TLS_H
#define SERVER_TLS_TLS_H

#include "server/config/config.h"

/* The certificates, keys and choices for one role. A channel keeps what it was made with. */
struct tls_context;

enum tls_role {
    TLS_SERVER,
    TLS_REPLICA, /* It verifies its primary's certificate. */
    TLS_CLIENT,  /* The same, and it trusts the system's authorities unless others are set. */
    TLS_PROBE,   /* The health check. It verifies nothing, and ignores files that it cannot load. */
};

/* Reads the files. NULL if that fails, and then the cause has been appended to `error`. */
struct tls_context *tls_context_new(const struct config *config, enum tls_role role,
                                    struct buffer *error);
/* Takes NULL. */
void tls_context_free(struct tls_context *context);
/* NULL, or why peers will refuse its certificate today. */
const char *tls_context_staleness(const struct tls_context *context);

enum tls_state {
    TLS_SHAKING_HANDS,
    TLS_OPEN,
    TLS_ENDED, /* The peer will send no more, but may still read. */
    TLS_FAILED,
};

/* One connection's. The caller takes what gathers in the two buffers. */
struct tls_channel {
    enum tls_state state;
    struct buffer received; /* Plain text. */
    struct buffer to_send;
    const char *problem; /* With TLS_FAILED. */
    bool was_refused;    /* The problem is an alert from the peer. */
    bool has_said_goodbye;

    struct ssl_st *ssl; /* NULL until tls_start(). */
    struct slice arriving;
};

/* Start a channel that is all zeroes, and must not move from now on. `host` is the name that a
 * client asks for, or NULL. */
void tls_start(struct tls_channel *channel, struct tls_context *context, const char *host);
/* Before a client's handshake: the peer's certificate must be for this name or address. */
void tls_require_name(struct tls_channel *channel, const char *host);
/* Takes all the bytes. Pass an empty slice to begin a client's handshake. */
void tls_receive(struct tls_channel *channel, struct slice bytes);

static inline bool tls_can_send(const struct tls_channel *channel)
{
    return (channel->state == TLS_OPEN || channel->state == TLS_ENDED) &&
           !channel->has_said_goodbye;
}

/* These two need tls_can_send(). */

void tls_send(struct tls_channel *channel, struct slice text);
/* Tell the peer that nothing more will come. */
void tls_say_goodbye(struct tls_channel *channel);

void tls_free(struct tls_channel *channel);

#endif
