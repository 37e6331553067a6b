/* Getting a connection's replies to its socket. connection.h has what the other folders use of it.
 */
#ifndef SERVER_NET_OUTPUT_H
#define SERVER_NET_OUTPUT_H

#include "server/net/connection.h"

/* Replies that the socket has not taken at once. */
struct write {
    uv_write_t request;
    struct buffer bytes;
    struct buffer sealed; /* With TLS: the encrypted piece that libuv has. */
    size_t handed;        /* To libuv, or already to the kernel. */
    size_t unsent;        /* At the last sweep. */
};

/* Send what is in its session's `out`. It must not be `writing`. */
void output_send(struct connection *connection);
/* With TLS: send what that has to say itself, now or after what is being written. */
void output_send_talk(struct connection *connection);

#endif
