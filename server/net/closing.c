#include "server/net/closing.h"

#include "core/base/mem.h"
#include "proto/parser.h"
#include "server/engine/session_end.h"
#include "server/engine/waiting/waiters.h"
#include "server/net/delivery.h"
#include "server/net/input.h"
#include "server/net/output.h"
#include "server/net/peer.h"
#include "server/net/secure.h"
#include "server/system/log.h"

#include <inttypes.h>

enum { LINGER_MS = 2000, MOST_LINGERING = 16 };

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
    connection_set_pending(connection, false);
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
    connection->patience_ms = patience_ms;
    connection->session.handouts->waiting_since_ms = uv_now(connection->handle.loop);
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

void closing_linger(struct connection *connection)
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

void closing_defer(struct connection *connection)
{
    connection->must_close = connection->session.finished = true;
    connection_set_pending(connection, connection->state == CONNECTION_OPEN);
}

void closing_sweep(struct connections *all, uint64_t now)
{
    struct connection *connection;
    while ((connection = connection_at(all->lingering.first)) &&
           now - connection->active_ms > LINGER_MS)
        connection_close(connection);
}

/* Held writes need nothing here, because they get -READONLY when released. But a held SCRIPT LOAD
 * would succeed, and its client would never learn that the new primary lacks the script. */
void connections_turn_away(struct connections *all)
{
    CHAIN_EACH (connection, &all->open, struct connection, link) {
        struct session *session = &connection->session;
        if (session_awaits_replicas(session)) {
            closing_defer(connection);
        } else if (session->waiter) {
            waiters_unblock(session, "UNBLOCKED force unblock from blocking operation, "
                                     "instance state changed (master -> replica?)");
            connection_finish(connection);
        } else if (session->is_held && session->last_command->row->flags & CMD_CHANGES_SCRIPTS) {
            reply_error(&session->out, "READONLY You can't write against a read only replica.");
            connection_finish(connection);
        }
    }
}

static void close_chain(const struct chain *chain, connection_filter *is_spared)
{
    for (struct connection *connection = connection_at(chain->first), *next; connection;
         connection = next) {
        next = connection_at(connection->link.next);
        if (!is_spared || !is_spared(connection))
            connection_close(connection);
    }
}

void connections_close_all(struct connections *all, connection_filter *is_spared)
{
    close_chain(&all->open, is_spared);
    close_chain(&all->lingering, is_spared);
    while (all->settling.first)
        connection_stop_settling(connection_at(all->settling.first));
    parser_free(all->spare_parser);
    all->spare_parser = NULL;
}
