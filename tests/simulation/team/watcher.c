#include "tests/simulation/team/watcher.h"

enum {
    MOST_UNANSWERED = 100,
    LEAST_LINK_AGE_MS = 15000,
    STRAY_PRIMARY_MS = 4 * GREETING_PERIOD_MS,
};

struct watcher watchers[MOST_NODES];

static void reset_view(struct view *view, int its_primary)
{
    uint64_t now = world.now;
    network_close(view->socket);
    *view = (struct view){.suspected_ms = now,
                          .pong_ms = now,
                          .alive_ms = now,
                          .greeted_ms = now,
                          .info = {its_primary, .priority = 100},
                          .role_ms = now,
                          .primary_ms = now,
                          .opinion.leader = NOBODY};
}

void watcher_switch(struct watcher *watcher, int primary)
{
    /* The view of the primary keeps its timers when it is given another address. */
    struct view before = watcher->views[watcher->primary];
    for (int node = 0; node < world.servers; node++)
        reset_view(&watcher->views[node], node == primary ? NOBODY : primary);
    watcher->views[primary].greeted_ms = before.greeted_ms;
    watcher->views[primary].info_ms = before.info_ms;
    if (primary != watcher->primary)
        trace(watcher->node, "switches to %s", name_of(primary));
    watcher->primary = primary;
    watcher->step = STEP_NONE;
    watcher->vote = watcher->chosen = NOBODY;
    watcher->has_quorum = watcher->is_forced = false;
    watcher->attempt_ms = 0;
}

/* Returns the primary that it gives to clients and names in greetings. */
static int watcher_names(const struct watcher *watcher)
{
    return watcher->step == STEP_REPOINTING ? watcher->chosen : watcher->primary;
}

/* Asking */

void watcher_ask(struct view *view, struct message message)
{
    network_send(view->socket, message);
    view->unanswered += message.kind != REPLICAOF;
}

static void ping(struct view *view)
{
    watcher_ask(view, (struct message){PING});
    view->pinged_ms = world.now;
    view->suspected_ms = view->suspected_ms ? view->suspected_ms : world.now;
}

static void reconnect(struct watcher *watcher, int node)
{
    struct view *view = &watcher->views[node];
    if (view->socket || since(view->connected_ms) < PING_PERIOD_MS)
        return;
    view->socket = network_connect(watcher->node, node);
    view->connected_ms = world.now;
    view->unanswered = 0;
    ping(view);
}

/* INFO and greetings are timed from the last reply, so each tick repeats an unanswered one. */
static void ask_what_is_due(struct watcher *watcher, int node)
{
    struct view *view = &watcher->views[node];
    if (!view->socket || view->unanswered >= MOST_UNANSWERED)
        return;
    bool is_urgent = node != watcher->primary &&
                     (watcher->has_quorum || view->info.link_down_ms || watcher->step != STEP_NONE);
    if (node < world.servers && since(view->info_ms) > (is_urgent ? 1000 : INFO_PERIOD_MS))
        watcher_ask(view, (struct message){ASK_INFO});
    if (since(view->pong_ms) > PING_PERIOD_MS && since(view->pinged_ms) > PING_PERIOD_MS / 2)
        ping(view);
    if (since(view->greeted_ms) > GREETING_PERIOD_MS)
        watcher_ask(
            view,
            (struct message){GREETING, .hello = {watcher->node, watcher_names(watcher),
                                                 watcher->election_epoch, watcher->primary_epoch}});
}

static void judge_health(struct watcher *watcher, int node)
{
    struct view *view = &watcher->views[node];
    uint64_t silent_ms = view->suspected_ms ? since(view->suspected_ms)
                         : view->socket     ? 0
                                            : since(view->alive_ms);
    if (view->socket && since(view->connected_ms) > LEAST_LINK_AGE_MS &&
        MIN(silent_ms, since(view->pong_ms)) > world.down_after_ms / 2) {
        network_close(view->socket);
        view->socket = NULL;
    }
    bool denies_role = node == watcher->primary && view->info.primary != NOBODY &&
                       since(view->role_ms) > world.down_after_ms + 2 * INFO_PERIOD_MS;
    bool is_down = silent_ms > world.down_after_ms || denies_role;
    if (is_down != view->is_down && node < world.servers)
        trace(watcher->node, "sees %s %s", name_of(node), is_down ? "down" : "up");
    if (is_down && !view->is_down)
        view->down_ms = world.now;
    view->is_down = is_down;
}

