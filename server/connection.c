#include "server/connection.h"

#include "core/hash.h"
#include "core/mem.h"
#include "proto/parser.h"
#include "server/clock.h"
#include "server/dispatch.h"
#include "server/log.h"
#include "server/peer.h"
#include "server/server.h"
#include "server/transaction.h"

#include <inttypes.h>

enum {
    MOST_UNSENT = 256 * 1024,     /* Above this, its commands wait. */
    MOST_READ_AHEAD = 128 * 1024, /* Of input that only waits for its turn. */
    MOST_BEFORE_AUTH = 1024 * 1024,
    TURN_NS = CLOCK_MS,
    MOST_SPARE_PARSER = 256 * 1024,
    PREFETCH_FROM_KEYS = 4096, /* A smaller table is in the cache anyway. */
    PREFETCH_MOST_LENGTH = 256,
    SMALL_BATCH_BYTES = 16 * 1024,
    LINGER_MS = 2000,
    MOST_LINGERING = 16,
};

struct write {
    uv_write_t request;
    struct buffer bytes;
    size_t unsent; /* At the last sweep. */
};

static struct connections *connections_of(const struct connection *connection)
{
    return &connection->session.server->connections;
}

static size_t backlog_size(const struct connection *connection)
{
    return connection->backlog.length - connection->backlog_taken;
}

size_t connection_unsent(const struct connection *connection)
{
    return connection->session.out.bytes.length + connection->stream.write_queue_size;
}

size_t connection_unparsed(const struct connection *connection)
{
    return backlog_size(connection) +
           (connection->parser ? parser_unparsed(connection->parser) : 0);
}

size_t connection_buffers(const struct connection *connection)
{
    return connection->backlog.capacity + connection->session.out.bytes.capacity +
           (connection->parser ? parser_memory(connection->parser) : 0) +
           (connection->writing ? connection->writing->bytes.capacity : 0);
}

static bool can_run(const struct connection *connection)
{
    return !connection->session.finished && !connection->session.waiter &&
           connection_unsent(connection) <= MOST_UNSENT;
}

static void set_pending(struct connection *connection, bool pending)
{
    if (pending && !connection->pending)
        TAILQ_INSERT_TAIL(&connections_of(connection)->pending, connection, pending_link);
    else if (!pending && connection->pending)
        TAILQ_REMOVE(&connections_of(connection)->pending, connection, pending_link);
    connection->pending = pending;
}

/* Ending */

static void drop_input(struct connection *connection)
{
    parser_free(connection->parser);
    connection->parser = NULL;
    buffer_free(&connection->backlog);
    connection->backlog_taken = 0;
}

static void on_closed(uv_handle_t *handle)
{
    struct connection *connection = (struct connection *)handle;
    drop_input(connection);
    session_free(&connection->session);
    mem_free(connection);
}

static void set_state(struct connection *connection, enum connection_state state)
{
    struct connections *all = connections_of(connection);
    bool was_open = connection->state == CONNECTION_OPEN;
    TAILQ_REMOVE(was_open ? &all->open : &all->lingering, connection, link);
    --*(was_open ? &all->count : &all->lingering_count);
    connection->state = state;
    set_pending(connection, false);
}

void connection_close(struct connection *connection)
{
    if (connection->state == CONNECTION_CLOSED)
        return;
    log_write(LOG_VERBOSE, "Client %" PRIu64 " is gone", connection->session.id);
    set_state(connection, CONNECTION_CLOSED);
    connection->session.finished = true;
    session_abandon(&connection->session);
    uv_close(&connection->handle, on_closed);
}

void connection_finish(struct connection *connection)
{
    connection->session.finished = true;
    session_abandon(&connection->session);
    connection_wake(connection);
}

static void linger(struct connection *connection)
{
    struct connections *all = connections_of(connection);
    if (connection->input_ended || !peer_shut_down(&connection->handle)) {
        connection_close(connection);
        return;
    }
    set_state(connection, CONNECTION_LINGERING);
    connection->active_ms = uv_now(connection->handle.loop);
    TAILQ_INSERT_TAIL(&all->lingering, connection, link);
    if (++all->lingering_count > MOST_LINGERING)
        connection_close(TAILQ_FIRST(&all->lingering));
}

void connection_wake(struct connection *connection)
{
    if (connection->state != CONNECTION_OPEN)
        return;
    connection->active_ms = uv_now(connection->handle.loop);
    set_pending(connection, true);
}

/* Running */

