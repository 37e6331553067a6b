/* The parts of CLIENT LIST and CLIENT KILL that other modules use. Each `session` must belong to a
 * connection. */
#ifndef SERVER_ADMIN_CLIENT_H
#define SERVER_ADMIN_CLIENT_H

#include "server/engine/call.h"

/* Appends a connection's CLIENT LIST line to `text`, without the newline. */
void client_describe(struct session *session, struct buffer *text);
/* Closes a connection. The calling client's own closes only after its reply is sent. */
void client_disconnect(struct call *call, struct session *session);

#endif
