/* TLS on buffers, with no socket I/O. The caller passes in the bytes that it has read from the
 * peer, and takes out plaintext and encrypted bytes to send. The openssl_*.c files implement this
 * interface, and absent.c replaces them in a build without OpenSSL. */
#ifndef SERVER_TLS_TLS_H
#define SERVER_TLS_TLS_H

#include "server/config/config.h"

/* The certificates, keys and options for one role. A channel can go on using them after the context
 * is freed. */
struct tls_context;

enum tls_role {
    TLS_SERVER,
    TLS_REPLICA, /* Verifies its primary's certificate against the configured CAs. */
    /* Verifies the server's certificate, against the system's CAs if none are configured. */
    TLS_CLIENT,
    TLS_PROBE, /* The health check. Verifies nothing, and ignores files that it cannot load. */
};

/* Creates a context from the TLS settings, reading the files that they name. On failure, appends
 * the reason to `error` and returns NULL. */
struct tls_context *tls_context_new(const struct config *config, enum tls_role role,
                                    struct buffer *error);
/* Frees a context. Accepts NULL. */
void tls_context_free(struct tls_context *context);
/* Checks that the context's certificate and the issuers that it needs are valid today, and that a
 * server's certificate was issued for servers. If not, appends the reason to `error` and returns
 * false. */
bool tls_context_check_certificate(const struct tls_context *context, struct buffer *error);

enum tls_state {
    TLS_HANDSHAKING,
    TLS_OPEN,
    TLS_ENDED, /* The peer will send no more, but may still read. */
    TLS_FAILED,
};

/* The TLS state of one connection. The functions below append to `received` and `to_send`, and the
 * caller drains both. */
struct tls_channel {
    enum tls_state state;
    struct buffer received;     /* Decrypted bytes from the peer. */
    struct buffer to_send;      /* Encrypted bytes for the peer. */
    uint64_t encrypted_bytes;   /* How many bytes have ever been appended to `to_send`. */
    const char *problem;        /* The reason, when the state is TLS_FAILED. */
    bool has_sent_close_notify; /* tls_send_close_notify() has been called. */
    /* The peer sent an alert after presenting its certificate. So it had agreed on a protocol and a
     * cipher, and has refused this side's certificate or the lack of one. */
    bool was_refused;

    struct ssl_st *ssl;    /* NULL until tls_start(). */
    struct slice arriving; /* During tls_receive(): the input that OpenSSL has yet to read. */
};

/* Starts a channel, which must be zeroed and must not move in memory afterwards. For a client,
 * `host` is the server name to send (SNI). It may be NULL. */
void tls_start(struct tls_channel *channel, struct tls_context *context, const char *host);
/* Requires the peer's certificate to match this host name or address. Call this before a client's
 * handshake. */
void tls_require_name(struct tls_channel *channel, const char *host);
/* Processes bytes from the peer, and keeps no pointer to them. May change `state` and append to
 * both buffers. Pass an empty slice to begin a client's handshake. */
void tls_receive(struct tls_channel *channel, struct slice bytes);

static inline bool tls_can_send(const struct tls_channel *channel)
{
    return (channel->state == TLS_OPEN || channel->state == TLS_ENDED) &&
           !channel->has_sent_close_notify;
}

/* tls_send() and tls_send_close_notify() may be called only while tls_can_send() is true. */

/* Encrypts `text` and appends the result to `to_send`. On failure, the state becomes TLS_FAILED. */
void tls_send(struct tls_channel *channel, struct slice text);
/* Appends a close_notify alert to `to_send`, which tells the peer that no more data will follow. */
void tls_send_close_notify(struct tls_channel *channel);

/* Frees what the channel owns, but not the struct itself. */
void tls_free(struct tls_channel *channel);

#endif
