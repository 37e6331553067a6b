#include "server/replication/follower.h"

#include "core/base/number.h"
#include "core/rdb/format.h"
#include "proto/parser.h"
#include "server/engine/session_end.h"
#include "server/engine/transaction.h"

#include <inttypes.h>
#include <stdio.h>

enum { MOST_LINE = 4096, MOST_SHOWN = 160 };

static const char *own_address(struct session *session, char text[SESSION_ADDRESS_SIZE])
{
    snprintf(text, SESSION_ADDRESS_SIZE, "%s",
             CONTAINER_OF(session, struct follower, session)->config->replicaof);
    char *space = strchr(text, ' ');
    if (space)
        *space = ':';
    return text;
}

void follower_init(struct follower *follower, struct engine *engine)
{
    static const struct session_owner owner = {.is_replay = true, .address = own_address};
    session_init(&follower->session, engine, &owner);
}

void follower_reset(struct follower *follower)
{
    transaction_discard(&follower->session);
    parser_free(follower->parser);
    buffer_free(&follower->input);
    buffer_free(&follower->output);
    buffer_free(&follower->acks);
    buffer_free(&follower->session.out.bytes);
    follower->parser = NULL;
    follower->fed = 0;
    follower->state = FOLLOWER_IDLE;
}

void follower_free(struct follower *follower)
{
    follower_reset(follower);
    session_free(&follower->session);
    buffer_free(&follower->problem);
}

bool follower_break(struct follower *follower, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    follower->problem.length = 0;
    buffer_vprintf(&follower->problem, format, arguments);
    va_end(arguments);
    follower->state = FOLLOWER_BROKEN;
    return false;
}

void follower_add_to_problem(struct follower *follower, const char *words, struct slice theirs)
{
    buffer_printf(&follower->problem, "%s", words);
    buffer_append_quoted(&follower->problem, theirs.data, MIN(theirs.length, MOST_SHOWN));
    *buffer_reserve(&follower->problem, 1) = '\0';
}

static bool refuse_line(struct follower *follower, const char *what, struct slice line)
{
    follower_break(follower, "%s", what);
    follower_add_to_problem(follower, ": ", line);
    return false;
}

/* Appends a command in RESP. `words` ends with NULL. */
static void put_command(struct buffer *output, const char *const *words)
{
    struct reply request = {*output};
    size_t count = 0;
    while (words[count])
        count++;
    reply_array(&request, count);
    for (size_t i = 0; i < count; i++)
        reply_string(&request, words[i]);
    *output = request.bytes;
}

#define SEND(output, ...) put_command(output, (const char *const[]){__VA_ARGS__, NULL})

static const char *format_integer(int64_t number, char digits[DECIMAL_SIZE + 1])
{
    snprintf(digits, DECIMAL_SIZE + 1, "%" PRId64, number);
    return digits;
}

void follower_ack_with_fsync(struct buffer *output, uint64_t offset, uint64_t fsynced)
{
    char digits[DECIMAL_SIZE + 1], fsynced_digits[DECIMAL_SIZE + 1];
    SEND(output, "REPLCONF", "ACK", format_integer((int64_t)offset, digits),
         fsynced > 0 ? "FACK" : NULL, format_integer((int64_t)fsynced, fsynced_digits));
}

void follower_ack(struct buffer *output, uint64_t offset)
{
    follower_ack_with_fsync(output, offset, 0);
}

/* What only a listpackd primary is told. Others would close the link. */

static bool has_own_primary(const struct follower *follower)
{
    return follower->team->candidacy.upstream != UPSTREAM_FOREIGN &&
           follower->state > FOLLOWER_AWAITING_PSYNC && follower->state <= FOLLOWER_FOLLOWING;
}

static void send_standing(struct follower *follower)
{
    const struct follower_standing *standing = &follower->standing;
    char sentinels[DECIMAL_SIZE + 1], priority[DECIMAL_SIZE + 1];
    SEND(&follower->output, "REPLCONF", "token", standing->token, "sentinels",
         format_integer((int64_t)standing->sentinels_heard, sentinels), "priority",
         format_integer(standing->priority, priority));
    follower->told = *standing;
}

