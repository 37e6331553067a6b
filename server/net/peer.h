/* What the kernel knows about a connected socket, TCP or Unix. */
#ifndef SERVER_NET_PEER_H
#define SERVER_NET_PEER_H

#include "server/engine/session.h"

#include <uv.h>

/* Send replies without delay and, unless `keepalive_seconds` is 0, notice a peer that has died. */
void peer_tune(uv_handle_t *socket, int64_t keepalive_seconds);
/* From now on the kernel gathers what is written into full packets, until peer_push(). */
void peer_cork(const uv_handle_t *socket);
void peer_push(const uv_handle_t *socket);
bool peer_is_local(const uv_handle_t *socket);
/* Whether it has closed its side, even if input from it is still unread. */
bool peer_has_left(const uv_handle_t *socket);
/* Close our side. False if the connection is already broken. */
bool peer_shut_down(const uv_handle_t *socket);
/* "address:port" of the far end or of our own, written to `text`. */
const char *peer_address(const uv_handle_t *socket, bool far, char text[SESSION_ADDRESS_SIZE]);
int peer_descriptor(const uv_handle_t *socket);

#endif
