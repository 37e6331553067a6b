/* Ending a session. This is separate from session.h to avoid a dependency cycle: it calls every
 * module that can refer to a session, and those modules in turn use session.h. */
#ifndef SERVER_ENGINE_SESSION_END_H
#define SERVER_ENGINE_SESSION_END_H

#include "server/engine/session.h"

/* Ends the session's transaction, watches, blocked command, hold, subscriptions and MONITOR. The
 * session can still run commands afterwards. */
void session_abandon(struct session *session);
/* Abandons the session and frees what it owns. The struct itself belongs to the caller. */
void session_free(struct session *session);

#endif
