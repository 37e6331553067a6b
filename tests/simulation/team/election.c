#include "tests/simulation/team/watcher.h"

enum {
    ASK_PERIOD_MS = 1000,
    OPINION_LASTS_MS = 5000,
    ELECTION_TIMEOUT_MS = 10000,
    REPOINT_TIMEOUT_MS = 10000,
    MOST_JITTER_MS = 999,
};

static bool is_majority(int count)
{
    return count > world.sentinels / 2;
}

static void go_to(struct watcher *watcher, enum failover_step step)
{
    watcher->step = step;
    watcher->step_ms = world.now;
}

static void give_up(struct watcher *watcher, const char *why)
{
    trace(watcher->node, "gives up the failover: %s", why);
    go_to(watcher, STEP_NONE);
    watcher->is_forced = false;
    watcher->chosen = NOBODY;
}

/* Votes */

/* A vote for another also puts off this watcher's own next attempt. */
static void vote(struct watcher *watcher, int leader, int64_t epoch)
{
    watcher->election_epoch = MAX(watcher->election_epoch, epoch);
    if (watcher->vote_epoch >= epoch || watcher->election_epoch > epoch)
        return;
    watcher->vote = leader;
    watcher->vote_epoch = epoch;
    if (leader != watcher->node)
        watcher->attempt_ms = world.now + random_between(0, MOST_JITTER_MS);
}

struct opinion election_answer(struct watcher *watcher, struct opinion question)
{
    struct opinion answer = {question.primary, NOBODY};
    if (question.primary != watcher->primary)
        return answer;
    answer.is_down = watcher->views[watcher->primary].is_down;
    if (question.leader != NOBODY) {
        vote(watcher, question.leader, question.epoch);
        answer.leader = watcher->vote;
        answer.epoch = watcher->vote_epoch;
    }
    return answer;
}

static void ask_others(struct watcher *watcher, bool at_once)
{
    struct opinion question = {watcher->primary, watcher->step ? watcher->node : NOBODY,
                               watcher->election_epoch};
    for (int node = world.servers; node < world.nodes; node++) {
        struct view *view = &watcher->views[node];
        if (since(view->opinion_ms) > OPINION_LASTS_MS)
            view->opinion = (struct opinion){.leader = NOBODY};
        if (watcher->views[watcher->primary].is_down && view->socket &&
            (at_once || since(view->opinion_ms) >= ASK_PERIOD_MS))
            watcher_ask(view, (struct message){ASK_IF_DOWN, .opinion = question});
    }
}

static bool is_elected(struct watcher *watcher)
{
    int votes[MOST_NODES] = {0}, favourite = watcher->node;
    for (int node = world.servers; node < world.nodes; node++) {
        const struct opinion *opinion = &watcher->views[node].opinion;
        if (opinion->leader != NOBODY && opinion->epoch == watcher->election_epoch &&
            ++votes[opinion->leader] > votes[favourite])
            favourite = opinion->leader;
    }
    vote(watcher, favourite, watcher->failover_epoch);
    bool has_own_vote =
        watcher->vote == watcher->node && watcher->vote_epoch == watcher->failover_epoch;
    return is_majority(votes[watcher->node] + has_own_vote);
}

/* The choice of a replica */

/* The role is not checked, so a "replica" that calls itself a primary can be chosen. */
static bool is_fit(const struct view *replica, const struct view *primary)
{
    uint64_t most_link_down_ms =
        10 * world.down_after_ms + (primary->is_down ? since(primary->down_ms) : 0);
    return !replica->is_down && replica->socket && replica->info.priority != 0 &&
           since(replica->alive_ms) <= 5 * PING_PERIOD_MS &&
           since(replica->info_ms) <=
               (primary->is_down ? 5 * PING_PERIOD_MS : 3 * INFO_PERIOD_MS) &&
           replica->info.link_down_ms <= (int64_t)most_link_down_ms;
}

static bool is_better(const struct info *one, const struct info *other)
{
    if (one->priority != other->priority)
        return one->priority < other->priority;
    return one->offset != other->offset ? one->offset > other->offset : one->run_id < other->run_id;
}

static int best_replica(const struct watcher *watcher)
{
    const struct view *views = watcher->views;
    int best = NOBODY;
    for (int node = 0; node < world.servers; node++)
        if (node != watcher->primary && is_fit(&views[node], &views[watcher->primary]) &&
            (best == NOBODY || is_better(&views[node].info, &views[best].info)))
            best = node;
    return best;
}

