#include "server/engine/session_end.h"

#include "core/base/mem.h"
#include "server/engine/handouts.h"
#include "server/engine/transaction.h"
#include "server/engine/waiting/hold.h"
#include "server/engine/waiting/waiters.h"

void session_abandon(struct session *session)
{
    transaction_discard(session);
    waiters_cancel(session);
    hold_cancel(session);
    channels_leave_all(session);
    monitor_remove(session);
}

void session_free(struct session *session)
{
    session_abandon(session);
    handouts_give_back(session);
    buffer_free(&session->out.bytes);
    mem_free(session->name);
    mem_free(session->library_name);
    mem_free(session->library_version);
}
