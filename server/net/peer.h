/* Socket options and queries for a connected socket, TCP or Unix. */
#ifndef SERVER_NET_PEER_H
#define SERVER_NET_PEER_H

#include "server/engine/session.h"

#include <uv.h>

/* Sets TCP_NODELAY and, unless `keepalive_seconds` is 0, turns on TCP keepalive. */
void peer_tune(uv_handle_t *socket, int64_t keepalive_seconds);
/* Makes connecting or sending fail after this long without an answer from the peer's machine. 0
 * leaves that to the kernel, which waits for minutes. */
void peer_limit_silence(const uv_handle_t *socket, unsigned milliseconds);
/* Sets TCP_CORK, so that the kernel gathers what is written into full packets. */
void peer_cork(const uv_handle_t *socket);
/* Makes the kernel send a partly filled packet at once. The socket stays corked. */
void peer_push(const uv_handle_t *socket);
/* Returns whether the peer is at 127.0.0.1 or ::1, or on a Unix socket. */
bool peer_is_local(const uv_handle_t *socket);
/* Returns whether the peer is on a Unix socket, or at an address that is private by
 * private_address.h. */
bool peer_is_private(const uv_handle_t *socket);
/* Returns whether the peer has closed its side, even if some of its input is still unread. */
bool peer_has_left(const uv_handle_t *socket);
/* What TCP knows about the bytes that have been written to a socket. */
struct peer_receipt {
    uint64_t acknowledged;
    bool is_broken;  /* The connection has been reset or has timed out, so no more will arrive. */
    bool is_awaited; /* The kernel is waiting for an answer from the peer. */
};

/* Returns false if the kernel does not tell, as for a Unix socket. */
bool peer_get_receipt(const uv_handle_t *socket, struct peer_receipt *receipt);
/* Makes closing the socket reset the connection, which discards what the kernel has yet to send. */
void peer_reset_on_close(const uv_handle_t *socket);
/* Shuts down the sending side. Returns false if the connection is already broken. */
bool peer_shut_down(const uv_handle_t *socket);
/* Writes "address:port" to `text` and returns it: the peer's address if `remote` is set, otherwise
 * the local one. For a Unix socket, both are "path:0". */
const char *peer_address(const uv_handle_t *socket, bool remote, char text[SESSION_ADDRESS_SIZE]);
/* Returns the socket's file descriptor, or -1 if it has none. */
int peer_descriptor(const uv_handle_t *socket);

#endif
