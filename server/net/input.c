#include "server/net/input.h"

#include "proto/parser.h"
#include "server/engine/dispatch.h"
#include "server/engine/returns.h"
#include "server/engine/room.h"
#include "server/engine/transaction.h"
#include "server/engine/waiting/hold.h"
#include "server/net/delivery.h"
#include "server/net/peer.h"
#include "server/net/prefetch.h"
#include "server/net/secure.h"
#include "server/system/clock.h"
#include "server/system/log.h"

#include <inttypes.h>
#include <unistd.h>

enum {
    /* Reading pauses at this much buffered input, if the connection is waiting only because it has
     * used up TURN_NS. */
    MOST_READ_AHEAD = 128 * 1024,
    MOST_BEFORE_AUTH = 1024 * 1024,
    /* Replies of this size are sent at once, because they would be out of the CPU cache by the end
     * of the event loop iteration. */
    SEND_AT_ONCE_FROM = 8 * 1024,
    /* How long one connection may run in each event loop iteration. */
    TURN_NS = NS_PER_MS / 3,
    SMALL_BATCH_BYTES = 16 * 1024,
};

static const char no_room[] = "not enough memory is free for a request of this size";

static size_t unparsed_size(const struct connection *connection)
{
    return connection->unparsed.length - connection->unparsed_taken;
}

size_t input_waiting(const struct connection *connection)
{
    return unparsed_size(connection) +
           (connection->parser ? parser_unparsed(connection->parser) : 0);
}

/* Replies may pile up as fast as requests arrive, so that the pushes of a producer that never reads
 * do run. Keeping those requests instead would take more memory. */
static bool has_room_for_replies(const struct connection *connection)
{
    size_t unsent = connection_unsent(connection);
    return unsent <= INPUT_MOST_UNSENT ||
           (unsent <= INPUT_MOST_UNSENT + connection->read_while_unsent &&
            unsent <= room_for(connection->session.engine, ROOM_FOR_WRITE));
}

/* A client in subscriber mode is exempt from the limit on unsent replies. Its own replies are
 * small, and it must be able to unsubscribe or quit however many messages are waiting. */
bool input_can_run(const struct connection *connection)
{
    return !connection->session.finished && !session_is_waiting(&connection->session) &&
           (has_room_for_replies(connection) || session_is_resp2_subscriber(&connection->session));
}

void input_drop(struct connection *connection)
{
    parser_free(connection->parser);
    connection->parser = NULL;
    buffer_free(&connection->unparsed);
    connection->unparsed_taken = 0;
}

static void fail_protocol(struct connection *connection, const char *error)
{
    log_write(LOG_VERBOSE, "Protocol error from client %" PRIu64 ": %s", connection->session.id,
              error);
    reply_error(&connection->session.out, "ERR Protocol error: %s", error);
    connection_finish(connection);
}

/* A background save takes none of this room: large input waits for it instead of being refused. */
static size_t room_for_input(const struct connection *connection)
{
    const struct session *session = &connection->session;
    size_t held = connection->unparsed.capacity +
                  (connection->parser ? parser_memory(connection->parser) : 0) +
                  (session->transaction ? session->transaction->bytes : 0);
    return room_with(session->engine, ROOM_FOR_WRITE, held + session->engine->used_by_save);
}

/* A client that is gone waits for its jobs to go back. If it popped later ones meanwhile, those
 * would then go back in front of them. A shutdown still hears replicas and Sentinels. */
static inline bool may_run_now(const struct connection *connection)
{
    const struct engine *engine = connection->session.engine;
    return input_can_run(connection) && connection->turn_ns < TURN_NS &&
           (!engine->stopped || connection->session.is_replica ||
            session_is_sentinel(&connection->session)) &&
           !(connection->is_gone && returns_are_due(engine));
}

static void run_batch(struct connection *connection, const struct request *batch, size_t count)
{
    struct session *session = &connection->session;
    uint64_t hashes[PARSER_BATCH];
    prefetch_batch(&session->db->keys.table, batch, count, hashes);
    struct stopwatch watch = {session, clock_ns(),
                              parser_argument_bytes(connection->parser) <= SMALL_BATCH_BYTES};
    int64_t started = watch.now, turn_start = started - connection->turn_ns;
    for (size_t i = 0; i < count && may_run_now(connection); i++) {
        if (dispatch(session, &batch[i], hashes[i] ? &hashes[i] : NULL, &watch))
            parser_take(connection->parser);
        connection->turn_ns = watch.now - turn_start;
    }
    stopwatch_flush(&watch);
    connections_of(connection)->busy_ns += watch.now - started;
    connection->turn_ns = watch.now - turn_start;
}

