#include "server/team/team.h"

enum {
    /* Replicas and Sentinels try to reconnect about once a second. A Sentinel that learns of a
     * failover in that second puts off its next greeting by two more. */
    LISTENS_MS = 1500,
    LISTENS_TO_SENTINEL_MS = 4000,
    YIELDS_MS = 60000,
    DEMOTES_AFTER_MS = 8000, /* How long Sentinel means to watch a stray primary before it acts. */
    DROP_AFTER_OVERDUE_MS = 2000,
    /* A Sentinel that no longer hears this server still sends one greeting at the usual pace. That
     * can come this long after a replica that was cut off at the same moment is overdue. */
    LAST_GREETING_MS = 1400,
    REFUSE_AFTER_MS = 10000,
};

/* Roles */

void team_start(struct team *team, struct team_start start, uint64_t now)
{
    team->started_ms = now;
    sentinels_keep_all(&team->sentinels, now);
    if (team->is_replica)
        return;
    bool has_position = *team->history.last_write.id, is_empty = !has_position && !start.has_keys;
    team->is_restarted = team_is_watched(team);
    team->is_new = is_empty && !team->is_restarted && start.may_be_in_team;
    team->yields_to = is_empty ? YIELDS_TO_ANY : has_position ? YIELDS_TO_NEWER : YIELDS_TO_NONE;
    if (team->is_restarted && !team->sentinels.is_named &&
        team->sentinels.naming != NAMING_PROMOTED)
        sentinels_await_name(&team->sentinels, NAMING_PATIENT, now);
}

void team_free(struct team *team)
{
    roster_clear(&team->roster);
}

static void forget_start(struct team *team)
{
    team->is_new = team->is_restarted = team->has_lost_data = false;
    team->yields_to = YIELDS_TO_NONE;
}

void team_follow(struct team *team, const struct address *primary, uint64_t now)
{
    const struct address *successor = team_successor(team);
    team->follows_successor = successor && address_equal(successor, primary);
    team->is_replica = true;
    team->candidacy = (struct candidacy){0};
    roster_clear(&team->roster);
    forget_start(team);
    sentinels_await_name(&team->sentinels, NAMING_NEVER, now);
    team->sentinels.followed = *primary;
    if (address_equal(primary, &team->sentinels.own))
        team->sentinels.own = (struct address){0};
}

void team_lead(struct team *team, uint64_t offset, uint64_t now)
{
    if (team->is_replica)
        sentinels_await_name(&team->sentinels, NAMING_PROMOTED, now);
    team->is_replica = team->follows_successor = false;
    team->candidacy = (struct candidacy){0};
    team->led_from = team->written = team->confirmed = offset;
}

bool team_is_stale_demotion(const struct team *team, const struct address *primary, uint64_t now)
{
    const struct sentinels *sentinels = &team->sentinels;
    return sentinels->naming == NAMING_PROMOTED && now - sentinels->naming_ms < DEMOTES_AFTER_MS &&
           address_equal(primary, &sentinels->predecessor);
}

static bool is_missing(const struct roster_entry *entry)
{
    return entry->is_in_sync && (!entry->is_linked || entry->overdue_ms);
}

/* Drops each missing replica for which `is_due` holds, or all of them if that is NULL. */
static void drop_missing(struct team *team,
                         bool (*is_due)(const struct team *, const struct roster_entry *, uint64_t),
                         uint64_t now)
{
    for (struct chain_link *place = team->roster.entries.first, *next; place; place = next) {
        struct roster_entry *entry = CONTAINER_OF(place, struct roster_entry, place);
        next = place->next;
        if (is_missing(entry) && (!is_due || is_due(team, entry, now)))
            roster_drop(&team->roster, entry);
    }
}

void team_overrule(struct team *team, uint64_t now)
{
    if (sentinels_name_another(&team->sentinels))
        sentinels_await_name(&team->sentinels, NAMING_PROMOTED, now);
    forget_start(team);
    drop_missing(team, NULL, now);
}

/* What Sentinels and replicas say */

void team_hear(struct team *team, const struct greeting *greeting, uint64_t now)
{
    /* If there has been a failover, a server without data may be the primary that it replaced. */
    bool started_empty = team->yields_to == YIELDS_TO_ANY && now - team->started_ms <= YIELDS_MS;
    if (started_empty && !team_is_watched(team) &&
        (greeting->primary_epoch > 0 || (team->is_new && greeting->election_epoch > 0))) {
        team->is_restarted = true;
        sentinels_await_name(&team->sentinels, NAMING_PATIENT, now);
    }
    sentinels_hear(&team->sentinels, greeting, now);
}

/* A replica that has long been away also has writes that this server does not know, so that alone
 * is no reason to give way. */
static bool yields_to(const struct team *team, const struct claim *claim, uint64_t now)
{
    ROSTER_EACH (entry, &team->roster)
        if (entry->is_in_sync && strcmp(entry->about.token, claim->token) == 0)
            return true;
    if (now - team->started_ms > YIELDS_MS && !team->has_lost_data)
        return false;
    return team->yields_to == YIELDS_TO_ANY ||
           (team->yields_to == YIELDS_TO_NEWER &&
            claim->last_write.offset > team->history.last_write.offset);
}