bool follower_report(struct follower *follower)
{
    const struct follower_standing *now = &follower->standing, *told = &follower->told;
    bool has_changed = strcmp(now->token, told->token) != 0 || now->priority != told->priority ||
                       now->sentinels_heard != told->sentinels_heard;
    if (!has_changed || !has_own_primary(follower))
        return false;
    send_standing(follower);
    return true;
}

void follower_announce_promotion(struct follower *follower)
{
    if (!has_own_primary(follower) || follower->state != FOLLOWER_FOLLOWING)
        return;
    if (follower->team->candidacy.is_in_sync)
        follower_ack(&follower->output, follower->backlog->end);
    SEND(&follower->output, "REPLCONF", "promoted", "yes");
}

static void send_claim(struct follower *follower)
{
    const struct last_write *last = &follower->team->history.last_write;
    char offset[DECIMAL_SIZE + 1], waiting[DECIMAL_SIZE + 1];
    SEND(&follower->output, "REPLCONF", "stream",
         follower->backlog->is_kept ? follower->backlog->id : "", "written-in", last->id,
         "last-write", format_integer((int64_t)last->offset, offset), "waiting-from",
         format_integer((int64_t)last->waiting_from, waiting), "heir",
         team_is_heir(follower->team) ? "yes" : "no");
}

/* The handshake */

static int64_t announced_port(const struct config *config)
{
    if (config->replica_announce_port)
        return config->replica_announce_port;
    return config->tls_replication && config->tls_port ? config->tls_port : config->port;
}

void follower_start_handshake(struct follower *follower)
{
    follower_reset(follower);
    SEND(&follower->output, "PING");
    follower->state = FOLLOWER_PINGING;
}

static bool take_id(struct slice *line, char id[REPLICATION_ID_DIGITS + 1])
{
    if (!position_is_id((struct slice){line->data, MIN(line->length, REPLICATION_ID_DIGITS)}))
        return false;
    snprintf(id, REPLICATION_ID_DIGITS + 1, "%.*s", REPLICATION_ID_DIGITS, line->data);
    return slice_take_prefix(line, id);
}

/* Checks the reply to PING, then sends AUTH if it is configured, and the REPLCONF commands. */
static bool send_auth_and_replconf(struct follower *follower, struct slice pong)
{
    const struct config *config = follower->config;
    struct buffer *output = &follower->output;
    char digits[DECIMAL_SIZE + 1];
    /* Accept -MISCONF too, because a primary whose disk has failed depends on its replicas to keep
     * the data. */
    if (pong.data[0] != '+' && !slice_take_prefix(&pong, "-NOAUTH") &&
        !slice_take_prefix(&pong, "-NOPERM") && !slice_take_prefix(&pong, "-MISCONF"))
        return refuse_line(follower, "the answer to PING is", pong);
    if (*config->masterauth && *config->masteruser)
        SEND(output, "AUTH", config->masteruser, config->masterauth);
    else if (*config->masterauth)
        SEND(output, "AUTH", config->masterauth);
    SEND(output, "REPLCONF", "listening-port", format_integer(announced_port(config), digits));
    if (*config->replica_announce_ip)
        SEND(output, "REPLCONF", "ip-address", config->replica_announce_ip);
    SEND(output, "REPLCONF", "capa", "eof", "capa", "psync2", "capa", RDB_NATIVE_CAPABILITY);
    send_standing(follower);
    send_claim(follower);
    follower->replies_expected = *config->replica_announce_ip ? 5 : 4;
    follower->state = *config->masterauth ? FOLLOWER_LOGGING_IN : FOLLOWER_AWAITING_REPLCONF;
    return true;
}

static bool awaits_handover(const struct follower *follower)
{
    return follower->handover == HANDOVER_ASKED || follower->handover == HANDOVER_ASKED_AGAIN;
}

static void send_psync(struct follower *follower)
{
    const struct repl_backlog *backlog = follower->backlog;
    char digits[DECIMAL_SIZE + 1];
    bool hands_over = follower->handover == HANDOVER_WANTED || awaits_handover(follower);
    SEND(&follower->output, "PSYNC", backlog->is_kept ? backlog->id : "?",
         format_integer(backlog->is_kept ? (int64_t)backlog->end + 1 : -1, digits),
         hands_over ? "FAILOVER" : NULL);
    if (hands_over)
        follower->handover = awaits_handover(follower) ? HANDOVER_ASKED_AGAIN : HANDOVER_ASKED;
    follower->state = FOLLOWER_AWAITING_PSYNC;
}