/* Runs the requests in the parser and then those in `input`, consuming from its front. Returns true
 * if it stopped for lack of input. */
static bool run_requests(struct connection *connection, struct slice *input)
{
    struct session *session = &connection->session;
    struct parser *parser = connection->parser;
    size_t longest = (size_t)connections_of(connection)->config->proto_max_bulk_len;
    while (may_run_now(connection)) {
        struct parser_limits limits = {MIN(longest, room_for_input(connection)),
                                       .unauthenticated = session_lacks_password(session)};
        size_t count;
        const struct request *batch = parser_pull(parser, &limits, slice_take, input, &count);
        if (count > 0)
            run_batch(connection, batch, count);
        else if (parser_error(parser))
            fail_protocol(connection,
                          parser_would_accept(parser, longest) ? no_room : parser_error(parser));
        else
            return true;
    }
    return false;
}

static void borrow_parser(struct connection *connection)
{
    struct connections *all = connections_of(connection);
    if (connection->parser)
        return;
    connection->parser = all->spare_parser ? all->spare_parser : parser_new();
    all->spare_parser = NULL;
}

static void return_parser(struct connection *connection)
{
    struct connections *all = connections_of(connection);
    if (!connection->parser || !parser_is_idle(connection->parser))
        return;
    if (all->spare_parser || parser_has_grown_large(connection->parser))
        parser_free(connection->parser);
    else
        all->spare_parser = connection->parser;
    connection->parser = NULL;
}

static void take_from_unparsed(struct connection *connection, size_t length)
{
    struct buffer *buffer = &connection->unparsed;
    connection->unparsed_taken += length;
    size_t left = unparsed_size(connection);
    if (left >= connection->unparsed_taken)
        return;
    struct buffer rest = {0};
    buffer_append(&rest, buffer->data + connection->unparsed_taken, left);
    buffer_free(buffer);
    *buffer = rest;
    connection->unparsed_taken = 0;
}

static void enforce_input_limit(struct connection *connection, bool has_grown)
{
    const struct session *session = &connection->session;
    size_t waiting =
        input_waiting(connection) + (session->transaction ? session->transaction->bytes : 0);
    size_t limit = (size_t)connections_of(connection)->config->query_buffer_limit;
    if (session->finished)
        return;
    if (waiting > (session_lacks_password(session) ? MOST_BEFORE_AUTH : limit)) {
        log_write(LOG_WARNING, "Closing client %" PRIu64 ": it passed client-query-buffer-limit",
                  session->id);
        fail_protocol(connection, "client-query-buffer-limit reached");
    } else if (has_grown && waiting > room_for_input(connection) + MOST_READ_AHEAD) {
        log_write(LOG_WARNING, "Closing client %" PRIu64 ": there is no memory for its input",
                  session->id);
        fail_protocol(connection, no_room);
    }
}

static void lend_read_buffer(uv_handle_t *handle, size_t suggested, uv_buf_t *buffer)
{
    (void)suggested;
    *buffer =
        uv_buf_init(connections_of((struct connection *)handle)->read_buffer, CONNECTION_READ_SIZE);
}

void input_pause(struct connection *connection, bool pause)
{
    if (pause == connection->paused || connection->input_ended)
        return;
    connection->paused = pause;
    if (pause)
        uv_read_stop(&connection->stream);
    else
        input_start(connection);
}

/* While writes wait for memory, stops reading a large request that has only partly arrived. */
static void hold_if_too_large(struct connection *connection)
{
    if (!connection->session.engine->pause.for_memory || !input_can_run(connection) ||
        input_waiting(connection) < MOST_READ_AHEAD)
        return;
    hold_session(&connection->session);
    connection->has_work = true;
}

/* Pauses reading for a client that has used up its time in this event loop iteration, and for a
 * held one whose input would soon lack room. A client that is blocked, or has unread replies, must
 * still be read: it may be writing a long pipeline before it reads, or may have disconnected. */
