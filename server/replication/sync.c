#include "server/replication/sync.h"

#include "server/system/log.h"

#include <inttypes.h>

enum { SAVE_EVERY_MS = 1000 };

#define BY_HAND " If it is the only primary, send it REPLICAOF NO ONE."

/* Clients that use Sentinel ask it for the primary again when they get -READONLY. */
static const struct {
    const char *name, *cause, *refusal;
} doubts[] = {
    [DOUBT_NONE] = {"none"},
    [DOUBT_NEW] = {"started-empty"},
    [DOUBT_RESTARTED] = {"restarted", "this server has restarted, and Sentinels were watching it",
                         "READONLY This server has restarted, and neither its replicas nor the "
                         "Sentinels have confirmed that it is still the primary." BY_HAND},
    [DOUBT_REPLICA] = {"replica-missing", "an in-sync replica does not answer",
                       "READONLY This server may have been replaced: an in-sync replica does not "
                       "answer, and too few Sentinels confirm the primary." BY_HAND},
    [DOUBT_REPLACED] = {"replaced", "another server has been made the primary",
                        "READONLY Another server has replaced this one as the primary." BY_HAND},
    [DOUBT_LOST_DATA] = {"lost-data",
                         "this server has lost data that a replica has, and waits for Sentinel to "
                         "promote that replica",
                         "READONLY This server has lost data, and gives way to its replica. To go "
                         "on without that data, send it REPLICAOF NO ONE."},
};

const char *sync_doubt_name(enum doubt doubt)
{
    return doubts[doubt].name;
}

static uint64_t now_ms(const struct sync *sync)
{
    return uv_now(sync->store->loop);
}

/* The stream */

static bool replies_wait_for_any(const struct sync *sync)
{
    return team_is_synchronous(&sync->team) && roster_count_in_sync(&sync->team.roster) > 0;
}

/* `news` and `token` may both be empty. */
static void append_getack(struct sync *sync, struct slice news, struct slice token)
{
    char digits[DECIMAL_SIZE];
    sync->told_of_waiting = replies_wait_for_any(sync);
    sync->asked_offset = sync->team.written;
    struct slice offset = sync->told_of_waiting
                              ? number_format_integer((int64_t)sync->team.confirmed, digits)
                              : slice_of("*");
    struct reply command = {0};
    reply_array(&command, news.length > 0 ? 5 : 3);
    reply_string(&command, "REPLCONF");
    reply_string(&command, "GETACK");
    reply_bulk(&command, offset.data, offset.length);
    if (news.length > 0) {
        reply_bulk(&command, news.data, news.length);
        reply_bulk(&command, token.data, token.length);
    }
    repl_backlog_append(sync->backlog, command.bytes.data, command.bytes.length);
    buffer_free(&command.bytes);
}

static void append_news(struct sync *sync)
{
    for (size_t i = 0; i < sync->news.count; i += 2)
        append_getack(sync, texts_at(&sync->news, i), texts_at(&sync->news, i + 1));
    texts_free(&sync->news);
}

bool sync_ask_for_acks(struct sync *sync, bool is_wanted)
{
    const struct role *role = &sync->store->engine->role;
    is_wanted |= replies_wait_for_any(sync)
                     ? role->awaited > MAX(sync->asked_offset, role->confirmed)
                     : sync->told_of_waiting;
    bool has_news = sync->news.count > 0;
    if (has_news) {
        /* A restart must know of every replica that has been told that it is in sync. */
        team_file_save(&sync->file, &sync->team);
        append_news(sync);
    } else if (is_wanted) {
        append_getack(sync, slice_of(""), slice_of(""));
    }
    return is_wanted || has_news;
}

static void on_roster_change(struct roster *roster, const struct roster_entry *entry,
                             enum roster_change change)
{
    static const char *const events[] = {
        [ROSTER_JOINED] = "is in sync, so replies wait for it",
        [ROSTER_RESIGNED] = "is no longer in sync: it cannot be promoted for now",
        [ROSTER_DIED] = "is no longer in sync: its address refuses connections",
        [ROSTER_DROPPED] = "is no longer in sync: it is silent or too far behind",
    };
    struct sync *sync = CONTAINER_OF(roster, struct sync, team.roster);
    bool is_synchronous = team_is_synchronous(&sync->team);
    /* Writes that the bookmark shows as waiting may now be confirmed. */
    aof_renew_bookmark(&sync->store->aof);
    if (is_synchronous)
        log_write(change == ROSTER_DROPPED ? LOG_WARNING : LOG_NOTICE, "Replica %s:%" PRId64 " %s",
                  entry->about.address.host, entry->about.address.port, events[change]);
    if (*entry->about.token &&
        (change == ROSTER_JOINED || (change == ROSTER_DROPPED && is_synchronous))) {
        texts_add(slice_of(change == ROSTER_JOINED ? "JOINED" : "DROPPED"), &sync->news);
        texts_add(slice_of(entry->about.token), &sync->news);
    }
}

/* Events */

void sync_hear(struct sync *sync, struct slice message)
{
    struct greeting greeting;
    if (sync->store->engine->starting || !greeting_parse(message, &greeting))
        return;
    if (!team_is_watched(&sync->team))
        log_write(LOG_NOTICE, "Sentinel watches this server");
    team_hear(&sync->team, &greeting, now_ms(sync));
    team_file_save(&sync->file, &sync->team);
}