enum judgement team_judge(struct team *team, const char *id, const struct claim *claim,
                          uint64_t now)
{
    bool is_itself = *claim->token && strcmp(claim->token, team->candidacy.token) == 0;
    if (is_itself && !team->candidacy.has_followed)
        team->sentinels.own = team->sentinels.followed;
    struct last_write restated = claim->last_write;
    memcpy(restated.id, claim->stream, sizeof restated.id);
    if (history_includes(&team->history, id, &claim->last_write) ||
        (*claim->last_write.id && history_includes(&team->history, id, &restated)))
        return JUDGED_INCLUDED;
    if (!claim->is_heir || !*claim->token || !*claim->last_write.id || !yields_to(team, claim, now))
        return JUDGED_DIVERGENT;
    team->has_lost_data = true;
    return JUDGED_HEIR;
}

/* The review */

static bool may_drop(const struct team *team, const struct roster_entry *entry, uint64_t now)
{
    if (team->has_lost_data)
        return false;
    if (!team_is_synchronous(team) && !entry->is_linked && entry->link != 0)
        return true;
    if (!entry->overdue_ms || now - entry->overdue_ms < DROP_AFTER_OVERDUE_MS)
        return false;
    if (!team_is_synchronous(team))
        return true;
    if (!team_is_watched(team))
        return !entry->is_promoted;
    return sentinels_confirm(&team->sentinels, entry->overdue_ms + LAST_GREETING_MS, now);
}

static bool is_followed(const struct team *team)
{
    ROSTER_EACH (entry, &team->roster)
        if (entry->is_announced && !is_missing(entry))
            return true;
    return false;
}

static void end_doubts_of_start(struct team *team, uint64_t now)
{
    if (!team->is_new && !team->is_restarted)
        return;
    if (is_followed(team)) {
        team->is_new = team->is_restarted = false;
        if (team->sentinels.naming == NAMING_PATIENT)
            team->sentinels.naming = NAMING_AT_ONCE;
    }
    /* Even a greeting that names this server can come just before an election. */
    team->is_new &=
        now - team->started_ms < (team->has_met_sentinel ? LISTENS_TO_SENTINEL_MS : LISTENS_MS);
    team->is_restarted &=
        team->mode != SYNC_NO && !sentinels_confirm(&team->sentinels, team->started_ms, now);
}

static enum doubt find_doubt(const struct team *team)
{
    if (team->has_lost_data)
        return DOUBT_LOST_DATA;
    if (!team_is_synchronous(team))
        return team->is_new && team->mode != SYNC_NO ? DOUBT_NEW : DOUBT_NONE;
    if (sentinels_name_another(&team->sentinels))
        return DOUBT_REPLACED;
    enum doubt doubt = team->is_restarted ? DOUBT_RESTARTED : team->is_new ? DOUBT_NEW : DOUBT_NONE;
    ROSTER_EACH (entry, &team->roster) {
        if (entry->is_in_sync && entry->is_promoted && !team_is_watched(team))
            return DOUBT_REPLACED;
        if (is_missing(entry) && doubt == DOUBT_NONE)
            doubt = DOUBT_REPLICA;
    }
    return doubt;
}

static void set_doubt(struct team *team, enum doubt doubt, uint64_t now)
{
    if (team->doubt == DOUBT_NONE)
        team->doubted_ms = now;
    team->doubt = doubt;
    team->refuses_writes = doubt == DOUBT_REPLACED || doubt == DOUBT_LOST_DATA ||
                           (doubt != DOUBT_NONE && now - team->doubted_ms >= REFUSE_AFTER_MS);
}

static void advance_confirmed(struct team *team)
{
    uint64_t everywhere = team->written;
    if (team_is_synchronous(team)) {
        if (team->doubt != DOUBT_NONE && roster_count_in_sync(&team->roster) == 0)
            return;
        ROSTER_EACH (entry, &team->roster)
            everywhere = entry->is_in_sync ? MIN(everywhere, entry->acked) : everywhere;
    }
    team->confirmed = MAX(team->confirmed, everywhere);
    if (team->written > team->led_from)
        team->history.last_write.waiting_from = team_is_synchronous(team) ? team->confirmed + 1 : 0;
}

static void review_sentinels(struct team *team, bool is_in_touch, uint64_t now)
{
    size_t heard_elsewhere = 0;
    ROSTER_EACH (entry, &team->roster)
        heard_elsewhere = MAX(heard_elsewhere, entry->about.sentinels_heard);
    if (is_in_touch)
        sentinels_forget_silent(&team->sentinels, heard_elsewhere, now);
    else
        sentinels_keep_all(&team->sentinels, now);
}

void team_review(struct team *team, bool is_linked, uint64_t now)
{
    if (team->is_replica) {
        set_doubt(team, DOUBT_NONE, now);
    } else {
        roster_review(&team->roster, now);
        drop_missing(team, may_drop, now);
        end_doubts_of_start(team, now);
        set_doubt(team, find_doubt(team), now);
        advance_confirmed(team);
    }
    if (team_is_watched(team))
        review_sentinels(team, team->is_replica ? is_linked : team->doubt == DOUBT_NONE, now);
}