/* The steps of a failover */

static void begin(struct watcher *watcher)
{
    watcher->failover_epoch = ++watcher->election_epoch;
    watcher->attempt_ms = world.now + random_between(0, MOST_JITTER_MS);
    trace(watcher->node, "tries a failover in epoch %d", (int)watcher->failover_epoch);
    go_to(watcher, STEP_ELECTING);
}

void election_force(struct watcher *watcher)
{
    if (!watcher->is_running || watcher->step != STEP_NONE || best_replica(watcher) == NOBODY)
        return;
    begin(watcher);
    watcher->is_forced = true;
}

void election_note_info(struct watcher *watcher, int node)
{
    struct view *view = &watcher->views[node];
    if (watcher->step == STEP_AWAITING_PROMOTION && node == watcher->chosen &&
        view->info.primary == NOBODY) {
        trace(watcher->node, "names %s", name_of(node));
        watcher->primary_epoch = watcher->failover_epoch;
        go_to(watcher, STEP_REPOINTING);
        for (int other = 0; other < world.nodes; other++)
            watcher->views[other].greeted_ms = 0;
    }
    if (view->repointing == REPOINT_SENT && view->info.primary == watcher->chosen)
        view->repointing = REPOINT_SYNCING;
    if (view->repointing == REPOINT_SYNCING && view->info.is_linked)
        view->repointing = REPOINT_DONE;
}

/* With at most one other replica, parallel-syncs makes no difference. */
static void repoint_replicas(struct watcher *watcher)
{
    bool is_done = true;
    for (int node = 0; node < world.servers; node++) {
        struct view *view = &watcher->views[node];
        if (node == watcher->primary || node == watcher->chosen)
            continue;
        if (view->repointing == REPOINT_NONE && view->socket) {
            watcher_ask(view, (struct message){REPLICAOF, .primary = watcher->chosen});
            view->repointing = REPOINT_SENT;
            view->repointed_ms = world.now;
        }
        if (view->repointing == REPOINT_SENT && since(view->repointed_ms) > REPOINT_TIMEOUT_MS)
            view->repointing = REPOINT_DONE;
        is_done &= view->repointing == REPOINT_DONE || view->is_down;
    }
    if (!watcher->views[watcher->chosen].is_down &&
        (is_done || since(watcher->step_ms) > world.failover_timeout_ms))
        watcher_switch(watcher, watcher->chosen);
}

static void take_step(struct watcher *watcher)
{
    switch (watcher->step) {
    case STEP_NONE: break;
    case STEP_ELECTING:
        if (is_elected(watcher) || watcher->is_forced)
            go_to(watcher, STEP_CHOOSING);
        else if (since(watcher->attempt_ms) > ELECTION_TIMEOUT_MS)
            give_up(watcher, "not elected");
        break;
    case STEP_CHOOSING:
        watcher->chosen = best_replica(watcher);
        if (watcher->chosen == NOBODY)
            give_up(watcher, "no replica is fit");
        else
            go_to(watcher, STEP_PROMOTING);
        break;
    case STEP_PROMOTING:
    case STEP_AWAITING_PROMOTION:
        if (watcher->step == STEP_PROMOTING && watcher->views[watcher->chosen].socket) {
            trace(watcher->node, "promotes %s", name_of(watcher->chosen));
            watcher_ask(&watcher->views[watcher->chosen],
                        (struct message){REPLICAOF, .primary = NOBODY});
            go_to(watcher, STEP_AWAITING_PROMOTION);
        } else if (since(watcher->step_ms) > world.failover_timeout_ms) {
            give_up(watcher, "the replica has not become a primary");
        }
        break;
    case STEP_REPOINTING: repoint_replicas(watcher);
    }
}

void election_advance(struct watcher *watcher)
{
    int agreeing = 1;
    for (int node = world.servers; node < world.nodes; node++)
        agreeing += watcher->views[node].opinion.is_down;
    watcher->has_quorum = watcher->views[watcher->primary].is_down && is_majority(agreeing);
    if (watcher->has_quorum && watcher->step == STEP_NONE &&
        since(watcher->attempt_ms) >= 2 * world.failover_timeout_ms) {
        begin(watcher);
        ask_others(watcher, true);
    }
    take_step(watcher);
    ask_others(watcher, false);
}
