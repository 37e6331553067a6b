#include "tests/simulation/team/server.h"

#include <assert.h>

enum {
    RETRY_MS = 1000,
    QUICK_RETRY_MS = 100,
    QUICK_ATTEMPTS = 50,
    SEND_EVERY_MS = 1000,
    WATCHED_SILENCE_MS = 4000,
};

static void send_up(struct server *server, struct message message)
{
    network_send(server->uplink.socket, message);
    server->uplink.sent_ms = world.now;
}

static void acknowledge(struct server *server)
{
    send_up(server, (struct message){ACK, .offset = offset_of(server->stream.last)});
}

static void disconnect(struct server *server)
{
    struct uplink *uplink = &server->uplink;
    if (uplink->state == UPLINK_UP)
        trace(server->node, "closes or loses its link");
    network_close(uplink->socket);
    uplink->socket = NULL;
    uplink->state = UPLINK_IDLE;
}

static void give_up(struct server *server)
{
    if (server->uplink.found_no_primary)
        server->uplink.lost_ms = world.now;
    server->uplink.found_no_primary = false;
    disconnect(server);
}

void uplink_reset(struct server *server)
{
    disconnect(server);
    server->uplink.retry_ms = server->uplink.attempts = 0;
}

void uplink_announce_promotion(struct server *server)
{
    if (server->uplink.state != UPLINK_UP)
        return;
    if (server->team.candidacy.is_in_sync)
        acknowledge(server);
    send_up(server, (struct message){PROMOTED});
}

static struct standing standing_of(const struct team *team)
{
    struct standing standing = {.sentinels_heard =
                                    sentinels_count_present(&team->sentinels, world.now)};
    memcpy(standing.token, team->candidacy.token, sizeof standing.token);
    return standing;
}

/* The handshake */

static void send_claim(struct server *server)
{
    const struct team *team = &server->team;
    struct claim claim = {team->history.last_write, .is_heir = team_is_heir(team)};
    memcpy(claim.stream, server->stream.id, sizeof claim.stream);
    server->uplink.told = standing_of(team);
    send_up(server, (struct message){CLAIM, .standing = server->uplink.told, .claim = claim});
}

static void take_judgement(struct server *server, const struct message *message)
{
    server->team.candidacy.upstream = message->upstream;
    server->uplink.judgement = message->judgement;
    server->uplink.found_no_primary =
        message->judgement == JUDGED_HEIR || message->upstream == UPSTREAM_REPLICA;
    if (message->is_watched)
        sentinels_hear_of(&server->team.sentinels);
    if (message->judgement != JUDGED_HEIR) {
        send_up(server, (struct message){PSYNC, .place = server->stream});
        return;
    }
    if (!server->team.candidacy.is_in_sync)
        trace(server->node, "is judged the heir");
    candidacy_presume_in_sync(&server->team.candidacy);
    give_up(server);
}

static void start_following(struct server *server, const char *how)
{
    trace(server->node, "follows %s after a %s sync", name_of(server->disk->primary), how);
    candidacy_note_link_up(&server->team.candidacy);
    server->uplink.state = UPLINK_UP;
    server->uplink.attempts = 0;
    acknowledge(server);
}

static void resume(struct server *server, const char *id)
{
    if (strcmp(id, server->stream.id) != 0) {
        history_end_stream(&server->team.history, server->stream.id, offset_of(server->stream.last),
                           false);
        server_change_id(server, id);
        candidacy_note_new_stream(&server->team.candidacy);
    }
    start_following(server, "partial");
}

static bool may_lose_writes(const struct server *server)
{
    const struct place *snapshot = &server->uplink.snapshot;
    const struct last_write *last = &server->team.history.last_write;
    if (strcmp(snapshot->id, last->id) == 0)
        return offset_of(snapshot->last) < last->offset;
    return server->uplink.judgement != JUDGED_INCLUDED &&
           strcmp(snapshot->id, server->stream.id) != 0;
}