static void fail_protocol(struct connection *connection, const char *error)
{
    log_write(LOG_VERBOSE, "Protocol error from client %" PRIu64 ": %s", connection->session.id,
              error);
    reply_error(&connection->session.out, "ERR Protocol error: %s", error);
    connection->session.server->stats.error_replies++;
    connection_finish(connection);
}

/* Start loading the keys of a whole batch, so that their cache misses overlap. Most commands have
 * their key first; for the others this is a wasted hint. `hashes` gets 0 for "not known". */
static void prefetch(const struct table *keys, const struct request *batch, size_t count,
                     uint64_t *hashes)
{
    bool worthwhile = count > 1 && keys->count >= PREFETCH_FROM_KEYS;
    for (size_t i = 0; i < count; i++) {
        const struct request_arg *key = &batch[i].argv[1];
        hashes[i] = 0;
        if (worthwhile && batch[i].argc > 1 && key->length <= PREFETCH_MOST_LENGTH) {
            hashes[i] = hash_of((struct slice){key->data, key->length});
            table_prefetch_bucket(keys, hashes[i]);
        }
    }
    for (size_t i = 0; worthwhile && i < count; i++)
        table_prefetch_entry(keys, hashes[i]);
}

/* False if the connection's turn is over. That ends at *turn_end, which is set here if it is 0. */
static bool run_batch(struct connection *connection, const struct request *batch, size_t count,
                      int64_t *turn_end)
{
    struct session *session = &connection->session;
    uint64_t hashes[PARSER_BATCH];
    prefetch(&session->db->keys, batch, count, hashes);
    struct stopwatch watch = {clock_ns(),
                              parser_argument_bytes(connection->parser) <= SMALL_BATCH_BYTES, NULL};
    if (*turn_end == 0)
        *turn_end = watch.now + TURN_NS;
    bool in_turn = true;
    for (size_t i = 0; i < count && in_turn && can_run(connection); i++) {
        dispatch(session, &batch[i], hashes[i] ? &hashes[i] : NULL, &watch);
        parser_take(connection->parser);
        in_turn = watch.now <= *turn_end && !session->server->stopping;
    }
    dispatch_settle(&watch);
    return in_turn;
}

/* Run requests from the parser and then from `input`, taking from its front what is used.
 * True if it stopped for lack of input. */
