#include "tests/simulation/team/server.h"

#include <assert.h>

enum { INQUEST_MS = 200 };

uint64_t longest_wait_ms[MOST_SERVERS];

/* Producers */

static bool takes_writes(const struct server *server)
{
    return server->team.doubt == DOUBT_NONE || !obeys(RULE_DOUBT) || !obeys(RULE_HOLDING);
}

static void run_write(struct server *server)
{
    struct writes *writes = &server->writes;
    struct record *record = ledger_append(server->stream.last, RECORD_WRITE);
    server->stream.last = record;
    if (*server->stream.id) {
        server->team.written = record->offset;
        history_note_write(&server->team.history, server->stream.id, record->offset);
    }
    server_write_aof(server);
    if (writes->replies_wait)
        writes->awaited = record->offset;
    if (writes->waiting_count < MOST_WAITING)
        writes->waiting[writes->waiting_count++] = (struct waiting_write){record, writes->held_ms};
    writes->held_ms = 0;
}

static void produce(void *context)
{
    struct server *server = context;
    world_schedule(world.now + random_between(1, world.write_gap_ms), produce, server);
    if (!server->is_running || server->team.is_replica || server->stop_by_ms ||
        is_stalled(server->node))
        return;
    if (!server->writes.held_ms)
        server->writes.held_ms = world.now;
    if (takes_writes(server))
        run_write(server);
    server_finish_turn(server);
}

void writes_begin(struct server *server)
{
    world_schedule(world.now, produce, server);
}

/* Replies */

static uint64_t find_confirmed(const struct server *server)
{
    const struct team *team = &server->team;
    uint64_t least = team->written, most = team->confirmed;
    if (!server->writes.replies_wait || !obeys(RULE_WAITING))
        return UINT64_MAX;
    ROSTER_EACH (entry, &team->roster) {
        least = entry->is_in_sync ? MIN(least, entry->acked) : least;
        most = entry->is_in_sync ? MAX(most, entry->acked) : most;
    }
    return !obeys(RULE_WAITING_FOR_ALL) ? most : !obeys(RULE_DOUBT) ? least : team->confirmed;
}

static void send_replies(struct server *server)
{
    struct writes *writes = &server->writes;
    uint64_t confirmed = find_confirmed(server);
    size_t sent = 0;
    for (; sent < writes->waiting_count; sent++) {
        const struct waiting_write *write = &writes->waiting[sent];
        if (write->record->offset > confirmed)
            break;
        write->record->is_acknowledged = true;
        longest_wait_ms[server->node] = MAX(longest_wait_ms[server->node], since(write->sent_ms));
    }
    world.outcome.acknowledged += sent;
    writes->waiting_count -= sent;
    if (sent > 0)
        memmove(writes->waiting, writes->waiting + sent,
                writes->waiting_count * sizeof *writes->waiting);
}

/* Inquests */

static bool finds_death(const struct server *server, int replica)
{
    const struct sentinels *sentinels = &server->team.sentinels;
    size_t reached = 0;
    for (const struct sentinel *at = sentinels->heard;
         at < sentinels->heard + sentinels->heard_count; at++)
        reached += sentinel_is_present(at, world.now) &&
                   !network_refuses(server->node, (int)at->last.sender.port, INQUEST_MS);
    bool is_cut_off = sentinels_count_present(sentinels, world.now) > 0 &&
                      sentinels_may_be_cut_off(sentinels, reached) && obeys(RULE_WITNESSES);
    return !obeys(RULE_PROBING) ||
           (network_refuses(server->node, replica, INQUEST_MS) && !is_cut_off);
}

void writes_note_unlinked(struct server *server, uint64_t link)
{
    const struct roster_entry *entry = roster_unlink(&server->team.roster, link);
    if (!entry || entry->is_promoted || !team_is_synchronous(&server->team) || server->stop_by_ms ||
        !finds_death(server, (int)entry->about.address.port))
        return;
    struct inquest *unused = server->writes.deaths;
    while (unused->link) {
        unused++;
        assert(unused < server->writes.deaths + MOST_INQUESTS);
    }
    *unused = (struct inquest){link, world.now + INQUEST_MS};
}

static void conclude_inquests(struct server *server)
{
    for (size_t i = 0; i < MOST_INQUESTS; i++) {
        struct inquest *inquest = &server->writes.deaths[i];
        if (inquest->link && world.now >= inquest->ends_ms) {
            roster_note_death(&server->team.roster, inquest->link);
            inquest->link = 0;
        }
    }
}

