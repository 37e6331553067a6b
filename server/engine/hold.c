#include "server/engine/hold.h"

#include "server/engine/engine.h"

void hold_session(struct session *session)
{
    session->is_held = true;
    chain_append(&session->engine->held, &session->held_link);
    session->engine->blocked_clients++;
}

void hold_cancel(struct session *session)
{
    if (!session->is_held)
        return;
    session->is_held = false;
    chain_remove(&session->engine->held, &session->held_link);
    session->engine->blocked_clients--;
}

void hold_release_all(struct engine *engine)
{
    interest_ready_postponed(&engine->interests);
    while (engine->held.first) {
        struct session *session = CONTAINER_OF(engine->held.first, struct session, held_link);
        hold_cancel(session);
        if (session->owner->check_alive(session))
            session->owner->wake(session);
    }
}
