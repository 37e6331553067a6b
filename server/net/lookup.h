/* Finding the address of a host by name, without holding up the loop. */
#ifndef SERVER_NET_LOOKUP_H
#define SERVER_NET_LOOKUP_H

#include <stdint.h>
#include <uv.h>

/* One of `address` and `problem` is NULL. Both are good only during the call. */
typedef void lookup_callback(void *context, const struct sockaddr *address, const char *problem);

/* A name's addresses take turns, those of IPv4 first: `attempt` says whose turn it is.
 * The lookup frees itself after its callback, which comes in a later step of the loop. */
struct lookup *lookup_start(uv_loop_t *loop, const char *host, int64_t port, unsigned attempt,
                            lookup_callback *on_done, void *context);
/* Cancel the callback. `lookup` may be NULL. */
void lookup_abandon(struct lookup *lookup);

#endif