/* The period varies, which keeps watchers from all asking for votes at once. */
static void tick(void *context)
{
    struct watcher *watcher = context;
    world_schedule(world.now + 1000 / random_between(10, 19), tick, watcher);
    if (!watcher->is_running)
        return;
    for (int node = 0; node < world.nodes; node++) {
        if (node == watcher->node)
            continue;
        reconnect(watcher, node);
        ask_what_is_due(watcher, node);
        judge_health(watcher, node);
    }
    election_advance(watcher);
}

/* Hearing */

static void correct_if_astray(struct watcher *watcher, int node)
{
    struct view *view = &watcher->views[node];
    const struct view *primary = &watcher->views[watcher->primary];
    bool leads = view->info.primary == NOBODY;
    uint64_t patience_ms = leads ? STRAY_PRIMARY_MS : world.failover_timeout_ms;
    bool is_primary_sound = primary->info.primary == NOBODY && !primary->is_down &&
                            since(primary->info_ms) < 2 * INFO_PERIOD_MS;
    if (view->info.primary != watcher->primary && !(leads && node == watcher->chosen) &&
        is_primary_sound && since(view->down_ms) > patience_ms &&
        since(leads ? view->role_ms : view->primary_ms) > patience_ms)
        watcher_ask(view, (struct message){REPLICAOF, .primary = watcher->primary});
}

static void take_info(struct watcher *watcher, int node, struct info info)
{
    struct view *view = &watcher->views[node];
    if ((info.primary == NOBODY) != (view->info.primary == NOBODY))
        view->role_ms = world.now;
    if (info.primary != view->info.primary)
        view->primary_ms = world.now;
    /* A primary's INFO lacks these fields, so the old values stay. */
    if (info.primary == NOBODY) {
        info.priority = view->info.priority;
        info.offset = view->info.offset;
    }
    view->info = info;
    view->info_ms = world.now;
    if (node == watcher->primary)
        return;
    election_note_info(watcher, node);
    correct_if_astray(watcher, node);
}

static void take_greeting(struct watcher *watcher, struct hello hello)
{
    watcher->election_epoch = MAX(watcher->election_epoch, hello.election_epoch);
    if (hello.primary_epoch <= watcher->primary_epoch)
        return;
    watcher->primary_epoch = hello.primary_epoch;
    if (hello.primary != watcher->primary)
        watcher_switch(watcher, hello.primary);
}

static void take_reply(struct watcher *watcher, int node, const struct message *message)
{
    struct view *view = &watcher->views[node];
    view->unanswered--;
    if (message->kind == PONG) {
        view->pong_ms = world.now;
        view->alive_ms = message->is_error ? view->alive_ms : world.now;
        view->suspected_ms = message->is_error ? view->suspected_ms : 0;
    } else if (message->kind == INFO) {
        take_info(watcher, node, message->info);
    } else if (message->kind == PUBLISHED) {
        view->greeted_ms = world.now;
    } else if (message->kind == OPINION) {
        view->opinion.is_down = message->opinion.is_down;
        view->opinion_ms = world.now;
        if (message->opinion.leader != NOBODY)
            view->opinion = message->opinion;
    }
}

static void receive(struct socket *socket, const struct message *message)
{
    struct watcher *watcher = &watchers[socket->node];
    struct view *view = &watcher->views[socket->peer->node];
    switch (message->kind) {
    case OPENED: break;
    case CLOSED: view->socket = view->socket == socket ? NULL : view->socket; break;
    case PING: network_send(socket, (struct message){PONG}); break;
    case GREETING:
        network_send(socket, (struct message){PUBLISHED});
        take_greeting(watcher, message->hello);
        break;
    case RELAYED_GREETING: take_greeting(watcher, message->hello); break;
    case ASK_IF_DOWN:
        network_send(socket, (struct message){
                                 OPINION, .opinion = election_answer(watcher, message->opinion)});
        break;
    default: take_reply(watcher, socket->peer->node, message);
    }
}

/* Starting and stopping */

void watcher_start(struct watcher *watcher)
{
    for (int node = 0; node < world.nodes; node++)
        reset_view(&watcher->views[node], NOBODY);
    watcher_switch(watcher, watcher_names(watcher));
    watcher->is_running = network.machines[watcher->node].is_listening = true;
}

void watcher_crash(struct watcher *watcher)
{
    network_leave(watcher->node, network_close);
    watcher->is_running = false;
}

static void start_ticking(void *watcher)
{
    watcher_start(watcher);
    tick(watcher);
}

void watchers_begin(void)
{
    for (int node = world.servers; node < world.nodes; node++) {
        watchers[node] = (struct watcher){node};
        network.machines[node].receive = receive;
        world_schedule(world.now + random_between(0, GREETING_PERIOD_MS), start_ticking,
                       &watchers[node]);
    }
}
