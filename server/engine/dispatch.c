#include "server/engine/dispatch.h"

#include "server/engine/admit.h"
#include "server/engine/eviction.h"
#include "server/engine/transaction.h"
#include "server/engine/waiting/hold.h"
#include "server/engine/waiting/waiters.h"

bool dispatch(struct session *session, const struct request *request, const uint64_t *first_hash,
              struct stopwatch *watch)
{
    struct engine *engine = session->engine;
    if (engine->settings.evicts)
        eviction_run(engine);
    struct command *command = dispatch_look_up(session, request);
    if (command != watch->running)
        stopwatch_flush(watch);
    struct call call = call_for(session, command, request, watch->now / NS_PER_MS);
    call.first_hash = first_hash;
    session->last_command = command;
    size_t reply_start = session->out.bytes.length;
    bool gets_no_replies = session->is_replica;

    enum admission admission = admit(&call, PATH_REQUEST);
    if (admission == ADMIT_WAIT) {
        hold_session(session);
        return false;
    }
    if (admission == ADMIT_RUN) {
        if (session->transaction && !(command->row->flags & CMD_UNQUEUED)) {
            transaction_queue(session, command, request);
            reply_status(call.out, "QUEUED");
        } else if (call.flags & CMD_CHANGES_ROLE) {
            engine->host->before_role_change(engine);
            invoke(&call, request, watch);
            engine->host->after_role_change(engine);
        } else {
            invoke(&call, request, watch);
        }
    }

    if (session->silent || session->replies_to_skip > 0 || gets_no_replies) {
        bool confirms_subscription =
            admission == ADMIT_RUN && call.flags & CMD_PUBSUB && call.flags & CMD_SUBSCRIBED;
        reply_rewind(&session->out,
                     confirms_subscription ? session->out.bytes.length : reply_start);
        session->replies_to_skip = (uint8_t)MAX(session->replies_to_skip - 1, 0);
    }
    session_end_reply(session, reply_start, call.flags);
    if (engine->interests.ready.first && !engine->busy_script && !engine->loading) {
        stopwatch_flush(watch);
        waiters_serve(engine, watch->now);
        watch->now = engine_now_ns(engine);
    }
    return true;
}
