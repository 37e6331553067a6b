#include "server/engine/greeting.h"

static bool may_demote(const struct session *session, const char *name)
{
    const struct command_table *commands = &session->engine->commands;
    struct request request = {3,
                              (struct request_arg[]){{name, strlen(name)}, {"no", 2}, {"one", 3}}};
    return session->user->is_unrestricted ||
           !rights_check(session->user, commands, command_find(commands, slice_of(name)), &request)
                .reason;
}

bool call_is_greeting(const struct call *call)
{
    const struct session *session = call->session;
    return call->argc == 3 && slice_equal(call_arg(call, 1), slice_of("__sentinel__:hello")) &&
           strcmp(call->command->row->name, "publish") == 0 && call->engine->host->greeted &&
           !session->owner->is_replay && !session->script && !call->in_transaction &&
           (may_demote(session, "slaveof") || may_demote(session, "replicaof"));
}