static void pace_reading(struct connection *connection)
{
    const struct session *session = &connection->session;
    size_t most_held = session->is_held && !session->engine->pause.for_memory
                           ? room_for_input(connection) / 2
                           : MOST_READ_AHEAD;
    input_pause(connection, session->is_held ? input_waiting(connection) >= most_held
                                             : input_can_run(connection) &&
                                                   unparsed_size(connection) >= MOST_READ_AHEAD);
}

void input_run(struct connection *connection, struct slice fresh)
{
    struct session *session = &connection->session;
    bool from_unparsed = unparsed_size(connection) > 0, needs_input = false;
    struct slice input = fresh;
    if (from_unparsed) {
        buffer_append(&connection->unparsed, fresh.data, fresh.length);
        input = (struct slice){connection->unparsed.data + connection->unparsed_taken,
                               unparsed_size(connection)};
    }
    if (connection->turn != connections_of(connection)->turn) {
        connection->turn = connections_of(connection)->turn;
        connection->turn_ns = 0;
    }
    if (may_run_now(connection)) {
        delivery_check_if_large(connection);
        borrow_parser(connection);
        session->reply_limit = connection_reply_limit(connection);
        if (!session->out.bytes.data)
            buffer_reserve(&session->out.bytes, connection->usual_output);
        needs_input = run_requests(connection, &input);
        return_parser(connection);
        handouts_close_run(session);
        connections_of(connection)->after_turn(session->engine);
    }
    if (from_unparsed)
        take_from_unparsed(connection, unparsed_size(connection) - input.length);
    else
        buffer_append(&connection->unparsed, input.data, input.length);

    enforce_input_limit(connection, fresh.length > 0);
    if (session->finished || (connection->input_ended &&
                              (needs_input || session->waiter ||
                               (session->is_held && !hold_keeps_requests(session->engine))))) {
        connection_finish(connection);
        input_drop(connection);
    }
    connection->has_work = !needs_input && (connection->parser || unparsed_size(connection) > 0 ||
                                            connection->input_ended);
    hold_if_too_large(connection);
    pace_reading(connection);
    connection_wake(connection);
}

void input_take(struct connection *connection, struct slice text)
{
    uint64_t now = uv_now(connection->handle.loop);
    if (connection->state != CONNECTION_OPEN)
        return;
    if (connection->user)
        connection->user->last_read_ms = now;
    connection->session.engine->stats.bytes_in += text.length;
    connection->read_while_unsent =
        connection_unsent(connection) > 0 ? connection->read_while_unsent + text.length : 0;
    input_run(connection, text);
    if (connection->session.out.bytes.length >= SEND_AT_ONCE_FROM)
        connection_send_early(connection);
}

void input_end(struct connection *connection)
{
    if (connection->state != CONNECTION_OPEN)
        return;
    uv_read_stop(&connection->stream);
    connection->input_ended = true;
    input_take(connection, slice_of(""));
}

static void on_read(uv_stream_t *stream, ssize_t result, const uv_buf_t *buffer)
{
    struct connection *connection = (struct connection *)stream;
    if (result < 0 && connection->state == CONNECTION_LINGERING)
        connection_close(connection);
    else if (result < 0 && result != UV_EOF)
        connection_fail(connection);
    if (result == 0 || connection->state != CONNECTION_OPEN)
        return;
    struct slice bytes = result > 0 ? (struct slice){buffer->base, (size_t)result} : slice_of("");
    if (connection->secure)
        secure_take(connection, bytes);
    else if (result > 0)
        input_take(connection, bytes);
    if (result < 0 && !connection->input_ended)
        input_end(connection);
}

void input_read_now(struct connection *connection)
{
    /* The shared read buffer may still hold another connection's input. */
    char bytes[PARSER_FEED_SIZE];
    if (connection->paused || connection->input_ended)
        return;
    ssize_t result = read(peer_descriptor(&connection->handle), bytes, sizeof bytes);
    if (result >= 0 || (errno != EAGAIN && errno != EINTR))
        on_read(&connection->stream,
                result > 0    ? result
                : result == 0 ? UV_EOF
                              : -errno,
                &(uv_buf_t){.base = bytes});
}

int input_start(struct connection *connection)
{
    return uv_read_start(&connection->stream, lend_read_buffer, on_read);
}
