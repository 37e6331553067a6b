/* Ending a connection, as the top of connection.h describes. The functions of closing.c that are
 * used outside net/ are declared there. */
#ifndef SERVER_NET_CLOSING_H
#define SERVER_NET_CLOSING_H

#include "server/net/connection.h"

/* Shuts down the sending side, and keeps the socket open until the client closes it or two seconds
 * pass. If too many connections are lingering, closes the oldest. */
void closing_linger(struct connection *connection);
/* Makes the next flush close the connection. Use it in place of connection_close() where the engine
 * may be in the middle of using the session. */
void closing_defer(struct connection *connection);
/* Closes the connections that have lingered long enough. */
void closing_sweep(struct connections *all, uint64_t now);

#endif
