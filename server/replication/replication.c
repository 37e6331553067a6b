#include "server/replication/replication.h"

#include "server/engine/room.h"
#include "server/engine/waiting/waiters.h"
#include "server/system/log.h"

#include <inttypes.h>
#include <stdlib.h>

enum {
    /* How long after a promotion or restart the replication backlog keeps extra bytes: see
     * awaits_replicas(). Sentinel takes ten seconds or more to demote an old primary. */
    AWAIT_REPLICAS_MS = 30000,
};

static uint64_t now_ms(const struct replication *replication)
{
    return uv_now(replication->store->loop);
}

uint64_t replication_offset(const struct replication *replication)
{
    return replication->backlog.end + replication->reader.text.out.bytes.length;
}

/* The journal */

static void on_unit(struct journal_reader *reader)
{
    struct replication *replication = CONTAINER_OF(reader, struct replication, reader);
    struct role *role = &replication->store->engine->role;
    uint64_t offset = replication_offset(replication);
    role->unfed_bytes += offset - MIN(offset, role->offset);
    role->offset = offset;
    if (replication->store->engine->journal.commands > 0) {
        role->written = offset;
        history_note_write(&replication->sync.team.history, replication->backlog.id, offset);
    }
}

/* Moves the pending writes from the journal reader to the replication backlog. */
static void move_pending_to_backlog(struct replication *replication)
{
    struct buffer *bytes = &replication->reader.text.out.bytes;
    repl_backlog_append(&replication->backlog, bytes->data, bytes->length);
    buffer_clear(bytes, replication->is_reading ? BUFFER_KEPT_FOR_STREAM : 0);
}

static void set_reading(struct replication *replication, bool reading)
{
    struct engine *engine = replication->store->engine;
    if (reading != replication->is_reading)
        (reading ? journal_add_reader : journal_remove_reader)(&engine->journal,
                                                               &replication->reader);
    replication->is_reading = reading;
    move_pending_to_backlog(replication);
    engine->role.offset = MIN(engine->role.offset, replication->backlog.end);
}

void replication_activate_backlog(struct replication *replication)
{
    struct repl_backlog *backlog = &replication->backlog;
    if (!backlog->is_kept) {
        /* Choose a new id: writes were not counted while the backlog was inactive, so no replica
         * may resume with the old one. */
        repl_backlog_reset(backlog, NULL, backlog->end);
        history_note_write(&replication->sync.team.history, backlog->id, backlog->end);
        backlog->is_kept = true;
        replication->pinged_ms = now_ms(replication);
        set_reading(replication, true);
    }
    replication->had_replica_ms = now_ms(replication);
    move_pending_to_backlog(replication);
}

/* Roles */

/* Continues the replication stream as a primary, with this server's own writes and a new id. */
static void continue_as_primary(struct replication *replication)
{
    struct repl_backlog *backlog = &replication->backlog;
    struct team *team = &replication->sync.team;
    move_pending_to_backlog(replication);
    if (backlog->is_kept) {
        history_end_stream(&team->history, backlog->id, backlog->end, team->candidacy.is_in_sync);
        repl_backlog_change_id(backlog, NULL);
    } else {
        team->history.last_write = (struct last_write){0};
    }
    sync_lead(&replication->sync);
    replication->had_replica_ms = replication->pinged_ms = now_ms(replication);
    set_reading(replication, backlog->is_kept);
    replication->store->engine->role.offset = backlog->end;
    replication->awaits_replicas_until_ms = now_ms(replication) + AWAIT_REPLICAS_MS;
}

static void update_replica_flags(struct replication *replication)
{
    const struct config *config = replication->store->config;
    struct role *role = &replication->store->engine->role;
    role->has_replicas = replicas_any_follows(&replication->replicas);
    role->lacks_replicas =
        config->min_replicas > 0 && config->min_replicas_max_lag > 0 &&
        replicas_count(&replication->replicas, -1, config->min_replicas_max_lag) <
            (size_t)config->min_replicas;
}

