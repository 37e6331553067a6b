#include "tests/simulation/team/server.h"

#include "server/team/memory.h"

#include <assert.h>
#include <inttypes.h>
#include <stdio.h>

enum { TICK_MS = 100, FSYNC_MS = 1000, PING_MS = 10000, SHUTDOWN_TIMEOUT_MS = 10000 };

struct server servers[MOST_SERVERS];
static struct disk disks[MOST_SERVERS];

/* The stream */

void server_change_id(struct server *server, const char *id)
{
    server->former = server->stream;
    if (id)
        memcpy(server->stream.id, id, sizeof server->stream.id);
    else
        snprintf(server->stream.id, sizeof server->stream.id, "%040" PRIx64,
                 random_between(1, INT64_MAX));
    feeds_close_attached(server);
}

void server_keep_backlog(struct server *server)
{
    if (*server->stream.id)
        return;
    server_change_id(server, NULL);
    server->backlog_start = offset_of(server->stream.last);
    history_note_write(&server->team.history, server->stream.id, server->backlog_start);
    server->is_bookmark_due = true;
}

static void append_noise(struct server *server)
{
    if (!server->team.is_replica && *server->stream.id)
        server->stream.last = ledger_append(server->stream.last, RECORD_NOISE);
}

/* Roles */

static void lead(struct server *server)
{
    struct team *team = &server->team;
    uint64_t end = offset_of(server->stream.last);
    if (*server->stream.id) {
        history_end_stream(&team->history, server->stream.id, end, team->candidacy.is_in_sync);
        server_change_id(server, NULL);
    } else {
        team->history.last_write = (struct last_write){0};
    }
    server->writes.awaited = server->writes.asked = server->writes.confirmed = end;
    server->writes.told_of_waiting = false;
    team_lead(team, end, world.now);
}

static void follow(struct server *server, int primary)
{
    struct address address = address_of(primary);
    if (!server->team.is_replica)
        writes_review(server);
    server->writes.waiting_count = server->writes.news_count = server->writes.held_ms = 0;
    server->disk->primary = primary;
    uplink_reset(server);
    team_follow(&server->team, &address, world.now);
}

static void promote(struct server *server)
{
    if (!server->team.candidacy.is_in_sync && obeys(RULE_CANDIDACY) &&
        obeys(RULE_REFUSING_PROMOTION)) {
        trace(server->node, "refuses to be promoted");
        return;
    }
    trace(server->node, "is promoted at offset %" PRIu64, offset_of(server->stream.last));
    world.outcome.promotions++;
    uplink_announce_promotion(server);
    server->disk->primary = NOBODY;
    uplink_reset(server);
    server->uplink.lost_ms = 0;
    lead(server);
    server_save_memory(server);
}

/* The Sentinels stay connected, unlike after their own REPLICAOF. */
static void follow_successor(struct server *server)
{
    const struct address *successor = team_successor(&server->team);
    if (!successor || server->stop_by_ms || !obeys(RULE_SUCCESSION))
        return;
    trace(server->node, "follows its successor %s", name_of((int)successor->port));
    follow(server, (int)successor->port);
    server_save_memory(server);
}

/* What Sentinels ask */

static void close_sentinels(struct server *server, const struct socket *spared)
{
    for (size_t i = 0; i < MOST_CLIENTS; i++)
        if (server->sentinels[i] != spared)
            network_close(server->sentinels[i]);
}

/* Sentinel sends CLIENT KILL in the same transaction, whether or not REPLICAOF is refused. */
static void take_replicaof(struct server *server, const struct socket *socket, int primary)
{
    struct address address = address_of(primary);
    if (primary == NOBODY && server->team.is_replica) {
        promote(server);
    } else if (primary != NOBODY && team_is_stale_demotion(&server->team, &address, world.now)) {
        trace(server->node, "refuses to follow %s", name_of(primary));
    } else if (primary != server->disk->primary) {
        trace(server->node, "becomes a replica of %s", name_of(primary));
        follow(server, primary);
        server_save_memory(server);
    }
    close_sentinels(server, socket);
}