/* Takes the reply to send_claim(), which is an error from any other program. */
static bool take_judgement(struct follower *follower, struct slice line)
{
    struct candidacy *candidacy = &follower->team->candidacy;
    candidacy->upstream = slice_take_prefix(&line, "+PRIMARY ")   ? UPSTREAM_PRIMARY
                          : slice_take_prefix(&line, "+REPLICA ") ? UPSTREAM_REPLICA
                                                                  : UPSTREAM_FOREIGN;
    if (slice_take_prefix(&line, "watched "))
        sentinels_hear_of(&follower->team->sentinels);
    follower->judgement = slice_is(line, "included") ? JUDGED_INCLUDED
                          : slice_is(line, "heir")   ? JUDGED_HEIR
                                                     : JUDGED_DIVERGENT;
    follower->found_no_primary =
        follower->judgement == JUDGED_HEIR || candidacy->upstream == UPSTREAM_REPLICA;
    if (follower->judgement == JUDGED_HEIR) {
        candidacy_presume_in_sync(candidacy);
        return follower_break(follower, "it has lost data that this replica has, and waits for "
                                        "Sentinel to promote a replica");
    }
    send_psync(follower);
    return true;
}

static void start_following(struct follower *follower)
{
    candidacy_note_link_up(&follower->team->candidacy);
    follower->parser = parser_new();
    follower->problem.length = 0;
    follower->state = FOLLOWER_FOLLOWING;
    follower_ack(&follower->acks, follower->backlog->end);
}

/* Interprets the reply to PSYNC ... FAILOVER. If a resent request is refused because the other
 * server is a primary, then the earlier request succeeded. */
static enum handover judge_handover(enum handover asked, struct slice answer)
{
    bool is_primary = answer.data[0] == '+' ||
                      (asked == HANDOVER_ASKED_AGAIN &&
                       slice_take_prefix(&answer, "-ERR PSYNC FAILOVER can't be sent to a "));
    return is_primary ? HANDOVER_ACCEPTED : HANDOVER_REFUSED;
}

static bool take_psync_reply(struct follower *follower, struct slice line)
{
    struct slice rest = line;
    int64_t offset;
    if (awaits_handover(follower))
        follower->handover = judge_handover(follower->handover, line);
    if (slice_take_prefix(&rest, "+FULLRESYNC ") && take_id(&rest, follower->snapshot_id) &&
        slice_take_prefix(&rest, " ") && number_parse_integer(rest, &offset) && offset >= 0 &&
        offset <= POSITION_MOST_OFFSET) {
        follower->snapshot_offset = (uint64_t)offset;
        follower->state = FOLLOWER_AWAITING_SNAPSHOT;
        candidacy_resign(&follower->team->candidacy);
        return true;
    }
    char id[REPLICATION_ID_DIGITS + 1] = "";
    rest = line;
    if (!follower->backlog->is_kept || !slice_take_prefix(&rest, "+CONTINUE") ||
        (slice_take_prefix(&rest, " ") && !take_id(&rest, id)) || rest.length > 0)
        return refuse_line(follower, "the answer to PSYNC is", line);
    if (*id && strcmp(id, follower->backlog->id) != 0) {
        history_end_stream(&follower->team->history, follower->backlog->id, follower->backlog->end,
                           false);
        repl_backlog_change_id(follower->backlog, id);
        candidacy_note_new_stream(&follower->team->candidacy);
    }
    follower->is_after_snapshot = false;
    start_following(follower);
    return true;
}

static bool take_snapshot_header(struct follower *follower, struct slice line)
{
    struct slice rest = line;
    follower->snapshot_received = 0;
    follower->snapshot_size = -1;
    follower->state = FOLLOWER_RECEIVING_SNAPSHOT;
    if (slice_take_prefix(&rest, "$EOF:") && rest.length == sizeof follower->mark) {
        memcpy(follower->mark, rest.data, rest.length);
        return true;
    }
    return (slice_take_prefix(&rest, "$") && number_parse_integer(rest, &follower->snapshot_size) &&
            follower->snapshot_size >= 0) ||
           refuse_line(follower, "in place of its snapshot came", line);
}