static void load_snapshot(struct server *server)
{
    const struct place *snapshot = &server->uplink.snapshot;
    size_t dropped = ledger_count_acknowledged(server->stream.last, snapshot->last);
    bool rescues =
        obeys(RULE_RESCUE) && may_lose_writes(server) && ledger_has_writes(server->stream.last);
    if (dropped > 0 || rescues)
        trace(server->node, "drops %zu acknowledged writes, %s a rescue file", dropped,
              rescues ? "with" : "WITHOUT");
    world.outcome.rescues += rescues;
    world.outcome.unrescued += rescues ? 0 : dropped;

    feeds_close_attached(server);
    server->stream = *snapshot;
    server->former = (struct place){0};
    server->backlog_start = offset_of(snapshot->last);
    history_restart(&server->team.history, snapshot->id, server->backlog_start);
    server_write_aof(server);
    server->disk->fsynced = server->disk->written;
    start_following(server, "full");
}

/* The stream */

static void apply_up_to(struct server *server, struct record *record)
{
    struct team *team = &server->team;
    if (record == server->stream.last)
        return;
    /* A partial sync must never join two different histories. */
    assert(record && record->offset > offset_of(server->stream.last));
    apply_up_to(server, record->previous);
    server->stream.last = record;
    if (record->kind == RECORD_WRITE) {
        history_note_write(&team->history, server->stream.id, record->offset);
        server->is_bookmark_due = true;
    } else if (record->kind == RECORD_GETACK) {
        team->history.last_write.waiting_from = record->waiting_from;
        candidacy_note_token(&team->candidacy, slice_of(record->token), record->has_joined);
    }
}

void uplink_receive(struct server *server, const struct message *message)
{
    server->uplink.heard_ms = world.now;
    switch (message->kind) {
    case PONG: send_claim(server); break;
    case JUDGEMENT: take_judgement(server, message); break;
    case CONTINUE: resume(server, message->place.id); break;
    case FULLRESYNC:
        server->uplink.snapshot = message->place;
        server->uplink.state = UPLINK_FULL_SYNC;
        candidacy_resign(&server->team.candidacy);
        break;
    case SNAPSHOT: load_snapshot(server); break;
    case STREAM:
        apply_up_to(server, message->place.last);
        acknowledge(server);
        break;
    default: give_up(server);
    }
}

/* The review */

static void connect_or_time_out(struct server *server)
{
    struct uplink *uplink = &server->uplink;
    if (!uplink->socket && world.now >= uplink->retry_ms) {
        uplink->retry_ms =
            world.now + (++uplink->attempts < QUICK_ATTEMPTS ? QUICK_RETRY_MS : RETRY_MS);
        uplink->socket = network_connect(server->node, server->disk->primary);
        uplink->state = UPLINK_HANDSHAKE;
        uplink->heard_ms = uplink->answered_ms = world.now;
        send_up(server, (struct message){PING});
    }
    if (network_round_trip_ms(server->node, server->disk->primary) < WATCHED_SILENCE_MS ||
        !team_is_watched(&server->team) || !obeys(RULE_SILENCE_LIMIT))
        uplink->answered_ms = world.now;
    if (since(uplink->answered_ms) > WATCHED_SILENCE_MS) {
        network_abort(uplink->socket);
        give_up(server);
    } else if (since(uplink->heard_ms) > REPL_TIMEOUT_MS) {
        give_up(server);
    }
}

void uplink_review(struct server *server)
{
    struct uplink *uplink = &server->uplink;
    connect_or_time_out(server);
    bool is_eligible =
        server->disk->priority > 0 && uplink->state != UPLINK_FULL_SYNC && !server->stop_by_ms;
    (is_eligible ? candidacy_stand : candidacy_resign)(&server->team.candidacy);

    struct standing standing = standing_of(&server->team);
    if (uplink->state >= UPLINK_FULL_SYNC &&
        (strcmp(standing.token, uplink->told.token) != 0 ||
         standing.sentinels_heard != uplink->told.sentinels_heard)) {
        send_up(server, (struct message){STANDING, .standing = standing});
        uplink->told = standing;
        uplink->sent_ms = 0;
    }
    if (uplink->state != UPLINK_UP)
        return;
    uplink->lost_ms = world.now;
    if (since(uplink->sent_ms) >= SEND_EVERY_MS)
        acknowledge(server);
}
