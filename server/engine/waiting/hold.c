#include "server/engine/waiting/hold.h"

#include "server/engine/engine.h"

bool hold_keeps_requests(const struct engine *engine)
{
    return !engine->starting && !pause_is_for_a_switch(&engine->pause);
}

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

void hold_release_all(struct engine *engine, bool keeps_requests)
{
    interest_ready_postponed(&engine->interests);
    while (engine->held.first) {
        struct session *session = CONTAINER_OF(engine->held.first, struct session, held_link);
        hold_cancel(session);
        if (keeps_requests || session->owner->check_alive(session))
            session->owner->wake(session);
    }
}
