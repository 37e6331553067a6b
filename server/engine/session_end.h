/* Ending a session. This is apart from session.h because it calls every module that can hold on to
 * a session, and those modules in turn call session.h. */
#ifndef SERVER_ENGINE_SESSION_END_H
#define SERVER_ENGINE_SESSION_END_H

#include "server/engine/session.h"

/* Take the session out of any transaction, watch, wait, hold, subscription and MONITOR. It can
 * still run commands afterwards. */
void session_abandon(struct session *session);
/* Abandon the session, and free what it owns. The struct itself is the caller's. */
void session_free(struct session *session);

#endif
