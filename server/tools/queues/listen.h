/* `--queues --listen`, an HTTP server for Prometheus. The queues are measured on demand. */
#ifndef SERVER_TOOLS_QUEUES_LISTEN_H
#define SERVER_TOOLS_QUEUES_LISTEN_H

#include "server/tools/target.h"

/* Runs until a signal ends the process, whether or not the server answers. Exits with
 * QUEUES_FAILED, after a message, if it cannot listen on `address`. */
_Noreturn void serve_metrics(const struct target *target, const char *address);

#endif