/* The review */

static void drop_without_confirmation(struct roster *roster)
{
    ROSTER_EACH (entry, roster) {
        if (entry->overdue_ms && since(entry->overdue_ms) >= 2000) {
            roster_drop(roster, entry);
            return;
        }
    }
}

static void review_team(struct server *server)
{
    static const char *const doubts[] = {
        [DOUBT_NONE] = "none",           [DOUBT_NEW] = "new",
        [DOUBT_RESTARTED] = "restarted", [DOUBT_REPLICA] = "a replica is missing",
        [DOUBT_REPLACED] = "replaced",   [DOUBT_LOST_DATA] = "lost data"};
    struct team *team = &server->team;
    enum doubt before = team->doubt;
    for (size_t i = 0; team->is_new && i < MOST_CLIENTS && server->sentinels[i]; i++)
        team->has_met_sentinel |= server->sentinels[i]->is_open;
    conclude_inquests(server);
    if (!obeys(RULE_CONFIRMATION))
        drop_without_confirmation(&team->roster);
    if (!obeys(RULE_MAJORITY))
        team->sentinels.count = MIN(team->sentinels.count, 1);
    team_review(team, server->uplink.state == UPLINK_UP, world.now);
    if (team->doubt != before)
        trace(server->node, "doubt: %s", doubts[team->doubt]);
}

void writes_review(struct server *server)
{
    struct team *team = &server->team;
    struct writes *writes = &server->writes;
    bool was_refusing = team->refuses_writes;
    review_team(server);
    writes->confirmed = team->confirmed;
    send_replies(server);
    if (team->refuses_writes && !was_refusing)
        writes->waiting_count = 0;
    server->is_bookmark_due |= writes->replies_wait && !team_is_synchronous(team);
    writes->replies_wait = !team->is_replica && team_is_synchronous(team);
    if (writes->held_ms && takes_writes(server) && !server->stop_by_ms) {
        run_write(server);
        writes_review(server);
    }
}

/* GETACK */

void writes_note_roster_change(struct roster *roster, const struct roster_entry *entry,
                               enum roster_change change)
{
    static const char *const events[] = {[ROSTER_JOINED] = "has joined",
                                         [ROSTER_RESIGNED] = "has resigned",
                                         [ROSTER_DIED] = "has died",
                                         [ROSTER_DROPPED] = "is dropped"};
    struct server *server = CONTAINER_OF(roster, struct server, team.roster);
    struct writes *writes = &server->writes;
    trace(server->node, "roster: %s %s", name_of((int)entry->about.address.port), events[change]);
    server->is_bookmark_due = true;
    if (change != ROSTER_JOINED &&
        (change != ROSTER_DROPPED || !team_is_synchronous(&server->team)))
        return;
    assert(writes->news_count < MOST_NEWS);
    struct record *news = &writes->news[writes->news_count++];
    news->has_joined = change == ROSTER_JOINED;
    memcpy(news->token, entry->about.token, sizeof news->token);
}

static bool replies_wait_for_any(const struct team *team)
{
    return team_is_synchronous(team) && roster_count_in_sync(&team->roster) > 0;
}

static void append_getack(struct server *server, const struct record *news)
{
    struct writes *writes = &server->writes;
    struct record *record = ledger_append(server->stream.last, RECORD_GETACK);
    server->stream.last = record;
    writes->told_of_waiting = replies_wait_for_any(&server->team);
    writes->asked = server->team.written;
    record->waiting_from = writes->told_of_waiting ? server->team.confirmed + 1 : 0;
    record->has_joined = news->has_joined;
    memcpy(record->token, news->token, sizeof record->token);
}

void writes_ask_for_acks(struct server *server)
{
    struct writes *writes = &server->writes;
    bool is_wanted = replies_wait_for_any(&server->team)
                         ? writes->awaited > MAX(writes->asked, writes->confirmed)
                         : writes->told_of_waiting;
    if (writes->news_count > 0)
        server_save_memory(server);
    else if (is_wanted)
        append_getack(server, &(struct record){0});
    for (size_t i = 0; i < writes->news_count; i++)
        append_getack(server, &writes->news[i]);
    writes->news_count = 0;
}
