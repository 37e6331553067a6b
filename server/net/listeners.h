/* The sockets that clients connect to. */
#ifndef SERVER_NET_LISTENERS_H
#define SERVER_NET_LISTENERS_H

#include "core/base/slice.h"

#include <uv.h>

struct server;

struct listeners {
    struct listener *first;
};

/* Listen where the settings say. On false the reason has been reported. */
bool listeners_open(struct server *server);
void listeners_close(struct server *server);

/* The socket address for a word of `bind`, which may be a host name. Gives 0 or a libuv error. */
int listeners_resolve(struct slice word, int64_t port, struct sockaddr_storage *address);

#endif
