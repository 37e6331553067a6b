/* The description of a connection that CLIENT LIST shows, for use by other modules. */
#ifndef SERVER_ADMIN_CLIENT_H
#define SERVER_ADMIN_CLIENT_H

#include "server/engine/session.h"

/* Appends a connection's CLIENT LIST line to `text`, without the newline. `session` must belong to
 * a connection. */
void client_describe(struct session *session, struct buffer *text);

#endif