static bool run_requests(struct connection *connection, struct slice *input)
{
    struct session *session = &connection->session;
    struct parser *parser = connection->parser;
    int64_t turn_end = 0;
    while (can_run(connection)) {
        struct parser_limits limits = {(size_t)session->server->config.proto_max_bulk_len,
                                       .unauthenticated = session_lacks_password(session)};
        size_t count;
        const struct request *batch = parser_peek(parser, &limits, &count);
        if (count == 0 && parser_error(parser)) {
            fail_protocol(connection, parser_error(parser));
        } else if (count == 0) {
            size_t length = MIN(input->length, PARSER_FEED_SIZE);
            if (length == 0)
                return true;
            parser_feed(parser, input->data, length);
            *input = (struct slice){input->data + length, input->length - length};
            continue;
        }
        if (!run_batch(connection, batch, count, &turn_end)) {
            connection->turn = connections_of(connection)->turn;
            break;
        }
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
    if (all->spare_parser || parser_memory(connection->parser) > MOST_SPARE_PARSER)
        parser_free(connection->parser);
    else
        all->spare_parser = connection->parser;
    connection->parser = NULL;
}

static void take_from_backlog(struct connection *connection, size_t length)
{
    struct buffer *backlog = &connection->backlog;
    connection->backlog_taken += length;
    size_t left = backlog_size(connection);
    if (left >= connection->backlog_taken)
        return;
    struct buffer rest = {0};
    buffer_append(&rest, backlog->data + connection->backlog_taken, left);
    buffer_free(backlog);
    *backlog = rest;
    connection->backlog_taken = 0;
}

static void enforce_input_limit(struct connection *connection)
{
    const struct session *session = &connection->session;
    size_t waiting =
        connection_unparsed(connection) + (session->transaction ? session->transaction->bytes : 0);
    size_t limit = (size_t)session->server->config.query_buffer_limit;
    if (session->finished ||
        waiting <= (session_lacks_password(session) ? MOST_BEFORE_AUTH : limit))
        return;
    log_write(LOG_WARNING, "Closing client %" PRIu64 ": it passed client-query-buffer-limit",
              session->id);
    fail_protocol(connection, "client-query-buffer-limit reached");
}

static void on_read(uv_stream_t *stream, ssize_t result, const uv_buf_t *buffer);

static void lend_read_buffer(uv_handle_t *handle, size_t suggested, uv_buf_t *buffer)
{
    (void)suggested;
    *buffer =
        uv_buf_init(connections_of((struct connection *)handle)->read_buffer, CONNECTION_READ_SIZE);
}

/* Reading stops only for a client that waits for its turn. One that is blocked, or has unread
 * replies, may be writing still, or gone, and we have to find out. */
static void pace_reading(struct connection *connection)
{
    bool pause = can_run(connection) && backlog_size(connection) >= MOST_READ_AHEAD;
    if (pause == connection->paused || connection->input_ended)
        return;
    connection->paused = pause;
    if (pause)
        uv_read_stop(&connection->stream);
    else
        uv_read_start(&connection->stream, lend_read_buffer, on_read);
}

/* Run what can be run of the backlog and of `fresh`, which was just read. */
static void run(struct connection *connection, struct slice fresh)
{
    struct session *session = &connection->session;
    bool from_backlog = backlog_size(connection) > 0, starved = false;
    struct slice input = fresh;
    if (from_backlog) {
        buffer_append(&connection->backlog, fresh.data, fresh.length);
        input = (struct slice){connection->backlog.data + connection->backlog_taken,
                               backlog_size(connection)};
    }
    if (can_run(connection) && connection->turn != connections_of(connection)->turn &&
        !session->server->stopping) {
        borrow_parser(connection);
        if (!session->out.bytes.data)
            buffer_reserve(&session->out.bytes, connection->usual_output);
        starved = run_requests(connection, &input);
        return_parser(connection);
    }
    if (from_backlog)
        take_from_backlog(connection, backlog_size(connection) - input.length);
    else
        buffer_append(&connection->backlog, input.data, input.length);

    enforce_input_limit(connection);
    if (session->finished || (connection->input_ended && (starved || session->waiter))) {
        connection_finish(connection);
        drop_input(connection);
    }
    connection->has_work =
        !starved && (connection->parser || backlog_size(connection) > 0 || connection->input_ended);
    pace_reading(connection);
    connection_wake(connection);
}

static void on_read(uv_stream_t *stream, ssize_t result, const uv_buf_t *buffer)
{
    struct connection *connection = (struct connection *)stream;
    if (result < 0 && (result != UV_EOF || connection->state == CONNECTION_LINGERING)) {
        connection_close(connection);
        return;
    }
    if (result == 0 || connection->state != CONNECTION_OPEN)
        return;
    size_t length = result > 0 ? (size_t)result : 0;
    connection->input_ended = result == UV_EOF;
    connection->session.server->stats.bytes_in += length;
    run(connection, (struct slice){length > 0 ? buffer->base : "", length});
}

void connections_resume(struct server *server)
{
    struct connections *all = &server->connections;
    all->turn++;
    /* A command may close any connection, so they pass through a list that stays valid. */
    struct connection marker;
    TAILQ_INSERT_TAIL(&all->pending, &marker, pending_link);
    for (struct connection *first; (first = TAILQ_FIRST(&all->pending)) != &marker;) {
        set_pending(first, false);
        set_pending(first, true);
        if (first->has_work && can_run(first))
            run(first, slice_of(""));
    }
    TAILQ_REMOVE(&all->pending, &marker, pending_link);
}

/* Sending */

static void on_written(uv_write_t *request, int status)
{
    struct connection *connection = (struct connection *)request->handle;
    buffer_free(&connection->writing->bytes);
    mem_free(connection->writing);
    connection->writing = NULL;
    if (status < 0)
        connection_close(connection);
    else
        connection_wake(connection);
}

static void send_replies(struct connection *connection)
{
    struct buffer *bytes = &connection->session.out.bytes;
    uv_buf_t all = {.base = bytes->data, .len = bytes->length};
    int result = all.len > 0 ? uv_try_write(&connection->stream, &all, 1) : 0;
    size_t sent = result > 0 ? (size_t)result : 0;
    connection->session.server->stats.bytes_out += all.len;
    if (all.len > 0)
        connection->usual_output = MIN(all.len, MOST_UNSENT);
    if (result < 0 && result != UV_EAGAIN) {
        connection_close(connection);
    } else if (sent == all.len) {
        buffer_free(bytes);
    } else {
        struct write *write = mem_alloc(sizeof *write);
        uv_buf_t rest = {.base = all.base + sent, .len = all.len - sent};
        if (uv_write(&write->request, &connection->stream, &rest, 1, on_written) < 0) {
            mem_free(write);
            connection_close(connection);
            return;
        }
        write->bytes = *bytes;
        write->unsent = rest.len;
        *bytes = (struct buffer){0};
        connection->writing = write;
    }
}

bool connections_flush(struct server *server)
{
    bool runnable = false;
    struct connection *connection = TAILQ_FIRST(&server->connections.pending), *next;
    for (; connection; connection = next) {
        next = TAILQ_NEXT(connection, pending_link);
        bool held = connection->session.last_logged > server->aof.units_stored;
        if (!held && !connection->writing)
            send_replies(connection);
        if (connection->state != CONNECTION_OPEN)
            continue;
        bool can_go_on = connection->has_work && can_run(connection);
        runnable |= can_go_on;
        set_pending(connection, held || can_go_on);
        if (connection->session.finished && !held && !connection->writing)
            linger(connection);
    }
    return runnable;
}

/* All of them */

void connections_init(struct connections *connections)
{
    TAILQ_INIT(&connections->open);
    TAILQ_INIT(&connections->lingering);
    TAILQ_INIT(&connections->pending);
    connections->turn = 1;
}

static const char *reason_to_refuse(const struct connection *connection)
{
    const struct server *server = connection->session.server;
    if (server->connections.count > (size_t)server->config.maxclients)
        return "ERR max number of clients reached";
    if (server->config.protected_mode && !*server->config.requirepass &&
        !peer_is_local(&connection->handle))
        return "DENIED listpackd is running in protected mode: it has no password, so it serves "
               "only clients on its own machine. Set requirepass, or turn protected-mode off.";
    return NULL;
}

void connections_accept(struct server *server, uv_stream_t *listener)
{
    struct connections *all = &server->connections;
    struct connection *connection = mem_alloc_zeroed(sizeof *connection);
    if (listener->type == UV_TCP)
        uv_tcp_init(&server->loop, &connection->tcp);
    else
        uv_pipe_init(&server->loop, &connection->pipe, 0);
    session_init(&connection->session, server);
    connection->session.id = ++all->last_id;
    connection->created_ms = connection->active_ms = uv_now(&server->loop);
    TAILQ_INSERT_TAIL(&all->open, connection, link);
    all->count++;
    if (uv_accept(listener, &connection->stream) < 0 ||
        uv_read_start(&connection->stream, lend_read_buffer, on_read) < 0) {
        connection_close(connection);
        return;
    }
    peer_tune(&connection->handle, server->config.tcp_keepalive);

    const char *refusal = reason_to_refuse(connection);
    ++*(refusal ? &server->stats.connections_rejected : &server->stats.connections_received);
    log_write(LOG_VERBOSE, "Client %" PRIu64 " %s", connection->session.id,
              refusal ? "is refused" : "has connected");
    if (refusal) {
        reply_error(&connection->session.out, "%s", refusal);
        connection_finish(connection);
        send_replies(connection);
        if (connection->state == CONNECTION_OPEN && !connection->writing)
            linger(connection);
    }
}

void connections_sweep(struct server *server)
{
    struct connections *all = &server->connections;
    uint64_t now = uv_now(&server->loop), timeout_ms = (uint64_t)server->config.timeout * 1000;
    struct connection *connection, *next;
    while ((connection = TAILQ_FIRST(&all->lingering)) && now - connection->active_ms > LINGER_MS)
        connection_close(connection);
    for (connection = timeout_ms ? TAILQ_FIRST(&all->open) : NULL; connection; connection = next) {
        next = TAILQ_NEXT(connection, link);
        /* One that is slowly reading a large reply is not idle. */
        if (connection->writing && connection->writing->unsent != connection_unsent(connection)) {
            connection->writing->unsent = connection_unsent(connection);
            connection->active_ms = now;
        }
        if (now - connection->active_ms > timeout_ms && !connection->session.waiter &&
            !connection->session.monitoring && !connection->pending)
            connection_close(connection);
    }
}

void connections_close_all(struct server *server)
{
    struct connections *all = &server->connections;
    while (!TAILQ_EMPTY(&all->open))
        connection_close(TAILQ_FIRST(&all->open));
    while (!TAILQ_EMPTY(&all->lingering))
        connection_close(TAILQ_FIRST(&all->lingering));
    parser_free(all->spare_parser);
    all->spare_parser = NULL;
}
