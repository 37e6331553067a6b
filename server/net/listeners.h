/* The sockets that clients connect to. */
#ifndef SERVER_NET_LISTENERS_H
#define SERVER_NET_LISTENERS_H

#include "server/net/connection.h"

struct listeners {
    uv_loop_t *loop;
    struct connections *connections; /* Receives accepted connections, and supplies the settings. */
    struct listener *first;
};

/* Listens on the configured ports and Unix socket. On failure, reports the reason and returns
 * false. */
bool listeners_open(struct listeners *all);
/* Accepts waiting connections while a script or loading blocks the event loop. */
void listeners_attend(struct listeners *all);
void listeners_close(struct listeners *all);

#endif