static struct info info_of(const struct server *server)
{
    const struct uplink *uplink = &server->uplink;
    struct info info = {server->disk->primary, uplink->state == UPLINK_UP,
                        .offset = offset_of(server->stream.last), .run_id = server->run_id};
    if (server->team.is_replica && !info.is_linked)
        info.link_down_ms = uplink->lost_ms ? (int64_t)since(uplink->lost_ms) / 1000 * 1000 : -1000;
    if (server->team.candidacy.is_in_sync || !obeys(RULE_CANDIDACY))
        info.priority = server->disk->priority;
    return info;
}

/* Makes the rules forget what they have just noted, if the run does without them. */
static void undo_hearing(struct sentinels *all, const struct greeting *greeting)
{
    for (struct sentinel *at = all->heard; at < all->heard + all->heard_count; at++) {
        if (at->last.sender.port != greeting->sender.port)
            continue;
        if (!obeys(RULE_PACING))
            at->paced_ms = world.now;
        if (!obeys(RULE_STEADINESS))
            at->steady_ms = MIN(at->steady_ms, world.now - 4000);
    }
    if (!obeys(RULE_PATIENCE) && all->naming == NAMING_PATIENT)
        all->naming = NAMING_AT_ONCE;
    if (!obeys(RULE_REPLACEMENT) && sentinels_name_another(all))
        all->own = all->primary;
}

static void take_greeting(struct server *server, struct socket *socket, struct hello hello)
{
    struct greeting greeting = {address_of(hello.sender), address_of(hello.primary),
                                .election_epoch = hello.election_epoch,
                                .primary_epoch = hello.primary_epoch};
    memcpy(greeting.sender_id, name_of(hello.sender), 2);
    team_hear(&server->team, &greeting, world.now);
    undo_hearing(&server->team.sentinels, &greeting);
    server_save_memory(server);
    append_noise(server);
    network_send(socket, (struct message){PUBLISHED});
    for (size_t i = 0; i < MOST_CLIENTS && server->sentinels[i]; i++)
        if (server->sentinels[i] != socket)
            network_send(server->sentinels[i], (struct message){RELAYED_GREETING, .hello = hello});
}

static void add_sentinel(struct server *server, struct socket *socket)
{
    size_t place = 0;
    while (place < MOST_CLIENTS - 1 && server->sentinels[place] &&
           server->sentinels[place]->is_open)
        place++;
    network_close(server->sentinels[place]);
    server->sentinels[place] = socket;
}

static void serve_sentinel(struct server *server, struct socket *socket,
                           const struct message *message)
{
    if (server->stop_by_ms && message->kind != CLOSED) {
        if (message->kind != REPLICAOF)
            network_send(socket, (struct message){SHUTTING_DOWN});
        return;
    }
    switch (message->kind) {
    case OPENED: add_sentinel(server, socket); break;
    case ASK_INFO: network_send(socket, (struct message){INFO, .info = info_of(server)}); break;
    case GREETING: take_greeting(server, socket, message->hello); break;
    case REPLICAOF: take_replicaof(server, socket, message->primary); break;
    default: assert(message->kind == CLOSED);
    }
}

/* The event loop */

void server_save_memory(struct server *server)
{
    server->disk->memory.length = 0;
    memory_write(&server->team, &server->disk->memory);
}

void server_write_aof(struct server *server)
{
    server->disk->written = (struct bookmark){server->stream, server->team.history.last_write};
    server->is_bookmark_due = false;
}

/* Sentinels get answers to PING until a replica could take over. */
static void wind_down(struct server *server)
{
    if (server->team.is_replica || roster_count_in_sync(&server->team.roster) > 0)
        close_sentinels(server, NULL);
    if (server->team.is_replica || feeds_have_everything(server) ||
        world.now >= server->stop_by_ms) {
        server_write_aof(server);
        server->disk->fsynced = server->disk->written;
        server_crash(server);
    }
}

