/* Resolving a host name on a background thread, so that the event loop is not blocked. */
#ifndef SERVER_NET_LOOKUP_H
#define SERVER_NET_LOOKUP_H

#include <stdbool.h>
#include <stdint.h>
#include <uv.h>

/* Exactly one of `address` and `problem` is NULL. The other is valid only during the call. */
typedef void lookup_callback(void *context, const struct sockaddr *address, const char *problem);

/* Parses a numeric IPv4 or IPv6 address into *address. Returns false for a host name. */
bool lookup_parse_numeric(const char *host, int64_t port, struct sockaddr_storage *address);
/* Starts resolving `host`. If it has several addresses, successive values of `attempt` cycle
 * through them, IPv4 first. The callback is called later, from the event loop, and the lookup then
 * frees itself. */
struct lookup *lookup_start(uv_loop_t *loop, const char *host, int64_t port, unsigned attempt,
                            lookup_callback *on_done, void *context);
/* Cancels the callback of a lookup that has not finished. `lookup` may be NULL. */
void lookup_abandon(struct lookup *lookup);

#endif
