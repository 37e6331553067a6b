#include "tests/simulation/team/faults.h"
#include "tests/simulation/team/server.h"
#include "tests/simulation/team/watcher.h"

enum {
    LOOK_EVERY_MS = 500,
    /* Long enough for every Sentinel to have seen the healthy team in INFO. */
    STAYS_HEALTHY_MS = 11000,
    /* Long enough for several elections to fail, each of which costs twice failover-timeout. */
    MOST_RECOVERY_MS = 400000,
};

/* Returns the primary that all Sentinels name with no failover under way, or else NOBODY. */
static int agreed_primary(void)
{
    int primary = watchers[world.servers].primary;
    for (int node = world.servers; node < world.nodes; node++)
        if (watchers[node].primary != primary || watchers[node].step != STEP_NONE)
            return NOBODY;
    return primary;
}

static bool is_healthy(void)
{
    int primary = agreed_primary();
    size_t candidates = 0;
    if (primary == NOBODY)
        return false;
    for (int node = 0; node < world.servers; node++) {
        const struct server *server = &servers[node];
        if (sentinels_count_present(&server->team.sentinels, world.now) < (size_t)world.sentinels)
            return false;
        if (node == primary)
            continue;
        if (server->disk->primary != primary || server->uplink.state != UPLINK_UP ||
            server->team.candidacy.is_in_sync != (server->disk->priority > 0))
            return false;
        candidates += server->team.candidacy.is_in_sync;
    }
    const struct team *team = &servers[primary].team;
    return !team->is_replica && team->doubt == DOUBT_NONE &&
           roster_count_in_sync(&team->roster) == candidates;
}

/* Runs until the team has been healthy for a while, and has acknowledged a write in that time. */
static void recover(void)
{
    uint64_t began_ms = world.now, unhealthy_ms = world.now;
    size_t acknowledged = world.outcome.acknowledged;
    while (since(unhealthy_ms) < STAYS_HEALTHY_MS || world.outcome.acknowledged == acknowledged) {
        if (since(began_ms) > MOST_RECOVERY_MS) {
            trace(NOBODY, "THE TEAM IS WEDGED");
            world.outcome.is_wedged = true;
            return;
        }
        world_run_for(LOOK_EVERY_MS);
        if (!is_healthy()) {
            unhealthy_ms = world.now;
            acknowledged = world.outcome.acknowledged;
        }
    }
    const struct record *data = servers[agreed_primary()].stream.last;
    world.outcome.lost = world.outcome.acknowledged - ledger_count_acknowledged(data, NULL);
    trace(NOBODY, "the team is healthy under %s, and has lost %zu of %zu acknowledged writes",
          name_of(agreed_primary()), world.outcome.lost, world.outcome.acknowledged);
}

static void check_waits(const struct fault *fault)
{
    for (int node = 0; node < world.servers; node++) {
        if (longest_wait_ms[node] > fault_allowed_wait_ms(fault, node)) {
            trace(node, "HAS HELD UP A WRITE FOR %d ms", (int)longest_wait_ms[node]);
            world.outcome.was_slow = true;
        }
    }
}

static void play_round(enum fault_kind kind)
{
    world_run_for(random_between(0, INFO_PERIOD_MS));
    int primary = agreed_primary();
    if (primary == NOBODY)
        return;
    struct fault first = fault_choose(kind, primary), second;
    uint64_t healed_ms = world.now + first.length_ms;
    memset(longest_wait_ms, 0, sizeof longest_wait_ms);
    fault_strike(&first);
    if (world.plan.has_two_faults) {
        world_run_for(random_between(0, first.length_ms + 2000));
        second = fault_choose(FAULT_ANY, primary);
        healed_ms = MAX(healed_ms, world.now + second.length_ms);
        fault_strike(&second);
    }
    world_run_for(healed_ms - world.now);
    recover();
    if (!world.plan.has_two_faults)
        check_waits(&first);
}

struct outcome simulate_team(struct plan plan)
{
    world_begin(plan);
    network_begin();
    servers_begin();
    watchers_begin();
    recover();
    if (one_in(3))
        play_round(one_in(2) ? FAULT_FORCED_FAILOVER : FAULT_ANY);
    if (!world.outcome.is_wedged)
        play_round(plan.fault);
    servers_end();
    network_end();
    ledger_clear();
    world_end();
    return world.outcome;
}
