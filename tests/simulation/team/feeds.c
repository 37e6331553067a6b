#include "tests/simulation/team/server.h"

#include <assert.h>

static bool is_attached(const struct feed *feed)
{
    return feed->socket && feed->state != FEED_HANDSHAKE;
}

static void close_feed(struct server *server, struct feed *feed)
{
    network_close(feed->socket);
    if (feed->state != FEED_HANDSHAKE)
        writes_note_unlinked(server, feed->socket->number);
    feed->socket = NULL;
}

void feeds_close_attached(struct server *server)
{
    for (struct feed *feed = server->feeds; feed < server->feeds + MOST_FEEDS; feed++)
        if (is_attached(feed))
            close_feed(server, feed);
}

/* Returns the socket's feed. A new one replaces an unused one, or the one silent for longest. */
static struct feed *feed_of(struct server *server, struct socket *socket)
{
    struct feed *spare = server->feeds;
    for (struct feed *feed = server->feeds; feed < server->feeds + MOST_FEEDS; feed++) {
        if (feed->socket == socket)
            return feed;
        if (spare->socket && (!feed->socket || feed->heard_ms < spare->heard_ms))
            spare = feed;
    }
    if (spare->socket)
        close_feed(server, spare);
    *spare = (struct feed){socket, .about = {address_of(socket->peer->node), .is_ours = true}};
    return spare;
}

static void take_standing(struct server *server, struct feed *feed, const struct standing *standing)
{
    memcpy(feed->about.token, standing->token, sizeof standing->token);
    feed->about.sentinels_heard = obeys(RULE_HEARD_ELSEWHERE) ? standing->sentinels_heard : 0;
    roster_update(&server->team.roster, feed->socket->number, &feed->about);
}

static void take_claim(struct server *server, struct feed *feed, const struct message *message)
{
    struct claim claim = message->claim;
    take_standing(server, feed, &message->standing);
    memcpy(claim.token, feed->about.token, sizeof claim.token);
    claim.is_heir &= obeys(RULE_GIVING_WAY);
    struct message reply = {JUDGEMENT, .upstream = server->team.is_replica ? UPSTREAM_REPLICA
                                                                           : UPSTREAM_PRIMARY};
    reply.is_watched = !server->team.is_replica && team_is_watched(&server->team);
    reply.judgement = team_judge(&server->team, server->stream.id, &claim, world.now);
    network_send(feed->socket, reply);
}

static bool allows_partial_sync(const struct server *server, const struct place *theirs)
{
    uint64_t offset = offset_of(theirs->last), end = offset_of(server->stream.last);
    if (!*theirs->id || offset < server->backlog_start || offset > end ||
        end - offset > world.backlog_size)
        return false;
    return strcmp(theirs->id, server->stream.id) == 0 ||
           (strcmp(theirs->id, server->former.id) == 0 && offset <= offset_of(server->former.last));
}

static void take_psync(struct server *server, struct feed *feed, const struct place *theirs)
{
    struct team *team = &server->team;
    if (team->has_lost_data || (team->is_replica && server->uplink.state != UPLINK_UP)) {
        network_send(feed->socket, (struct message){NO_SYNC});
        return;
    }
    server_keep_backlog(server);
    bool is_partial = allows_partial_sync(server, theirs);
    feed->state = is_partial ? FEED_ONLINE : FEED_SNAPSHOT;
    feed->sent = offset_of(is_partial ? theirs->last : server->stream.last);
    server->is_bookmark_due |= !is_partial;
    feed->snapshot_due_ms = world.now + random_between(10, 3000);
    network_send(feed->socket,
                 (struct message){is_partial ? CONTINUE : FULLRESYNC, .place = server->stream});
    if (!team->is_replica)
        roster_link(&team->roster, feed->socket->number, &feed->about);
}

static void take_ack(struct server *server, struct feed *feed, uint64_t offset)
{
    feed->acked = offset;
    roster_note_ack(&server->team.roster, feed->socket->number, offset, server->team.written,
                    server->writes.awaited, world.now);
}

void feeds_receive(struct server *server, struct socket *socket, const struct message *message)
{
    struct feed *feed = feed_of(server, socket);
    feed->heard_ms = world.now;
    switch (message->kind) {
    case CLOSED: close_feed(server, feed); break;
    case CLAIM: take_claim(server, feed, message); break;
    case PSYNC: take_psync(server, feed, &message->place); break;
    case STANDING: take_standing(server, feed, &message->standing); break;
    case ACK: take_ack(server, feed, message->offset); break;
    case PROMOTED: roster_note_promotion(&server->team.roster, socket->number); break;
    default: assert(message->kind == OPENED);
    }
}

void feeds_send(struct server *server)
{
    for (struct feed *feed = server->feeds; feed < server->feeds + MOST_FEEDS; feed++) {
        if (!is_attached(feed))
            continue;
        if (feed->state == FEED_SNAPSHOT && world.now >= feed->snapshot_due_ms) {
            network_send(feed->socket, (struct message){SNAPSHOT});
            feed->state = FEED_ONLINE;
        }
        if (feed->state == FEED_ONLINE && feed->sent < offset_of(server->stream.last)) {
            network_send(feed->socket, (struct message){STREAM, .place = server->stream});
            feed->sent = offset_of(server->stream.last);
        }
        if (since(feed->heard_ms) > REPL_TIMEOUT_MS)
            close_feed(server, feed);
    }
}

/* A stop waits for a replica that could take over to join the in-sync replicas. */
static bool has_yet_to_join(const struct server *server, const struct feed *feed)
{
    return servers[feed->socket->peer->node].disk->priority > 0 &&
           !roster_is_announced(&server->team.roster, feed->socket->number);
}

bool feeds_have_everything(const struct server *server)
{
    for (const struct feed *feed = server->feeds; feed < server->feeds + MOST_FEEDS; feed++)
        if (is_attached(feed) &&
            (feed->acked < offset_of(server->stream.last) || has_yet_to_join(server, feed)))
            return false;
    return true;
}