void sync_follow(struct sync *sync, const struct address *primary)
{
    if (!sync->team.is_replica)
        sync_review(sync, false); /* The acknowledgements that have just arrived still count. */
    connections_turn_away(sync->connections);
    sync->store->engine->role.is_unready |= !sync->team.is_replica;
    team_follow(&sync->team, primary, now_ms(sync));
    team_file_save(&sync->file, &sync->team);
    texts_free(&sync->news);
}

void sync_lead(struct sync *sync)
{
    struct role *role = &sync->store->engine->role;
    role->written = role->awaited = role->confirmed = sync->asked_offset = sync->backlog->end;
    sync->told_of_waiting = false;
    team_lead(&sync->team, sync->backlog->end, now_ms(sync));
    team_file_save(&sync->file, &sync->team);
}

void sync_note_ack(struct sync *sync, uint64_t link, uint64_t offset)
{
    const struct role *role = &sync->store->engine->role;
    roster_note_ack(&sync->team.roster, link, offset, role->written, role->awaited, now_ms(sync));
}

void sync_note_unlinked(struct sync *sync, uint64_t link)
{
    const struct roster_entry *entry = roster_unlink(&sync->team.roster, link);
    /* A foreign replica can be promoted as soon as it has started again. */
    if (entry && entry->about.is_ours && !entry->is_promoted && team_is_synchronous(&sync->team) &&
        !sync->store->engine->stopped)
        inquests_open(&sync->inquests, entry);
}

/* The review */

size_t sync_count_waiting(const struct sync *sync)
{
    size_t count = 0;
    CHAIN_EACH (connection, &sync->connections->open, struct connection, link)
        count += session_awaits_replicas(&connection->session);
    return count;
}

static void report_doubt(const struct team *team, enum doubt before, bool was_refusing)
{
    const char *cause = doubts[team->doubt].cause;
    if (cause && (team->doubt != before || team->refuses_writes != was_refusing))
        log_write(LOG_WARNING, "Writes are %s, since %s", team->refuses_writes ? "refused" : "held",
                  cause);
    else if (!cause && doubts[before].cause && !team->is_replica)
        log_write(LOG_NOTICE, "Writes go on");
}

bool sync_review(struct sync *sync, bool is_linked)
{
    struct engine *engine = sync->store->engine;
    struct team *team = &sync->team;
    struct role *role = &engine->role;
    enum doubt before = team->doubt;
    bool was_refusing = team->refuses_writes, was_watched = team_is_watched(team);
    int64_t setting = sync->store->config->sync_replication;
    team->mode = setting == CONFIG_AUTO ? SYNC_AUTO : setting == CONFIG_YES ? SYNC_YES : SYNC_NO;
    team->written = role->written;
    if (team->is_new)
        CHAIN_EACH (connection, &sync->connections->open, struct connection, link)
            team->has_met_sentinel |= session_is_sentinel(&connection->session);
    inquests_conclude(&sync->inquests);
    team_review(team, is_linked, now_ms(sync));
    if (!engine->stopped)
        report_doubt(team, before, was_refusing);
    if (was_watched && !team_is_watched(team))
        log_write(LOG_NOTICE, "No Sentinel has watched this server for a minute");
    if (now_ms(sync) - sync->saved_ms >= SAVE_EVERY_MS) {
        team_file_save(&sync->file, team);
        sync->saved_ms = now_ms(sync);
    }

    /* A server that is demoted, or begins to refuse writes, will confirm none of those that wait.
     */
    bool gives_up = team->is_replica ? role->replies_wait : team->refuses_writes && !was_refusing;
    role->confirmed = team->confirmed;
    if (gives_up)
        connections_turn_away(sync->connections);
    if (role->replies_wait && !team_is_synchronous(team))
        aof_renew_bookmark(&sync->store->aof);
    role->replies_wait = !team->is_replica && team_is_synchronous(team);
    role->refusal = team->refuses_writes ? doubts[team->doubt].refusal : NULL;
    engine_update_expiry(engine);
    if (!team->is_replica)
        role->is_unready = team->is_restarted || team->doubt >= DOUBT_REPLACED;
    role->gives_way = team->has_lost_data;
    bool holds = team->doubt != DOUBT_NONE && !team->refuses_writes;
    if (holds == engine->pause.for_doubt)
        return false;
    pause_for_doubt(engine, holds);
    return !holds;
}

/* Starting and stopping */

void sync_init(struct sync *sync, struct store *store, struct connections *connections,
               struct repl_backlog *backlog)
{
    *sync = (struct sync){store,
                          connections,
                          backlog,
                          .team.roster.on_change = on_roster_change,
                          .file.store = store,
                          .inquests = {store->loop, &sync->team}};
}

void sync_start(struct sync *sync, bool has_config_file)
{
    team_file_load(&sync->file, &sync->team);
    bool has_keys = keyspace_count(&sync->store->engine->keyspace) > 0;
    const struct config *config = sync->store->config;
    bool may_be_in_team = has_config_file || config->sync_replication == CONFIG_YES ||
                          *config->masterauth || *config->replica_announce_ip;
    team_start(&sync->team, (struct team_start){has_keys, may_be_in_team}, now_ms(sync));
    sync_review(sync, false);
}

void sync_free(struct sync *sync)
{
    team_free(&sync->team);
    team_file_free(&sync->file);
    texts_free(&sync->news);
}
