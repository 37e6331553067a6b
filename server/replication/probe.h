/* A probe finds out whether anything listens at an address. It connects and sends nothing, so it
 * needs no password or certificate. */
#ifndef SERVER_REPLICATION_PROBE_H
#define SERVER_REPLICATION_PROBE_H

#include "server/team/address.h"

#include <uv.h>

struct probe *probe_start(uv_loop_t *loop, const struct address *address);
/* Returns whether the connection has been refused, or has been closed without a word, as a proxy
 * does whose server is gone. */
bool probe_is_refused(const struct probe *probe);
/* Closes and frees the probe. */
void probe_end(struct probe *probe);

#endif
