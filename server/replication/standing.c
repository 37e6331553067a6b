#include "server/replication/standing.h"

#include "server/net/peer.h"

enum {
    /* Under Sentinel, a link whose machine does not answer is given up this soon. A primary that
     * comes back without its last writes then hears so from this replica before it takes new ones.
     */
    WATCHED_SILENCE_MS = 4000,
};

bool standing_can_take_over(const struct link *link)
{
    const struct engine *engine = link->store->engine;
    return !link->is_stuck && !engine->loading && !engine_disk_has_failed(engine);
}

void standing_limit_silence(const struct link *link)
{
    if (link->connection)
        peer_limit_silence(&link->connection->handle,
                           team_is_watched(link->follower.team) ? WATCHED_SILENCE_MS : 0);
}

void standing_report(struct link *link)
{
    struct follower_standing *standing = &link->follower.standing;
    const struct team *team = link->follower.team;
    size_t sentinels_heard = sentinels_count_present(&team->sentinels, uv_now(link->store->loop));
    if (sentinels_heard != standing->sentinels_heard)
        standing_limit_silence(link);
    standing->sentinels_heard = sentinels_heard;
    standing->priority = link->store->config->replica_priority;
    memcpy(standing->token, team->candidacy.token, sizeof standing->token);
    bool has_reported = follower_report(&link->follower);
    link_send(link, &link->follower.output);
    if (has_reported)
        link->sent_ms = 0; /* Acknowledge at once, which lets a new candidate join. */
}

static bool is_eligible(const struct link *link)
{
    const struct store *store = link->store;
    return store->config->replica_priority > 0 && standing_can_take_over(link) &&
           !link_is_in_full_sync(link) && store->aof.phase != AOF_OBSOLETE &&
           !store->engine->stopped;
}

bool standing_is_in_sync(const struct link *link)
{
    return link->follower.team->candidacy.is_in_sync && is_eligible(link);
}

void standing_review(struct link *link)
{
    struct candidacy *candidacy = &link->follower.team->candidacy;
    (is_eligible(link) ? candidacy_stand : candidacy_resign)(candidacy);
    if (link_is_up(link) && candidacy->upstream == UPSTREAM_FOREIGN)
        candidacy_presume_in_sync(candidacy);
    bool expects_token =
        candidacy->upstream == UPSTREAM_PRIMARY && link->store->config->replica_priority > 0;
    const struct team *team = link->follower.team;
    bool is_discovered = !team_is_watched(team) || link->follower.standing.sentinels_heard > 0;
    if (link_is_up(link) && (!expects_token || (candidacy->is_in_sync && is_discovered)))
        link->store->engine->role.is_unready = false;
    standing_report(link);
}

void standing_resign(struct link *link)
{
    candidacy_resign(&link->follower.team->candidacy);
    standing_report(link);
}

void standing_announce_promotion(struct link *link)
{
    follower_announce_promotion(&link->follower);
    link_send(link, &link->follower.output);
}