void replication_apply_settings(struct replication *replication, bool reconnect)
{
    struct engine *engine = replication->store->engine;
    struct link *link = &replication->link;
    const char *primary = replication->store->config->replicaof;
    struct slice host = {primary, strcspn(primary, " ")};
    int64_t port = strtoll(primary + host.length, NULL, 10);
    if (reconnect || !slice_equal(host, slice_of(link->primary.host)) ||
        port != link->primary.port) {
        if (!*primary)
            standing_announce_promotion(link);
        link_set_primary(link, host, port);
        if (*primary) {
            log_write(LOG_NOTICE, "This server is now a replica of %s:%" PRId64, link->primary.host,
                      port);
            sync_follow(&replication->sync, &link->primary);
        } else if (engine->role.is_replica) {
            log_write(LOG_NOTICE, "This server is now a primary");
            continue_as_primary(replication);
        }
    }
    engine->role.is_replica = *primary;
    engine_update_expiry(engine);
    link_note_staleness(link);
    update_replica_flags(replication);
}

void replication_finish_demotion(struct replication *replication)
{
    struct engine *engine = replication->store->engine;
    if (!engine->role.is_replica || !replication->is_reading)
        return;
    replication->link.follower.session.db =
        &engine->keyspace.dbs[MAX(replication->reader.text.db, 0)];
    set_reading(replication, false);
}

/* Restarts */

struct position replication_position(const struct replication *replication)
{
    const struct repl_backlog *backlog = &replication->backlog;
    struct position position = {0};
    if (!backlog->is_kept || replication->store->engine->loading)
        return position;
    memcpy(position.id, backlog->id, sizeof position.id);
    position.offset = replication_offset(replication);
    position.last_write = replication->sync.team.history.last_write;
    position.db = replication->is_reading ? MAX(replication->reader.text.db, 0)
                                          : replication->link.follower.session.db->index;
    return position;
}

/* A restarted primary continues under a new id. After a crash or a restore from backup, its
 * replicas may have writes that it has lost, and its next writes must not be mistaken for those. */
static void resume_at(struct replication *replication, const struct position *position)
{
    struct engine *engine = replication->store->engine;
    history_restart(&replication->sync.team.history, position->id, position->offset);
    if (*position->last_write.id)
        replication->sync.team.history.last_write = position->last_write;
    repl_backlog_reset(&replication->backlog, position->id, position->offset);
    replication->backlog.is_kept = true;
    replication->link.follower.session.db = &engine->keyspace.dbs[position->db];
    if (!engine->role.is_replica)
        continue_as_primary(replication);
}

void replication_resume(struct replication *replication, const struct position *position,
                        bool has_config_file)
{
    if (*position->id && position->db < replication->store->engine->keyspace.db_count)
        resume_at(replication, position);
    sync_start(&replication->sync, has_config_file);
}

/* The steps of the event loop */

void replication_before_aof(struct replication *replication)
{
    replication_finish_demotion(replication);
    if (replication->store->engine->role.is_replica)
        link_before_aof(&replication->link);
}

static void deactivate_backlog(struct replication *replication)
{
    struct repl_backlog *backlog = &replication->backlog;
    struct history *history = &replication->sync.team.history;
    set_reading(replication, false);
    history_end_stream(history, backlog->id, backlog->end, false);
    history->last_write = (struct last_write){0};
    repl_backlog_reset(backlog, NULL, backlog->end);
}

/* Appends a PING to the stream when one is due. Without replicas, frees the replication backlog
 * after repl-backlog-ttl. */
static void keep_stream_alive(struct replication *replication)
{
    static const char ping[] = "*1\r\n$4\r\nPING\r\n";
    const struct config *config = replication->store->config;
    uint64_t now = now_ms(replication);
    if (!replication->replicas.chain.first) {
        if (config->repl_backlog_ttl > 0 &&
            now - replication->had_replica_ms > (uint64_t)config->repl_backlog_ttl * 1000)
            deactivate_backlog(replication);
        return;
    }
    replication->had_replica_ms = now;
    /* During a pause the offset should not advance, or this server would get ahead of a replica
     * that is being promoted. So PINGs are sent only as often as repl-timeout requires. */
    bool is_paused = replication->store->engine->pause.level != PAUSE_NONE;
    int64_t period_ms = config->repl_ping_period * 1000;
    if (is_paused)
        period_ms = MAX(period_ms, config->repl_timeout * 1000 * 3 / 4);
    if (now - replication->pinged_ms >= (uint64_t)period_ms) {
        repl_backlog_append(&replication->backlog, ping, sizeof ping - 1);
        replication->pinged_ms = now;
    }
}

