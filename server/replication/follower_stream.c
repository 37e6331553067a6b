/* The follower's replay of the command stream. */
#include "core/listpack/listpack.h"
#include "proto/parser.h"
#include "server/engine/replay_command.h"
#include "server/replication/follower.h"

enum { MOST_ACKS = 4096 };

/* Returns whether an unsupported command is safe to skip. listpackd has no subscribers to sharded
 * channels. */
static bool has_no_effect(const struct request *request)
{
    return slice_is(command_word(request, 0), "spublish");
}

/* Stops following after a command that could not be replayed. The data may no longer match any
 * offset, so follower_read_stream() then discards the replication backlog too. */
static void halt(struct follower *follower, const struct request *request,
                 enum replay_result result)
{
    const struct buffer *reply = &follower->session.out.bytes;
    follower_break(follower, "it has sent a command that %s",
                   result == REPLAY_UNSUPPORTED ? "listpackd lacks" : "fails here");
    follower_add_to_problem(follower, ", ", command_word(request, 0));
    if (result == REPLAY_FAILED && reply->data[0] == '-')
        follower_add_to_problem(follower, ": ", (struct slice){reply->data + 1, reply->length - 3});
    follower->state = FOLLOWER_HALTED;
}

/* Returns whether the reply is an -IOERR error, or is a transaction's reply that contains one. */
static bool is_read_error(const struct buffer *reply)
{
    static const char line[] = "\r\n-IOERR ";
    struct slice text = {reply->data, reply->length};
    return slice_take_prefix(&text, line + 2) ||
           (text.length > 0 && memmem(text.data, text.length, line, strlen(line)));
}

/* See sync.h for what the arguments say. */
static void take_getack(struct follower *follower, const struct request *request, uint64_t offset)
{
    struct team *team = follower->team;
    int64_t confirmed;
    bool replies_wait =
        number_parse_integer(command_word(request, 2), &confirmed) && confirmed >= 0;
    team->history.last_write.waiting_from = replies_wait ? (uint64_t)confirmed + 1 : 0;
    if (team->candidacy.upstream != UPSTREAM_FOREIGN)
        candidacy_note_token(&team->candidacy, command_word(request, 4),
                             slice_is(command_word(request, 3), "joined"));
    follower->acks.length = follower->acks.length < MOST_ACKS ? follower->acks.length : 0;
    follower_ack(&follower->acks, offset);
}

static void take_command(struct follower *follower, const struct request *request, uint64_t offset,
                         struct stopwatch *watch)
{
    enum replay_result result = replay_command(&follower->session, request, watch);
    if (result == REPLAY_UNSUPPORTED && slice_is(command_word(request, 0), "replconf") &&
        slice_is(command_word(request, 1), "getack")) {
        take_getack(follower, request, offset);
    } else if (result != REPLAY_DONE && !has_no_effect(request)) {
        halt(follower, request, result);
        follower->met_bad_block = is_read_error(&follower->session.out.bytes);
    }
}

/* Replays the complete commands in `input`. Returns how many bytes have taken effect, which never
 * includes part of a transaction. */
static size_t run_commands(struct follower *follower, struct slice input)
{
    static const struct parser_limits limits = {LISTPACK_MAX_BYTES, .from_journal = true,
                                                .from_primary = true};
    struct parser *parser = follower->parser;
    struct session *session = &follower->session;
    struct stopwatch watch = {session, engine_now_ns(session->engine)};
    struct slice unfed = {input.data + follower->fed, input.length - follower->fed};
    size_t applied = 0, count;
    uint64_t changes = session->engine->changes;
    while (follower->state == FOLLOWER_FOLLOWING) {
        const struct request *request = parser_pull(parser, &limits, slice_take, &unfed, &count);
        follower->fed = input.length - unfed.length;
        if (count > 0) {
            if (request->argc > 0)
                take_command(follower, request, follower->backlog->end + applied, &watch);
            parser_take(parser);
            if (session->transaction || follower->state != FOLLOWER_FOLLOWING)
                continue;
            applied = follower->fed - parser_unparsed(parser);
            if (changes != session->engine->changes)
                history_note_write(&follower->team->history, follower->backlog->id,
                                   follower->backlog->end + applied);
            changes = session->engine->changes;
        } else if (parser_error(parser)) {
            follower_break(follower, "its stream is damaged: %s", parser_error(parser));
            follower->met_damage = true;
        } else {
            break;
        }
    }
    return applied;
}

bool follower_read_stream(struct follower *follower, struct slice *input)
{
    /* Some primaries send keep-alive newlines after the snapshot, and do not count them in the
     * replication offset. */
    while (follower->is_after_snapshot && slice_take_prefix(input, "\n"))
        continue;
    follower->is_after_snapshot &= input->length == 0;
    size_t applied = run_commands(follower, *input);
    repl_backlog_append(follower->backlog, input->data, applied);
    follower->fed -= applied;
    *input = (struct slice){input->data + applied, input->length - applied};
    if (follower->state == FOLLOWER_HALTED)
        repl_backlog_reset(follower->backlog, NULL, follower->backlog->end);
    if (input->length == 0 && parser_has_grown_large(follower->parser)) {
        parser_free(follower->parser);
        follower->parser = parser_new();
    }
    return false;
}
