#include "server/net/connection.h"

#include "core/base/mem.h"
#include "proto/parser.h"
#include "server/engine/handouts.h"
#include "server/net/closing.h"
#include "server/net/input.h"
#include "server/net/output.h"
#include "server/net/peer.h"
#include "server/net/secure.h"
#include "server/system/log.h"

#include <inttypes.h>
#include <poll.h>
#include <unistd.h>

enum { MOST_REFUSED_HANDSHAKES = 4, STALLED_MS = 3000 };

size_t connection_buffers(const struct connection *connection)
{
    return connection->unparsed.capacity + connection->session.out.bytes.capacity +
           (connection->parser ? parser_memory(connection->parser) : 0) +
           (connection->session.handouts ? connection->session.handouts->records.capacity : 0) +
           (connection->writing
                ? connection->writing->bytes.capacity + connection->writing->encrypted.capacity
                : 0);
}

static struct connection *pending_at(const struct chain_link *link)
{
    return CHAIN_ITEM(link, struct connection, pending_link);
}

static void report_overflow(struct connection *connection)
{
    if (connection->session.finished)
        return;
    log_write(LOG_WARNING, "Closing client %" PRIu64 ": it passed client-output-buffer-limit",
              connection->session.id);
    connection->session.engine->stats.connections_overflowed++;
}

static bool awaits_reply_to_write(const struct connection *connection)
{
    const struct session *session = &connection->session;
    return session->write_reply_end > session_output_end(session) - connection_unsent(connection);
}

static void enforce_output_limit(struct connection *connection)
{
    const struct output_limit *limit =
        &connections_of(connection)->config->output_limits[connection_type(connection)];
    if ((limit->hard == 0 && limit->soft == 0) || connection->must_close)
        return;
    int64_t unsent = (int64_t)(connection_unsent(connection) +
                               (connection->user ? connection->user->unsent : 0));
    uint64_t now = uv_now(connection->handle.loop);
    if (limit->soft == 0 || unsent < limit->soft)
        connection->over_limit_ms = 0;
    else if (connection->over_limit_ms == 0)
        connection->over_limit_ms = now;
    if ((limit->hard == 0 || unsent < limit->hard) &&
        (connection->over_limit_ms == 0 ||
         (int64_t)(now - connection->over_limit_ms) / 1000 <= limit->seconds))
        return;
    report_overflow(connection);
    /* The reply to a write is sent whole, to a client that goes on reading. */
    connection->session.finished = true;
    if (!awaits_reply_to_write(connection) || now - connection->active_ms > CONNECTION_SILENCE_MS)
        closing_defer(connection);
    else
        connection_set_pending(connection, true);
}

size_t connection_reply_limit(const struct connection *connection)
{
    enum client_type type = connection_type(connection);
    bool gets_replies = type == CLIENT_NORMAL || type == CLIENT_PUBSUB;
    return gets_replies ? (size_t)connections_of(connection)->config->output_limits[type].hard : 0;
}

void connections_apply_settings(struct connections *all)
{
    CHAIN_EACH (connection, &all->open, struct connection, link)
        connection->session.reply_limit = connection_reply_limit(connection);
}

void connection_wake(struct connection *connection)
{
    if (connection->state != CONNECTION_OPEN)
        return;
    connection->active_ms = uv_now(connection->handle.loop);
    connection_set_pending(connection, true);
    enforce_output_limit(connection);
}

void connections_resume(struct connections *all)
{
    /* After a long round, those who have used up their turn sit out one iteration. The requests
     * that arrived during the round are then answered without waiting for a second one. */
    enum { LONG_ROUND_NS = 2 * NS_PER_MS };
    if (all->resumed_ns < LONG_ROUND_NS)
        all->turn++;
    int64_t busy_before = all->busy_ns;
    secure_serve_queue(all, NULL);
    /* A command may close any connection, which would break an ordinary walk of the chain. So each
     * connection is moved from the front to the back, until the marker reaches the front. */
    struct chain_link marker;
    chain_append(&all->pending, &marker);
    while (all->pending.first != &marker) {
        struct connection *first = pending_at(all->pending.first);
        connection_set_pending(first, false);
        connection_set_pending(first, true);
        if (first->has_work && input_can_run(first))
            input_run(first, slice_of(""));
    }
    chain_remove(&all->pending, &marker);
    all->resumed_ns = all->busy_ns - busy_before;
}

/* Sending */

/* For a connection whose latest replies wait for replicas. */
static void send_earlier_replies(struct connection *connection)
{
    const struct session *session = &connection->session;
    const struct engine *engine = session->engine;
    if (connection->earlier_replies.offset > engine->role.confirmed || connection->writing ||
        !storage_has_stored(&engine->storage, session->awaited_unit))
        return;
    if (connection->earlier_replies.output_end > session->out_taken)
        output_send_part(connection, connection->earlier_replies.output_end - session->out_taken);
    connection->earlier_replies.offset = session->awaited_offset;
    connection->earlier_replies.output_end = session_output_end(session);
}

