#include "server/net/secure.h"

#include "core/base/mem.h"
#include "server/net/input.h"
#include "server/net/output.h"
#include "server/net/peer.h"
#include "server/system/clock.h"
#include "server/system/log.h"

#include <unistd.h>

enum {
    HANDSHAKE_RECORD = 22, /* The first byte that every TLS client sends. */
    /* The minimum and maximum time for the handshake queue in each event loop iteration. */
    LEAST_NS_PER_TURN = NS_PER_MS / 2,
    MOST_NS_PER_TURN = 20 * NS_PER_MS,
    MOST_READ_AHEAD = 256 << 10,
    /* The limit on unsent TLS protocol messages, for a peer that does not read. */
    MOST_UNSENT_TLS_BYTES = 256 << 10,
    WARNINGS_IN_A_ROW = 10,
    MS_PER_WARNING = 1000,
};

/* Contexts */

static bool load(struct tls_context **context, const struct config *config, enum tls_role role,
                 bool is_renewal, struct buffer *error)
{
    if (!(*context = tls_context_new(config, role, error)))
        return false;
    if (is_renewal)
        return tls_context_check_certificate(*context, error);
    struct buffer problem = {0};
    if (!tls_context_check_certificate(*context, &problem))
        log_write(LOG_WARNING, "Warning: peers may refuse TLS. %s", problem.data);
    buffer_free(&problem);
    return true;
}

bool secure_contexts_load(struct secure_contexts *contexts, const struct config *config,
                          bool is_renewal, struct buffer *error)
{
    *contexts = (struct secure_contexts){0};
    /* With neither a TLS port nor a primary, tls-replication needs no context yet, and the
     * certificate files may not have been configured. */
    bool may_follow = config->tls_replication && (config->tls_port || *config->replicaof);
    if ((!config->tls_port || load(&contexts->server, config, TLS_SERVER, is_renewal, error)) &&
        (!may_follow || load(&contexts->replica, config, TLS_REPLICA, is_renewal, error)))
        return true;
    secure_contexts_free(contexts);
    return false;
}

bool secure_contexts_prepare_link(struct secure_contexts *contexts, const struct config *config,
                                  struct buffer *error)
{
    return !config->tls_replication || contexts->replica ||
           load(&contexts->replica, config, TLS_REPLICA, false, error);
}

void secure_contexts_free(struct secure_contexts *contexts)
{
    tls_context_free(contexts->server);
    tls_context_free(contexts->replica);
    *contexts = (struct secure_contexts){0};
}

/* Setting up and closing a connection */

void secure_accept(struct connection *connection)
{
    connection->secure = mem_alloc_uncounted_zeroed(sizeof *connection->secure);
    connection->secure->connection = connection;
}

void secure_connect(struct connection *connection, const char *host)
{
    secure_accept(connection);
    tls_start(&connection->secure->channel, connections_of(connection)->tls->replica, host);
    secure_decrypt(connection, slice_of(""));
}

static void set_queued(struct secure *secure, bool is_queued)
{
    if (is_queued == secure->is_queued)
        return;
    struct chain *queue = &connections_of(secure->connection)->secure_queue;
    uint64_t now = uv_now(secure->connection->handle.loop);
    if (is_queued) {
        chain_append(queue, &secure->link);
        secure->queued_at_ms = now;
    } else {
        chain_remove(queue, &secure->link);
        secure->waited_ms += now - secure->queued_at_ms;
    }
    secure->is_queued = is_queued;
}

void secure_free(struct connection *connection)
{
    set_queued(connection->secure, false);
    tls_free(&connection->secure->channel);
    buffer_free(&connection->secure->unread);
    buffer_free(&connection->secure->marks);
    mem_free(connection->secure);
}

/* Closes a connection after a TLS failure. Any peer can cause such failures, so warnings in the
 * server log are rate-limited, and the excess is written at the verbose level. */
static void give_up(struct connection *connection, const char *problem)
{
    uint64_t now = uv_now(connection->handle.loop),
             *due = &connections_of(connection)->tls_warning_ms;
    if (connection->state != CONNECTION_OPEN)
        return;
    bool is_shown = *due < now + (uint64_t)WARNINGS_IN_A_ROW * MS_PER_WARNING;
    char address[SESSION_ADDRESS_SIZE];
    if (is_shown)
        *due = MAX(*due, now) + MS_PER_WARNING;
    log_write(is_shown ? LOG_WARNING : LOG_VERBOSE, "Closing the TLS connection from %s: %s",
              peer_address(&connection->handle, true, address), problem);
    connection->secure->channel.state = TLS_FAILED;
    connection->secure->channel.problem = NULL; /* The problem has been reported. */
    input_pause(connection, false);
    /* Lingering lets the peer read the alert that tells it why. */
    (connection->writing ? connection_close : connection_finish)(connection);
}

