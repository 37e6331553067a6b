/* `listpackd --healthcheck`, for a container image that has no shell and no client. */
#ifndef SERVER_TOOLS_HEALTHCHECK_H
#define SERVER_TOOLS_HEALTHCHECK_H

#include <stdbool.h>

/* Returns whether the server that these arguments would start has loaded its data and answers a
 * PING. On failure, the reason has been reported.
 *
 * With no arguments, uses those of the running process that has the same executable. Settings that
 * the server read from standard input are not seen. */
bool healthcheck(int argc, char **argv);

#endif
