#include "server/engine/replay_command.h"

#include "server/engine/dispatch.h"

/* Recognizes "HSETEX key KEEPTTL FIELDS 1 field value", which is how Redis 8 propagates
 * HINCRBYFLOAT. Hash fields have no expiry time in listpackd, so this is equivalent to HSET. */
static bool is_plain_hsetex(const struct request *request)
{
    return request->argc == 7 && slice_is(command_word(request, 0), "hsetex") &&
           slice_is(command_word(request, 2), "keepttl") &&
           slice_is(command_word(request, 3), "fields") && slice_is(command_word(request, 4), "1");
}

enum replay_result replay_command(struct session *session, const struct request *request,
                                  struct stopwatch *watch)
{
    const struct command *command = dispatch_look_up(session, request);
    const struct request_arg *argv = request->argv;
    uint64_t errors = session->out.errors;
    buffer_clear(&session->out.bytes, BUFFER_KEPT_FOR_COMMAND);
    if (command && command->row->flags & (CMD_WRITE | CMD_REPLAYED)) {
        dispatch(session, request, NULL, watch);
    } else if (is_plain_hsetex(request)) {
        const struct request hset = {
            4, (struct request_arg[]){{"HSET", 4}, argv[1], argv[5], argv[6]}};
        dispatch(session, &hset, NULL, watch);
        stopwatch_flush(watch);
    } else {
        return REPLAY_UNSUPPORTED;
    }
    return session->out.errors == errors ? REPLAY_DONE : REPLAY_FAILED;
}
