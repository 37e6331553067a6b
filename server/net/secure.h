/* TLS on a connection: between the socket and the rest, which sees only plain text.
 *
 * All that arrives is decrypted at once, so OpenSSL never holds input that the loop would not hear
 * of. Handshakes are expensive, so they are queued. In each turn of the loop they get about as much
 * time as commands have taken. */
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
    uint64_t queued_at_ms, waited_ms; /* Time in the queue does not count against the peer. */
    struct buffer unread;             /* Bytes of a handshake that waits for its turn. */
};

/* Either is NULL unless the settings need it. */
struct secure_contexts {
    struct tls_context *server, *replica;
};

/* Make those that the settings need. On false there are none, and `error` has the cause. A
 * certificate that is not valid today is an error if `is_renewal`, and otherwise only logged. */
bool secure_contexts_load(struct secure_contexts *contexts, const struct config *config,
                          bool is_renewal, struct buffer *error);
void secure_contexts_free(struct secure_contexts *contexts);

/* Make a new connection one that expects a handshake. */
void secure_accept(struct connection *connection);
/* Begin one, as a replica whose socket has just connected. `host` is as for tls_start(). */
void secure_connect(struct connection *connection, const char *host);
void secure_free(struct connection *connection);

/* Decrypt bytes from the socket into channel.received, and send any handshake messages or alerts
 * that result. */
void secure_decrypt(struct connection *connection, struct slice bytes);
/* For a client: the same, and pass the text on to input_take(). It may have to wait in the queue.
 * An empty slice means the end of the input. */
void secure_take(struct connection *connection, struct slice bytes);
/* Whether a client has said goodbye in what it has sent, although the loop has yet to read that. */
bool secure_has_left(struct connection *connection);

/* Give the queue its share of this turn. `busy` is in the middle of a command, or NULL. */
void secure_serve_queue(struct connections *all, const struct connection *busy);
/* Close it if its handshake has taken too long by the loop's `now`. */
void secure_check_time(struct connection *connection, uint64_t now);

static inline bool secure_is_shaking_hands(const struct connection *connection)
{
    return connection->secure && connection->secure->channel.state == TLS_SHAKING_HANDS;
}

#endif
