#include "server/net/delivery.h"

#include "server/net/peer.h"
#include "server/net/secure.h"
#include "server/system/log.h"

#include <inttypes.h>

enum { CHECK_EVERY_MS = 2000, SETTLE_EVERY_MS = 5, TLS_RECORD_BYTES = 16 << 10 };

/* TLS. A client can read only whole records, so a mark relates the end of each to the output. */

struct mark {
    uint64_t in_output, on_wire;
};

void delivery_encrypt(struct connection *connection, struct slice text, uint64_t position)
{
    struct secure *secure = connection->secure;
    if (!connection->session.handouts) {
        tls_send(&secure->channel, text);
        return;
    }
    for (size_t done = 0; done < text.length;) {
        size_t length = MIN(text.length - done, TLS_RECORD_BYTES);
        tls_send(&secure->channel, (struct slice){text.data + done, length});
        if (!tls_can_send(&secure->channel))
            return;
        done += length;
        struct mark mark = {position + done, secure->channel.encrypted_bytes};
        buffer_append(&secure->marks, &mark, sizeof mark);
    }
}

/* Drops the marks within the first `on_wire` bytes. Returns the last one's place in the output, or
 * 0 if there is none. */
static uint64_t pass_marks(struct buffer *marks, uint64_t on_wire)
{
    struct mark *all = (struct mark *)(void *)marks->data;
    size_t count = marks->length / sizeof *all, passed = 0;
    while (passed < count && all[passed].on_wire <= on_wire)
        passed++;
    if (passed == 0)
        return 0;
    uint64_t in_output = all[passed - 1].in_output;
    marks->length -= passed * sizeof *all;
    memmove(all, all + passed, marks->length);
    if (marks->length == 0)
        buffer_free(marks);
    return in_output;
}

/* Checking */

static struct peer_receipt confirm(struct connection *connection, bool expects_more)
{
    struct peer_receipt receipt;
    if (!peer_get_receipt(&connection->handle, &receipt))
        receipt = (struct peer_receipt){
            connection->bytes_written, connection->is_gone || connection->state != CONNECTION_OPEN};
    uint64_t received = connection->secure
                            ? pass_marks(&connection->secure->marks, receipt.acknowledged)
                            : receipt.acknowledged;
    handouts_confirm(&connection->session, received, expects_more);
    return receipt;
}

void delivery_check(struct connection *connection, bool expects_more)
{
    struct session *session = &connection->session;
    struct peer_receipt receipt = confirm(connection, expects_more);
    struct handouts *handouts = session->handouts;
    uint64_t now = uv_now(connection->handle.loop);
    if (!handouts)
        return;
    handouts->checked_size = handouts->records.length;
    handouts->checked_ms = now;
    if (!receipt.is_awaited && connection->state != CONNECTION_SETTLING)
        handouts->waiting_since_ms = 0;
    else if (handouts->waiting_since_ms == 0 || receipt.acknowledged > handouts->acknowledged)
        handouts->waiting_since_ms = now;
    handouts->acknowledged = receipt.acknowledged;
    connection->is_gone |= receipt.is_broken;
    if (receipt.is_broken)
        handouts_give_back(session);
}

static struct connection *connection_with(const struct chain_link *link)
{
    return link ? connection_of(CONTAINER_OF(link, struct handouts, link)->session) : NULL;
}

static void close_for_good(struct connection *connection)
{
    connection_close(connection);
    connection_stop_settling(connection);
}

static void attend(struct connection *connection, uint64_t now)
{
    struct handouts *handouts = connection->session.handouts;
    bool is_settling = connection->state == CONNECTION_SETTLING;
    if (handouts->checked_ms == 0)
        handouts->checked_ms = now;
    /* All connections are due on the same tick, so that the jobs of one machine go back together.
     */
    if (!is_settling && handouts->records.length < DELIVERY_CHECK_FROM &&
        now / CHECK_EVERY_MS == handouts->checked_ms / CHECK_EVERY_MS)
        return;
    delivery_check(connection, false);
    handouts = connection->session.handouts;
    uint64_t waited = handouts && handouts->waiting_since_ms ? now - handouts->waiting_since_ms : 0;
    if (is_settling && (!handouts || waited >= connection->patience_ms)) {
        connection_stop_settling(connection);
    } else if (waited >= CONNECTION_SILENCE_MS) {
        log_write(LOG_WARNING,
                  "Closing client %" PRIu64 ": it has not acknowledged a popped job for 30 seconds",
                  connection->session.id);
        close_for_good(connection);
    }
}

void deliveries_tick(struct connections *all, uint64_t now)
{
    for (struct connection *connection = connection_with(all->engine->handouts.first), *next;
         connection; connection = next) {
        next = connection_with(connection->session.handouts->link.next);
        if (connection->state != CONNECTION_CLOSED)
            attend(connection, now);
    }
}

static void settle(struct connection *connection, bool is_last_try)
{
    struct session *session = &connection->session;
    if (session_may_reply(session))
        connection_send(connection);
    if (session->handouts && connection->state != CONNECTION_CLOSED)
        delivery_check(connection, false);
    if (connection->state == CONNECTION_SETTLING ? !session->handouts || is_last_try
                                                 : session->handouts && is_last_try)
        close_for_good(connection);
}

void deliveries_settle(struct connections *all)
{
    const struct chain *chain = &all->engine->handouts;
    for (int waited = 0; chain->first && waited <= DELIVERY_GRACE_MS; waited += SETTLE_EVERY_MS) {
        for (struct connection *connection = connection_with(chain->first), *next; connection;
             connection = next) {
            next = connection_with(connection->session.handouts->link.next);
            settle(connection, waited == DELIVERY_GRACE_MS);
        }
        if (chain->first)
            uv_sleep(SETTLE_EVERY_MS);
    }
}
