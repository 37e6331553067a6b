/* The sockets that clients connect to. */
#ifndef SERVER_NET_LISTENERS_H
#define SERVER_NET_LISTENERS_H

#include "server/net/connection.h"

struct listeners {
    uv_loop_t *loop;
    struct connections *connections; /* Gets those who come, and has the settings. */
    struct listener *first;
};

/* Listen where the settings say. On false the reason has been reported. */
bool listeners_open(struct listeners *all);
/* Accept without the loop, while a script or loading keeps that from turning. */
void listeners_attend(struct listeners *all);
void listeners_close(struct listeners *all);

/* The socket address for a word of `bind`, which may be a host name. Gives 0 or a libuv error. */
int listeners_resolve(struct slice word, int64_t port, struct sockaddr_storage *address);

#endif
