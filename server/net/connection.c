#include "server/net/connection.h"

#include "core/base/mem.h"
#include "proto/parser.h"
#include "server/engine/session_end.h"
#include "server/net/delivery.h"
#include "server/net/input.h"
#include "server/net/output.h"
#include "server/net/peer.h"
#include "server/net/secure.h"
#include "server/system/log.h"

#include <inttypes.h>
#include <poll.h>
#include <unistd.h>

enum { LINGER_MS = 2000, MOST_LINGERING = 16, MOST_REFUSED_HANDSHAKES = 4, STALLED_MS = 3000 };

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

static void set_pending(struct connection *connection, bool pending)
{
    if (pending != connection->pending)
        (pending ? chain_append : chain_remove)(&connections_of(connection)->pending,
                                                &connection->pending_link);
    connection->pending = pending;
}

/* Closing */

static void on_closed(uv_handle_t *handle)
{
    struct connection *connection = (struct connection *)handle;
    if (connection->user)
        connection->user->on_closed(connection->user);
    if (connection->secure)
        secure_free(connection);
    input_drop(connection);
    session_free(&connection->session);
    mem_free(connection);
}

static void set_state(struct connection *connection, enum connection_state state)
{
    struct connections *all = connections_of(connection);
    bool was_open = connection->state == CONNECTION_OPEN;
    chain_remove(was_open ? &all->open : &all->lingering, &connection->link);
    --*(was_open ? &all->count : &all->lingering_count);
    connection->state = state;
    set_pending(connection, false);
}

/* Returns whether to send a TLS close_notify. It must not follow part of a reply, which would make
 * the truncated output look complete. */
static bool should_send_close_notify(const struct connection *connection)
{
    return connection->secure && !connection->writing && tls_can_send(&connection->secure->channel);
}

static void begin_settling(struct connection *connection, uint64_t patience_ms)
{
    struct connections *all = connections_of(connection);
    connection->state = CONNECTION_SETTLING;
    connection->settle_by_ms = uv_now(connection->handle.loop) + patience_ms;
    chain_append(&all->settling, &connection->link);
    all->settling_count++;
    uv_read_stop(&connection->stream);
    if (!connection->writing)
        peer_shut_down(&connection->handle);
}

void connection_close(struct connection *connection)
{
    if (connection->state >= CONNECTION_SETTLING)
        return;
    log_write(LOG_VERBOSE, "Client %" PRIu64 " is gone", connection->session.id);
    if (should_send_close_notify(connection)) { /* Best effort: sent only if the socket has room. */
        struct tls_channel *channel = &connection->secure->channel;
        tls_send_close_notify(channel);
        uv_try_write(&connection->stream,
                     &(uv_buf_t){channel->to_send.data, channel->to_send.length}, 1);
    }
    bool ends_gracefully = connection->state == CONNECTION_LINGERING || connection->input_ended;
    set_state(connection, CONNECTION_CLOSED);
    connection->session.finished = true;
    session_abandon(&connection->session);
    if (connection->session.handouts)
        delivery_check(connection, false);
    if (connection->session.handouts && !connection->session.engine->stopped)
        begin_settling(connection, ends_gracefully ? CONNECTION_SILENCE_MS : DELIVERY_GRACE_MS);
    else
        uv_close(&connection->handle, on_closed);
}

void connection_stop_settling(struct connection *connection)
{
    struct connections *all = connections_of(connection);
    if (connection->state != CONNECTION_SETTLING)
        return;
    chain_remove(&all->settling, &connection->link);
    all->settling_count--;
    connection->state = CONNECTION_CLOSED;
    if (connection->session.handouts)
        peer_reset_on_close(&connection->handle);
    uv_close(&connection->handle, on_closed);
    handouts_give_back(&connection->session);
}

void connection_fail(struct connection *connection)
{
    connection->is_gone = true;
    if (connection->state != CONNECTION_OPEN || connection->user || connection->session.finished ||
        secure_is_in_handshake(connection))
        connection_close(connection);
    else
        connection_wake(connection);
}

