/* `listpackd --healthcheck`, for an image that has no shell and no client. */
#ifndef SERVER_NET_HEALTHCHECK_H
#define SERVER_NET_HEALTHCHECK_H

#include <stdbool.h>

/* Whether the server that these arguments would start has loaded its data and answers a PING.
 * Without arguments it takes those of the running process that has the same executable. Settings
 * that came through standard input are not seen. A failure has been reported. */
bool healthcheck(int argc, char **argv);

#endif
