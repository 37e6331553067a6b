/* Held sessions: those whose next request has to wait, because of a pause or the initial load. The
 * request stays with the session's owner, which dispatches it again once the session has been
 * released and woken. */
#ifndef SERVER_ENGINE_WAITING_HOLD_H
#define SERVER_ENGINE_WAITING_HOLD_H

#include "server/engine/session.h"

/* Returns whether the requests of a client that has disconnected while held are still to run. They
 * are if only a lack of memory or a doubt holds them, since a producer need not read its replies.
 * Otherwise the client may have turned to another server. */
bool hold_keeps_requests(const struct engine *engine);

/* Holds a session, which must not be held already. It counts as a blocked client. */
void hold_session(struct session *session);
/* Stops holding a session, without waking it. Does nothing if the session is not held. */
void hold_cancel(struct session *session);
/* Call when the reason to wait may have ended. Wakes the held sessions in the order in which they
 * were held, and makes the postponed keys (see interest.h) ready again. `keeps_requests` is what
 * hold_keeps_requests() said during the wait. */
void hold_release_all(struct engine *engine, bool keeps_requests);

#endif
