/* TLS on a connection. This layer lies between the socket and the rest of the server, which sees
 * only plain text.
 *
 * After the handshake, input is decrypted as soon as it arrives, so OpenSSL never holds input for
 * which the event loop would get no event. Handshakes are expensive, so they are queued. In each
 * event loop iteration they get about as much time as commands have taken. */
#ifndef SERVER_NET_SECURE_H
#define SERVER_NET_SECURE_H

#include "server/net/connection.h"
#include "server/tls/tls.h"

enum { SECURE_HANDSHAKE_MS = 10000 };

struct secure {
    struct tls_channel channel;
    struct connection *connection;
    struct chain_link link;
    bool is_queued;
    /* When the connection joined the queue, and its total time there, which does not count towards
     * SECURE_HANDSHAKE_MS. */
    uint64_t queued_at_ms, waited_ms;
    struct buffer unread; /* Handshake bytes that are waiting in the queue to be processed. */
    struct buffer marks;  /* Where TLS records with handouts end: see delivery.c. */
};

/* The TLS contexts for accepting clients and for connecting to a primary. Each is NULL unless the
 * settings need it. */
struct secure_contexts {
    struct tls_context *server, *replica;
};

/* Creates the contexts that the settings need. On failure, returns false with no contexts and the
 * reason in `error`. A certificate that fails tls_context_check_certificate() is an error if
 * `is_renewal` is set, and otherwise only a warning in the server log. */
bool secure_contexts_load(struct secure_contexts *contexts, const struct config *config,
                          bool is_renewal, struct buffer *error);
/* Creates the context for connecting to a primary, if the settings need one and there is none yet.
 * On failure, returns false with the reason in `error`. */
bool secure_contexts_prepare_link(struct secure_contexts *contexts, const struct config *config,
                                  struct buffer *error);
void secure_contexts_free(struct secure_contexts *contexts);

/* Makes a newly accepted connection expect a TLS handshake. */
void secure_accept(struct connection *connection);
/* Starts the handshake with a primary, on a socket that has just connected.
 * secure_contexts_prepare_link() must have succeeded. `host` is as for tls_start(). */
void secure_connect(struct connection *connection, const char *host);
void secure_free(struct connection *connection);

/* Decrypts bytes from the socket into channel.received, and sends any handshake messages or alerts
 * that result. */
void secure_decrypt(struct connection *connection, struct slice bytes);
/* Decrypts bytes from a client's socket and passes the plain text to input_take(). During the
 * handshake, the bytes are queued instead. An empty slice means the end of input. */
void secure_take(struct connection *connection, struct slice bytes);
/* Reads ahead on the socket, and returns whether the client has sent close_notify or its TLS
 * session has failed. The event loop may not have seen either yet. */
bool secure_has_left(struct connection *connection);

/* Runs queued handshakes, and passes on the input that secure_has_left() has read, for a limited
 * time. `busy` is a connection to skip because it is in the middle of a command, or NULL. */
void secure_serve_queue(struct connections *all, const struct connection *busy);
/* Closes a client's connection if its handshake has taken too long. `now` is by the event loop's
 * clock. */
void secure_check_time(struct connection *connection, uint64_t now);

static inline bool secure_is_in_handshake(const struct connection *connection)
{
    return connection->secure && connection->secure->channel.state == TLS_HANDSHAKING;
}

#endif