/* Returns whether the replication backlog should keep everything written since a recent promotion
 * or restart, for replicas that have yet to reconnect. The amount is capped by the output buffer
 * limit for replicas, as if they were connected but slow, and by the free memory. */
static bool awaits_replicas(const struct replication *replication)
{
    const struct repl_backlog *backlog = &replication->backlog;
    const struct output_limit *limit = &replication->store->config->output_limits[CLIENT_REPLICA];
    int64_t most = limit->soft ? limit->soft : limit->hard ? limit->hard : INT64_MAX;
    most = MIN(most, (int64_t)room_for(replication->store->engine, ROOM_FOR_QUEUED));
    return replication->is_reading && now_ms(replication) < replication->awaits_replicas_until_ms &&
           backlog->former_end >= (int64_t)backlog->start &&
           (int64_t)backlog->end - backlog->former_end <= most;
}

static void trim_backlog(struct replication *replication)
{
    struct repl_backlog *backlog = &replication->backlog;
    uint64_t kept = MIN(backlog->end, (uint64_t)replication->store->config->repl_backlog_size);
    uint64_t start = MIN(backlog->end - kept, replicas_least_offset(&replication->replicas));
    repl_backlog_trim(
        backlog, awaits_replicas(replication) ? MIN(start, (uint64_t)backlog->former_end) : start);
}

static uint64_t take_unfed_bytes(struct replication *replication)
{
    struct role *role = &replication->store->engine->role;
    uint64_t bytes = role->unfed_bytes;
    role->unfed_bytes = 0;
    return bytes;
}

void replication_feed_now(struct replication *replication)
{
    move_pending_to_backlog(replication);
    replicas_send_pending(&replication->replicas, take_unfed_bytes(replication));
    trim_backlog(replication);
}

int64_t replication_after_aof(struct replication *replication)
{
    struct store *store = replication->store;
    struct repl_backlog *backlog = &replication->backlog;
    struct replicas *replicas = &replication->replicas;
    bool is_replica = store->engine->role.is_replica;
    int64_t link_due_ms = is_replica ? link_after_aof(&replication->link) : REPLICAS_NO_TIMER;
    if (sync_review(&replication->sync, link_is_up(&replication->link)))
        link_due_ms = 0;
    /* A watched primary counts its writes, so that after a crash it can tell whether it lost any.
     */
    if (!is_replica && !store->engine->stopped && team_is_watched(&replication->sync.team))
        replication_activate_backlog(replication);
    store->replicates = backlog->is_kept;
    uint64_t new_bytes = take_unfed_bytes(replication);
    if (!backlog->is_kept && !replicas->chain.first) {
        store->engine->role.has_replicas = false;
        return link_due_ms;
    }
    move_pending_to_backlog(replication);
    bool is_paused = store->engine->pause.level != PAUSE_NONE, is_urgent = is_paused;
    if (replication->is_reading)
        is_urgent |= sync_ask_for_acks(&replication->sync, replication->wants_acks && !is_paused &&
                                                               replicas->chain.first);
    if (replication->is_reading && !store->engine->stopped)
        keep_stream_alive(replication);

    int64_t due_ms = replicas_feed(replicas, new_bytes, is_urgent);
    if (replicas->has_begun_full_sync) {
        replication->reader.text.db = -1;
        /* The replica will take the snapshot's offset for that of its last write. */
        aof_renew_bookmark(&store->aof);
    }
    trim_backlog(replication);
    update_replica_flags(replication);
    if (replicas->has_received_ack)
        waiters_serve_keyless(store->engine);
    replicas->has_received_ack = replicas->has_begun_full_sync = replication->wants_acks = false;
    return MIN(due_ms, link_due_ms);
}

void replication_init(struct replication *replication, struct store *store,
                      struct listeners *listeners, primary_setter *set_primary)
{
    *replication = (struct replication){
        store, set_primary, .replicas = {store, &replication->backlog, &replication->sync},
        .reader = {.on_unit = on_unit, .wants_messages = true}};
    repl_backlog_reset(&replication->backlog, NULL, 0);
    sync_init(&replication->sync, store, listeners->connections, &replication->backlog);
    link_init(&replication->link, store, listeners, &replication->backlog, &replication->sync.team);
}

void replication_free(struct replication *replication)
{
    link_free(&replication->link);
    sync_free(&replication->sync);
    repl_backlog_free(&replication->backlog);
    buffer_free(&replication->reader.text.out.bytes);
}