void server_finish_turn(struct server *server)
{
    follow_successor(server);
    if (server->is_bookmark_due)
        server_write_aof(server);
    if (server->team.is_replica)
        uplink_review(server);
    writes_review(server);
    if (!server->team.is_replica && team_is_watched(&server->team))
        server_keep_backlog(server);
    if (!server->team.is_replica && *server->stream.id)
        writes_ask_for_acks(server);
    feeds_send(server);
    if (server->stop_by_ms)
        wind_down(server);
}

static void receive(struct socket *socket, const struct message *message)
{
    struct server *server = &servers[socket->node];
    if (message->kind == PING) {
        network_send(socket, (struct message){PONG, .is_error = server->team.has_lost_data});
        return;
    }
    if (socket == server->uplink.socket)
        uplink_receive(server, message);
    else if (socket->peer->node < world.servers)
        feeds_receive(server, socket, message);
    else
        serve_sentinel(server, socket, message);
    server_finish_turn(server);
}

static void tick(void *context)
{
    struct server *server = context;
    world_schedule(world.now + TICK_MS, tick, server);
    if (!server->is_running || is_stalled(server->node))
        return;
    if (since(server->saved_ms) >= FSYNC_MS) {
        server->disk->fsynced = server->disk->written;
        server->saved_ms = world.now;
        server_save_memory(server);
    }
    if (since(server->pinged_ms) >= PING_MS) {
        server->pinged_ms = world.now;
        append_noise(server);
    }
    server_finish_turn(server);
}

/* Starting and stopping */

void server_start(struct server *server)
{
    struct disk *disk = server->disk;
    struct team *team = &server->team;
    server_crash(server);
    trace(server->node, "starts at offset %" PRIu64 ", following %s",
          offset_of(disk->written.place.last), name_of(disk->primary));
    *server = (struct server){server->node, disk, true, .run_id = random_between(0, INT64_MAX),
                              .team.roster.on_change = writes_note_roster_change};
    team->mode = world.plan.is_asynchronous ? SYNC_NO : SYNC_AUTO;
    if (disk->primary != NOBODY)
        follow(server, disk->primary);
    server->stream = disk->written.place;
    server->backlog_start = offset_of(server->stream.last);
    if (*server->stream.id) {
        history_restart(&team->history, server->stream.id, server->backlog_start);
        if (*disk->written.last_write.id)
            team->history.last_write = disk->written.last_write;
        if (!team->is_replica)
            lead(server);
    }
    if (disk->memory.length > 0 && obeys(RULE_MEMORY)) {
        struct slice text = {disk->memory.data, disk->memory.length};
        bool is_sound = memory_read(team, text, world.now);
        assert(is_sound);
    }
    team_start(team,
               (struct team_start){ledger_has_writes(server->stream.last), obeys(RULE_LISTENING)},
               world.now);
    network.machines[server->node].is_listening = true;
    writes_review(server);
}

void server_stop(struct server *server)
{
    if (!server->is_running)
        return;
    server->stop_by_ms = world.now + SHUTDOWN_TIMEOUT_MS;
    network.machines[server->node].is_listening = false;
    server_finish_turn(server);
}

void server_crash(struct server *server)
{
    network_leave(server->node, network_close);
    team_free(&server->team);
    server->is_running = false;
}

void server_lose_power(struct server *server)
{
    network_leave(server->node, network_abort);
    server_crash(server);
    server->disk->written = server->disk->fsynced;
}

void server_wipe_disk(struct server *server)
{
    struct disk *disk = server->disk;
    disk->written = disk->fsynced = (struct bookmark){0};
    disk->memory.length = 0;
}

void servers_begin(void)
{
    for (int node = 0; node < world.servers; node++) {
        struct server *server = &servers[node];
        disks[node] = (struct disk){node == 0 ? NOBODY : 0, one_in(3) ? 50 : 100};
        if (node == 2 && one_in(6))
            disks[node].priority = 0;
        *server = (struct server){node, &disks[node]};
        network.machines[node].receive = receive;
        server_start(server);
        writes_begin(server);
        world_schedule(world.now + random_between(0, TICK_MS), tick, server);
    }
}

void servers_end(void)
{
    for (int node = 0; node < world.servers; node++) {
        team_free(&servers[node].team);
        buffer_free(&disks[node].memory);
    }
}