void secure_check_time(struct connection *connection, uint64_t now)
{
    if (secure_is_in_handshake(connection) && connection->type != CLIENT_PRIMARY &&
        !connection->secure->is_queued &&
        now - connection->created_ms > SECURE_HANDSHAKE_MS + connection->secure->waited_ms)
        give_up(connection, "its handshake has taken over 10 seconds");
}

/* Input */

void secure_decrypt(struct connection *connection, struct slice bytes)
{
    struct tls_channel *channel = &connection->secure->channel;
    bool was_in_handshake = channel->state == TLS_HANDSHAKING;
    tls_receive(channel, bytes);
    if (channel->to_send.length > MOST_UNSENT_TLS_BYTES) {
        channel->state = TLS_FAILED;
        channel->problem = "it asks for answers that it does not read";
    } else if (channel->to_send.length > 0) {
        output_send_tls_bytes(connection);
    }
    if (was_in_handshake && channel->state != TLS_HANDSHAKING)
        /* Send any output that was waiting for the handshake. */
        connection_wake(connection);
}

/* Passes decrypted input on to be run, and handles a failure or end of the TLS session. The text is
 * moved out of the channel first, because a command can read more into the channel through
 * secure_has_left(). */
static void pass_on(struct connection *connection)
{
    struct tls_channel *channel = &connection->secure->channel;
    struct buffer text = channel->received;
    channel->received = (struct buffer){0};
    if (channel->state == TLS_FAILED && channel->problem)
        give_up(connection, channel->problem);
    if (text.length > 0)
        input_take(connection, (struct slice){text.data, text.length});
    buffer_free(&text);
    if (channel->state == TLS_ENDED && !connection->input_ended && channel->received.length == 0)
        input_end(connection);
}

void secure_take(struct connection *connection, struct slice bytes)
{
    struct secure *secure = connection->secure;
    if (secure->channel.state != TLS_HANDSHAKING) {
        secure_decrypt(connection, bytes);
        pass_on(connection);
    } else if (bytes.length == 0) {
        connection_close(connection);
    } else if (!secure->channel.ssl && secure->unread.length == 0 &&
               bytes.data[0] != HANDSHAKE_RECORD) {
        give_up(connection, "it has sent plain text to the TLS port");
    } else {
        buffer_append(&secure->unread, bytes.data, bytes.length);
        input_pause(connection, true);
        set_queued(secure, true);
    }
}

static void continue_handshake(struct connection *connection)
{
    struct secure *secure = connection->secure;
    if (!secure->channel.ssl && peer_has_left(&connection->handle)) {
        connection_close(connection);
        return;
    }
    if (!secure->channel.ssl)
        tls_start(&secure->channel, connections_of(connection)->tls->server, NULL);
    input_pause(connection, false);
    secure_decrypt(connection, (struct slice){secure->unread.data, secure->unread.length});
    buffer_free(&secure->unread);
}

void secure_serve_queue(struct connections *all, const struct connection *busy)
{
    bool busy_was_queued = busy && busy->secure && busy->secure->is_queued;
    if (busy_was_queued)
        set_queued(busy->secure, false);
    int64_t start = all->secure_queue.first ? clock_read(CLOCK_MONOTONIC) : 0;
    int64_t share = MIN(MAX(all->busy_ns, LEAST_NS_PER_TURN), MOST_NS_PER_TURN);
    while (all->secure_queue.first && clock_read(CLOCK_MONOTONIC) - start < share) {
        struct secure *secure = CHAIN_ITEM(all->secure_queue.first, struct secure, link);
        set_queued(secure, false);
        if (secure->connection->state == CONNECTION_OPEN &&
            secure_is_in_handshake(secure->connection))
            continue_handshake(secure->connection);
        if (secure->connection->state == CONNECTION_OPEN)
            pass_on(secure->connection);
    }
    if (busy_was_queued)
        set_queued(busy->secure, true);
}

/* No command may run inside this function, so the connection is queued, and secure_serve_queue()
 * later passes on whatever was read. */
bool secure_has_left(struct connection *connection)
{
    struct tls_channel *channel = &connection->secure->channel;
    char bytes[16 << 10];
    for (ssize_t length;
         channel->state == TLS_OPEN && channel->received.length < MOST_READ_AHEAD &&
         (length = read(peer_descriptor(&connection->handle), bytes, sizeof bytes)) > 0;) {
        tls_receive(channel, (struct slice){bytes, (size_t)length});
        set_queued(connection->secure, true);
    }
    return channel->state != TLS_OPEN;
}
