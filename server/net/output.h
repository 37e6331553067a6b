/* Writing a connection's replies to its socket. The functions of output.c that are used outside
 * net/ are declared in connection.h. */
#ifndef SERVER_NET_OUTPUT_H
#define SERVER_NET_OUTPUT_H

#include "server/net/connection.h"

/* Replies that the socket did not accept at once. */
struct write {
    uv_write_t request;
    struct buffer bytes;
    struct buffer encrypted; /* With TLS: the encrypted piece that libuv is writing. */
    size_t handed;           /* How many of `bytes` have been passed to libuv or the kernel. */
    size_t piece_size;       /* The size of the piece that libuv is writing. */
    size_t unsent;           /* connection_unsent() at the last connections_sweep(). */
};

/* Sends session.out. connection->writing must be NULL. Does nothing during a TLS handshake. */
void output_send(struct connection *connection);
/* Like output_send(), for only the first `length` bytes. */
void output_send_part(struct connection *connection, size_t length);
/* Sends the bytes that the TLS channel has ready, such as handshake messages and alerts. If a write
 * is in progress, they follow it. */
void output_send_tls_bytes(struct connection *connection);

#endif
