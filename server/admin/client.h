/* What CLIENT shares with the rest. */
#ifndef SERVER_ADMIN_CLIENT_H
#define SERVER_ADMIN_CLIENT_H

#include "server/engine/session.h"

/* Append a connection's line of CLIENT LIST, without its end. */
void client_describe(struct session *session, struct buffer *text);

#endif