void connection_finish(struct connection *connection)
{
    connection->session.finished = true;
    session_abandon(&connection->session);
    connection_wake(connection);
}

/* Shuts down the sending side, and keeps the socket open until the client closes it or LINGER_MS
 * pass. If too many connections are lingering, closes the oldest. */
static void linger(struct connection *connection)
{
    struct connections *all = connections_of(connection);
    if (should_send_close_notify(connection)) {
        tls_send_close_notify(&connection->secure->channel);
        output_send_tls_bytes(connection);
        if (connection->writing || connection->state != CONNECTION_OPEN)
            return;
    }
    if (connection->input_ended || connection->is_gone || !peer_shut_down(&connection->handle)) {
        connection_close(connection);
        return;
    }
    set_state(connection, CONNECTION_LINGERING);
    connection->active_ms = uv_now(connection->handle.loop);
    chain_append(&all->lingering, &connection->link);
    if (++all->lingering_count > MOST_LINGERING)
        connection_close(connection_at(all->lingering.first));
}

/* Makes the next flush close the connection. Use it in place of connection_close() where the engine
 * may be in the middle of using the session. */
static void close_at_next_flush(struct connection *connection)
{
    connection->must_close = connection->session.finished = true;
    set_pending(connection, connection->state == CONNECTION_OPEN);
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
        close_at_next_flush(connection);
    else
        set_pending(connection, true);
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
    set_pending(connection, true);
    enforce_output_limit(connection);
}

void connections_resume(struct connections *all)
{
    all->turn++;
    secure_serve_queue(all, NULL);
    /* A command may close any connection, which would break an ordinary walk of the chain. So each
     * connection is moved from the front to the back, until the marker reaches the front. */
    struct chain_link marker;
    chain_append(&all->pending, &marker);
    while (all->pending.first != &marker) {
        struct connection *first = pending_at(all->pending.first);
        set_pending(first, false);
        set_pending(first, true);
        if (first->has_work && input_can_run(first))
            input_run(first, slice_of(""));
    }
    chain_remove(&all->pending, &marker);
}

/* Sending */

/* Sends the connection's replies if the AOF allows, and ends the connection if that is due. Returns
 * true if it has commands that can run. */
static bool flush(struct connection *connection)
{
    bool awaits_aof =
        !storage_has_stored(&connection->session.engine->storage, connection->session.awaited_unit);
    if (connection->must_close)
        connection_close(connection);
    else if (!awaits_aof && !connection->writing)
        output_send(connection);
    if (connection->state != CONNECTION_OPEN)
        return false;
    bool can_go_on = connection->has_work && input_can_run(connection);
    set_pending(connection, awaits_aof || can_go_on);
    if (connection->session.finished && !awaits_aof && !connection->writing &&
        !secure_is_in_handshake(connection))
        linger(connection);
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
    close_at_next_flush(connection_of(session));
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

/* Accepting, sweeping and closing all connections */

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
        linger(connection);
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
    struct connection *connection, *next;
    while ((connection = connection_at(all->lingering.first)) &&
           now - connection->active_ms > LINGER_MS)
        connection_close(connection);
    for (connection = connection_at(all->open.first); connection; connection = next) {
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
            now - connection->active_ms <= patience)
            continue;
        log_write(LOG_WARNING,
                  "Closing client %" PRIu64 ": writes wait for the memory of replies that it does "
                  "not read",
                  connection->session.id);
        close_at_next_flush(connection);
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
    return bytes;
}

static void close_chain(const struct chain *chain, enum client_type spared)
{
    for (struct connection *connection = connection_at(chain->first), *next; connection;
         connection = next) {
        next = connection_at(connection->link.next);
        if (connection->type != spared)
            connection_close(connection);
    }
}

void connections_close_all(struct connections *all, enum client_type spared)
{
    close_chain(&all->open, spared);
    close_chain(&all->lingering, spared);
    while (all->settling.first)
        connection_stop_settling(connection_at(all->settling.first));
    parser_free(all->spare_parser);
    all->spare_parser = NULL;
}
