/* Finding out whether the replies to pops have arrived (see engine/handouts.h). A reply has arrived
 * once the peer's TCP has acknowledged its last byte. On a Unix socket it has arrived once the
 * kernel has taken it.
 *
 * Asking the kernel is a system call, so that waits until the handouts are large or old. A
 * connection that is closed with handouts in doubt keeps its socket for a while: it is *settling*.
 * If the doubt remains, the socket is reset, so that the kernel cannot deliver what goes back. */
#ifndef SERVER_NET_DELIVERY_H
#define SERVER_NET_DELIVERY_H

#include "server/engine/handouts.h"
#include "server/net/connection.h"

enum {
    DELIVERY_CHECK_FROM = 12 << 10,
    DELIVERY_GRACE_MS = 500, /* Long enough for an acknowledgement that the peer has delayed. */
};

/* Forgets the handouts that have arrived, and gives back those that never can. */
void delivery_check(struct connection *connection, bool expects_more);

/* Call before a connection's commands run. */
static inline void delivery_check_if_large(struct connection *connection)
{
    const struct handouts *handouts = connection->session.handouts;
    if (handouts && handouts->records.length >= 2 * handouts->checked_size + DELIVERY_CHECK_FROM)
        delivery_check(connection, true);
}

/* Encrypts replies, which begin at `position` in the session's output. */
void delivery_encrypt(struct connection *connection, struct slice text, uint64_t position);

/* Checks the handouts that are due, and closes the connections whose peers have been silent for
 * CONNECTION_SILENCE_MS. Call it on each tick of the server's timer. */
void deliveries_tick(struct connections *all, uint64_t now);
/* For a shutdown: sends the replies that the AOF allows, and blocks until every handout has arrived
 * or DELIVERY_GRACE_MS have passed. Gives back the rest, and closes their connections. */
void deliveries_settle(struct connections *all);

#endif