/* Sends the replies that the AOF and the replicas allow, and ends the connection if that is due.
 * Returns true if it has commands that can run. */
static bool flush(struct connection *connection)
{
    bool must_wait = !session_may_reply(&connection->session);
    if (!must_wait) /* A full sync can set the replication offset back. */
        connection->session.awaited_offset = connection->earlier_replies.offset = 0;
    if (connection->must_close)
        connection_close(connection);
    else if (!must_wait && !connection->writing)
        output_send(connection);
    else if (session_awaits_replicas(&connection->session))
        send_earlier_replies(connection);
    if (connection->state != CONNECTION_OPEN)
        return false;
    bool can_go_on = connection->has_work && input_can_run(connection);
    connection_set_pending(connection, must_wait || can_go_on);
    if (connection->session.finished && !must_wait && !connection->writing &&
        !secure_is_in_handshake(connection))
        closing_linger(connection);
    return can_go_on;
}

static bool flush_kind(struct connections *all, bool subscribers)
{
    bool runnable = false;
    for (struct connection *connection = pending_at(all->pending.first), *next; connection;
         connection = next) {
        next = pending_at(connection->pending_link.next);
        if ((connection_type(connection) == CLIENT_PUBSUB) == subscribers)
            runnable |= flush(connection);
    }
    return runnable;
}

/* Subscribers are flushed last. Publishers can then send more in the meantime, so that the next
 * write to each subscriber carries more messages. */
bool connections_flush(struct connections *all)
{
    bool runnable = flush_kind(all, false);
    return flush_kind(all, true) || runnable || all->secure_queue.first;
}

/* The script that blocks the event loop may have been started during a walk of `pending`, so this
 * function iterates over its own array of connections. */
void connections_attend(struct connections *all, const struct connection *busy)
{
    struct pollfd *sockets = mem_alloc(all->count * sizeof *sockets);
    struct connection **others = mem_alloc(all->count * sizeof *others);
    size_t count = 0;
    CHAIN_EACH (connection, &all->open, struct connection, link) {
        sockets[count] = (struct pollfd){peer_descriptor(&connection->handle), POLLIN};
        others[count] = connection;
        count += connection != busy && connection->type != CLIENT_PRIMARY;
    }
    poll(sockets, count, 0);
    all->turn++;
    secure_serve_queue(all, busy);
    for (size_t i = 0; i < count; i++) {
        struct connection *connection = others[i];
        if (sockets[i].revents && connection->state == CONNECTION_OPEN)
            input_read_now(connection);
        secure_check_time(connection, uv_now(connection->handle.loop));
        if (connection->has_work && input_can_run(connection))
            input_run(connection, slice_of(""));
        if (connection->pending)
            flush(connection);
    }
    mem_free(sockets);
    mem_free(others);
}

/* The callbacks of struct session_owner */

static const char *own_address(struct session *session, char text[SESSION_ADDRESS_SIZE])
{
    return peer_address(&connection_of(session)->handle, true, text);
}

static void own_wake(struct session *session)
{
    struct connection *connection = connection_of(session);
    if (session->out.bytes.capacity < connection->usual_output)
        buffer_reserve(&session->out.bytes, connection->usual_output);
    connection_wake(connection);
}

static size_t own_unsent(struct session *session)
{
    return connection_unsent(connection_of(session));
}

/* Asks the kernel, because the event loop may not have seen the disconnection yet. */
static bool own_check_alive(struct session *session)
{
    struct connection *connection = connection_of(session);
    if (!session->finished && !peer_has_left(&connection->handle) &&
        !(connection->secure && secure_has_left(connection)))
        return true;
    connection_finish(connection);
    return false;
}

static void own_close(struct session *session)
{
    closing_defer(connection_of(session));
}

static void own_overflow(struct session *session)
{
    struct connection *connection = connection_of(session);
    report_overflow(connection);
    connection_finish(connection);
}

static const struct session_owner owner = {
    .confirms_handouts = true,
    .address = own_address,
    .wake = own_wake,
    .unsent = own_unsent,
    .check_alive = own_check_alive,
    .close = own_close,
    .overflow = own_overflow,
};

/* Accepting and sweeping */

static const char *reason_to_refuse(const struct connection *connection)
{
    const struct connections *all = connections_of(connection);
    if (all->count + all->settling_count > (size_t)all->config->maxclients)
        return "ERR max number of clients reached";
    if (engine_asks_for_login(all->engine))
        return NULL;
    if (all->config->protected_mode == CONFIG_SERVES_LOCAL && !peer_is_local(&connection->handle))
        return "DENIED listpackd is running in protected mode: it has no password, so it serves "
               "only clients on its own machine. Set requirepass, or set protected-mode to "
               "private or no.";
    if (all->config->protected_mode == CONFIG_SERVES_PRIVATE &&
        !peer_is_private(&connection->handle))
        return "DENIED listpackd is running in protected mode: it has no password, so it serves "
               "only loopback and private addresses. Set a password with requirepass or "
               "LISTPACKD_REQUIREPASS, or set protected-mode to no.";
    return NULL;
}

