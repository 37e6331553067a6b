#include "server/engine/hold.h"

#include "server/engine/engine.h"

/* If a client closes its side while it is held, its request is dropped: a pop that ran for a client
 * that has given up would lose the job. The exception is a read or a push that waits for the start,
 * since tools such as nc close their side as soon as they have sent everything. */
void hold_session(struct session *session, unsigned flags)
{
    bool may_take_jobs =
        flags & (CMD_BLOCKING | CMD_SCRIPT) || (flags & CMD_WRITE && !(flags & CMD_DENY_OOM));
    session->hold =
        session->engine->starting && !may_take_jobs ? HOLD_REGARDLESS : HOLD_WHILE_CONNECTED;
    chain_append(&session->engine->held, &session->held_link);
    session->engine->blocked_clients++;
}

void hold_cancel(struct session *session)
{
    if (session->hold == HOLD_NONE)
        return;
    session->hold = HOLD_NONE;
    chain_remove(&session->engine->held, &session->held_link);
    session->engine->blocked_clients--;
}

void hold_release_all(struct engine *engine)
{
    interest_ready_postponed(&engine->interests);
    while (engine->held.first) {
        struct session *session = CONTAINER_OF(engine->held.first, struct session, held_link);
        bool runs_regardless = session->hold == HOLD_REGARDLESS;
        hold_cancel(session);
        if (runs_regardless || session->owner->check_alive(session))
            session->owner->wake(session);
    }
}