static bool take_line(struct follower *follower, struct slice line)
{
    switch (follower->state) {
    case FOLLOWER_PINGING: return send_auth_and_replconf(follower, line);
    case FOLLOWER_LOGGING_IN: /* Do not quote the reply: it could contain the password. */
        follower->state = FOLLOWER_AWAITING_REPLCONF;
        return line.data[0] == '+' ||
               follower_break(follower, "it refuses masterauth and masteruser, or needs neither");
    case FOLLOWER_AWAITING_REPLCONF:
        return --follower->replies_expected > 0 || take_judgement(follower, line);
    case FOLLOWER_AWAITING_PSYNC: return take_psync_reply(follower, line);
    default: return take_snapshot_header(follower, line);
    }
}

/* read_line(), read_snapshot() and follower_read_stream() consume from the front of `input`, and
 * return false when they can consume no more. */

/* Handles one line of the handshake. An empty line is only a keep-alive. */
static bool read_line(struct follower *follower, struct slice *input)
{
    const char *newline = memchr(input->data, '\n', MIN(input->length, MOST_LINE));
    if (!newline)
        return input->length >= MOST_LINE && follower_break(follower, "it sends too long a line");
    struct slice line = {input->data, (size_t)(newline - input->data)};
    *input = (struct slice){newline + 1, input->length - line.length - 1};
    line.length -= line.length > 0 && newline[-1] == '\r';
    return line.length == 0 || take_line(follower, line);
}

/* The snapshot of a full sync */

static bool read_snapshot(struct follower *follower, struct slice *input)
{
    size_t length, after = 0;
    bool is_all;
    if (follower->snapshot_size >= 0) {
        uint64_t left = (uint64_t)follower->snapshot_size - follower->snapshot_received;
        length = (size_t)MIN(input->length, left);
        is_all = length == left;
    } else {
        const char *mark =
            memmem(input->data, input->length, follower->mark, sizeof follower->mark);
        is_all = mark != NULL;
        after = mark ? sizeof follower->mark : 0;
        length = mark ? (size_t)(mark - input->data)
                      : input->length - MIN(input->length, sizeof follower->mark - 1);
    }
    int error = follower->store_snapshot(follower, (struct slice){input->data, length});
    if (error)
        return follower_break(follower, "its snapshot cannot be written: %s", strerror(error));
    follower->snapshot_received += length;
    *input = (struct slice){input->data + length + after, input->length - length - after};
    follower->state = is_all ? FOLLOWER_HAS_SNAPSHOT : FOLLOWER_RECEIVING_SNAPSHOT;
    return false;
}

void follower_adopt_snapshot(struct follower *follower, int stream_db)
{
    repl_backlog_reset(follower->backlog, follower->snapshot_id, follower->snapshot_offset);
    history_restart(&follower->team->history, follower->snapshot_id, follower->snapshot_offset);
    follower->backlog->is_kept = follower->is_after_snapshot = true;
    follower->session.db = &follower->session.engine->keyspace.dbs[stream_db];
    start_following(follower);
    /* Send this acknowledgement without waiting for the AOF, because the primary may send nothing
     * until it arrives. */
    follower->acks.length = 0;
    follower_ack(&follower->output, follower->snapshot_offset);
}

void follower_run(struct follower *follower)
{
    struct buffer *bytes = &follower->input;
    buffer_reserve(bytes, 0);
    struct slice input = {bytes->data, bytes->length};
    for (bool more = true; more;) {
        enum follower_state state = follower->state;
        more = state == FOLLOWER_FOLLOWING ? follower_read_stream(follower, &input)
               : state == FOLLOWER_RECEIVING_SNAPSHOT
                   ? read_snapshot(follower, &input)
                   : state > FOLLOWER_IDLE && state < FOLLOWER_RECEIVING_SNAPSHOT &&
                         read_line(follower, &input);
    }
    if (input.length < bytes->length)
        memmove(bytes->data, input.data, input.length);
    bytes->length = input.length;
    if (bytes->length == 0)
        buffer_clear(bytes, BUFFER_KEPT_FOR_STREAM);
}