/* Sends an error and ends the connection. With TLS the error can only be sent after a handshake,
 * and at most MOST_REFUSED_HANDSHAKES connections beyond `maxclients` get one. */
static void refuse(struct connection *connection, const char *refusal)
{
    const struct connections *all = connections_of(connection);
    reply_error(&connection->session.out, "%s", refusal);
    connection_finish(connection);
    if (connection->secure) {
        if (all->count > (size_t)all->config->maxclients + MOST_REFUSED_HANDSHAKES)
            connection_close(connection);
        return;
    }
    output_send(connection);
    if (connection->state == CONNECTION_OPEN && !connection->writing)
        closing_linger(connection);
}

struct connection *connections_add(struct connections *all, uv_loop_t *loop, uv_handle_type type)
{
    struct connection *connection = mem_alloc_uncounted_zeroed(sizeof *connection);
    if (type == UV_TCP)
        uv_tcp_init(loop, &connection->tcp);
    else
        uv_pipe_init(loop, &connection->pipe, 0);
    connection->handle.data = all;
    session_init(&connection->session, all->engine, &owner);
    connection->session.id = ++all->last_id;
    connection->created_ms = connection->active_ms = uv_now(loop);
    chain_append(&all->open, &connection->link);
    all->count++;
    return connection;
}

void connections_accept(struct connections *all, uv_stream_t *listener, int socket, bool with_tls)
{
    struct connection *connection = connections_add(all, listener->loop, listener->type);
    int error = socket < 0                 ? uv_accept(listener, &connection->stream)
                : listener->type == UV_TCP ? uv_tcp_open(&connection->tcp, socket)
                                           : uv_pipe_open(&connection->pipe, socket);
    if (error && socket >= 0)
        close(socket);
    if (error || input_start(connection) < 0) {
        connection_close(connection);
        return;
    }
    peer_tune(&connection->handle, all->config->tcp_keepalive);
    if (with_tls)
        secure_accept(connection);

    const char *refusal = reason_to_refuse(connection);
    ++*(refusal ? &all->engine->stats.connections_rejected
                : &all->engine->stats.connections_received);
    log_write(LOG_VERBOSE, "Client %" PRIu64 " %s", connection->session.id,
              refusal ? "is refused" : "has connected");
    if (refusal)
        refuse(connection, refusal);
}

void connections_sweep(struct connections *all, uint64_t now)
{
    uint64_t timeout_ms = (uint64_t)all->config->timeout * 1000;
    closing_sweep(all, now);
    for (struct connection *connection = connection_at(all->open.first), *next; connection;
         connection = next) {
        next = connection_at(connection->link.next);
        enforce_output_limit(connection);
        /* A client that is slowly reading a large reply is not idle. */
        if (connection->writing && connection->writing->unsent != connection_unsent(connection)) {
            connection->writing->unsent = connection_unsent(connection);
            connection->active_ms = now;
        }
        if (timeout_ms > 0 && now - connection->active_ms > timeout_ms &&
            connection_type(connection) == CLIENT_NORMAL &&
            !session_is_waiting(&connection->session) && !connection->session.monitoring &&
            !connection->pending)
            connection_close(connection);
        else
            secure_check_time(connection, now);
    }
}

void connections_close_stalled(struct connections *all, uint64_t now)
{
    CHAIN_EACH (connection, &all->open, struct connection, link) {
        uint64_t patience = awaits_reply_to_write(connection) ? CONNECTION_SILENCE_MS : STALLED_MS;
        if (!connection->writing || connection->user || connection->must_close ||
            connection->session.is_spared || now - connection->active_ms <= patience)
            continue;
        log_write(LOG_WARNING,
                  "Closing client %" PRIu64 ": writes wait for the memory of replies that it does "
                  "not read",
                  connection->session.id);
        closing_defer(connection);
    }
}

size_t connections_buffers(const struct connections *connections)
{
    size_t bytes = 0;
    CHAIN_EACH (connection, &connections->open, const struct connection, link)
        bytes += connection_buffers(connection);
    return bytes;
}

size_t connections_undelivered(const struct connections *connections)
{
    size_t bytes = 0;
    CHAIN_EACH (connection, &connections->open, const struct connection, link)
        bytes += connection_unsent(connection);
    CHAIN_EACH (handouts, &connections->engine->handouts, const struct handouts, link)
        bytes += handouts->records.length;
    CHAIN_EACH (handouts, &connections->engine->returns, const struct handouts, link)
        bytes += handouts->records.length;
    return bytes;
}
