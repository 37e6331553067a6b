/* Sessions whose next request admission has told to wait. The request stays with the session's
 * owner, which offers it again once the session has been released and woken. If the client
 * leaves meanwhile, the request is dropped: a pop that ran for nobody would lose the job. */
#ifndef SERVER_ENGINE_HOLD_H
#define SERVER_ENGINE_HOLD_H

#include "server/engine/session.h"

void hold_session(struct session *session);
/* Stop holding a session, without waking it. Does nothing if it is not held. */
void hold_cancel(struct session *session);
/* The reason to wait may have ended: wake the held sessions in the order in which they came, and
 * put the keys of held-back waiters in line to be served again. */
void hold_release_all(struct engine *engine);

#endif
