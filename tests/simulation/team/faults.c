#include "tests/simulation/team/faults.h"

#include "tests/simulation/team/server.h"
#include "tests/simulation/team/watcher.h"

enum { MOST_DELAY_MS = 3000 };

static unsigned choose_sentinels(int count)
{
    unsigned chosen = 0;
    while (__builtin_popcount(chosen) < count)
        chosen |= 1U << (world.servers + random_below(world.sentinels));
    return chosen;
}

static int count_sentinels(enum fault_kind kind)
{
    int minority = 1 + random_below(world.sentinels / 2);
    switch (kind) {
    case FAULT_SPLIT:
    case FAULT_HALF_WATCHED: return minority;
    case FAULT_UNWATCHED: return world.sentinels - (one_in(2) ? minority : 0);
    case FAULT_SENTINELS_DOWN: return 1 + random_below(world.sentinels);
    case FAULT_FORCED_FAILOVER:
    case FAULT_TWO_FAILOVERS: return 1;
    default: return 0;
    }
}

/* Races are likeliest when a fault ends just as the Sentinels act on it. */
static uint64_t choose_length_ms(void)
{
    switch (random_below(8)) {
    case 0:
    case 1: return random_between(1, 2000);
    case 2:
    case 3:
    case 4: return world.down_after_ms + random_between(0, 3000);
    case 5: return random_between(1, 90000);
    default: return random_between(1, 25000);
    }
}

/* Two forced failovers within about three seconds can lose writes, and are left out: the old
 * primary may not have heard of the first. */
struct fault fault_choose(enum fault_kind kind, int primary)
{
    struct fault fault = {kind ? kind : 1 + (enum fault_kind)random_below(FAULT_TWO_FAILOVERS),
                          primary, primary};
    if (fault.kind == FAULT_LINK || one_in(3))
        fault.victim = (primary + 1 + random_below(world.servers - 1)) % world.servers;
    fault.length_ms =
        fault.kind == FAULT_TWO_FAILOVERS ? random_between(3500, 14000) : choose_length_ms();
    fault.sentinels = choose_sentinels(count_sentinels(fault.kind));
    fault.cut = one_in(3) ? CUT_SILENT : (enum cut)random_below(CUTS);
    return fault;
}

/* Partitions */

static bool takes_part(const struct fault *fault, int node)
{
    return fault->sentinels >> node & 1;
}

static bool separates(const struct fault *fault, int inside, int outside)
{
    bool is_victim = inside == fault->victim;
    switch (fault->kind) {
    case FAULT_ISOLATION:
    case FAULT_SPLIT:
        return (is_victim || takes_part(fault, inside)) && outside != fault->victim &&
               !takes_part(fault, outside);
    case FAULT_UNWATCHED:
    case FAULT_HALF_WATCHED: return is_victim && takes_part(fault, outside);
    case FAULT_LINK: return is_victim && outside == fault->primary;
    default: return false;
    }
}

static void change_paths(const struct fault *fault, int change)
{
    for (int inside = 0; inside < world.nodes; inside++) {
        for (int outside = 0; outside < world.nodes; outside++) {
            if (!separates(fault, inside, outside))
                continue;
            struct path *out = &network.paths[inside][outside];
            struct path *in = &network.paths[outside][inside];
            out->resets += fault->cut == CUT_RESETS ? change : 0;
            in->resets += fault->cut == CUT_RESETS ? change : 0;
            out->drops += fault->cut == CUT_SILENT || fault->cut == CUT_OUTBOUND ? change : 0;
            in->drops += fault->cut == CUT_SILENT || fault->cut == CUT_INBOUND ? change : 0;
        }
    }
}

/* Striking and healing */

static void for_its_sentinels(const struct fault *fault, void (*act)(struct watcher *watcher))
{
    for (int node = world.servers; node < world.nodes; node++)
        if (takes_part(fault, node))
            act(&watchers[node]);
}

/* Not while the first is under way. Its Sentinel could then take the epoch of the second for its
 * own result, and disagree with the others for ever, whatever the servers do. */
static void force_second_failover(void)
{
    for (int node = world.servers; node < world.nodes; node++)
        if (watchers[node].step != STEP_NONE)
            return;
    election_force(&watchers[world.servers + random_below(world.sentinels)]);
}

static void heal(void *context)
{
    const struct fault *fault = context;
    struct machine *machine = &network.machines[fault->victim];
    trace(NOBODY, "THE FAULT HEALS");
    machine->power_cuts -= fault->kind == FAULT_POWER_CUT || fault->kind == FAULT_NEW_MACHINE;
    if ((fault->kind <= FAULT_STOP || fault->kind == FAULT_NEW_MACHINE) && machine->power_cuts == 0)
        server_start(&servers[fault->victim]);
    else if (fault->kind == FAULT_DELAY)
        machine->delay_ms = 0;
    else if (fault->kind == FAULT_SENTINELS_DOWN)
        for_its_sentinels(fault, watcher_start);
    else if (fault->kind == FAULT_TWO_FAILOVERS)
        force_second_failover();
    change_paths(fault, -1);
}

static bool is_forced(const struct fault *fault)
{
    return fault->kind == FAULT_FORCED_FAILOVER || fault->kind == FAULT_TWO_FAILOVERS;
}

static void describe(const struct fault *fault)
{
    static const char *const kinds[] = {
        [FAULT_CRASH] = "crash",
        [FAULT_POWER_CUT] = "power cut",
        [FAULT_EMPTY_DISK] = "empty disk",
        [FAULT_STOP] = "clean stop",
        [FAULT_STALL] = "stall",
        [FAULT_DELAY] = "delay",
        [FAULT_ISOLATION] = "cut off from all",
        [FAULT_SPLIT] = "cut off together with some Sentinels",
        [FAULT_UNWATCHED] = "cut off from most Sentinels",
        [FAULT_HALF_WATCHED] = "cut off from a few Sentinels",
        [FAULT_LINK] = "cut off from its primary",
        [FAULT_SENTINELS_DOWN] = "Sentinels are down",
        [FAULT_FORCED_FAILOVER] = "SENTINEL FAILOVER",
        [FAULT_TWO_FAILOVERS] = "SENTINEL FAILOVER, and another at the end",
        [FAULT_NEW_MACHINE] = "the machine is replaced by an empty one",
    };
    static const char *const cuts[] = {[CUT_SILENT] = ", silently",
                                       [CUT_RESETS] = ", with resets",
                                       [CUT_INBOUND] = ", inbound only",
                                       [CUT_OUTBOUND] = ", outbound only"};
    bool is_cut = fault->kind >= FAULT_ISOLATION && fault->kind <= FAULT_LINK;
    bool has_victim = fault->kind != FAULT_SENTINELS_DOWN && !is_forced(fault);
    trace(has_victim ? fault->victim : NOBODY, "FAULT for %d ms: %s%s", (int)fault->length_ms,
          kinds[fault->kind], is_cut ? cuts[fault->cut] : "");
    for (int node = world.servers; node < world.nodes; node++)
        if (takes_part(fault, node))
            trace(node, "is among them");
}

/* With its first configuration, a primary may come back as its own replica's replica. */
static void wipe(struct server *server)
{
    bool is_silent = one_in(2);
    (is_silent ? server_lose_power : server_crash)(server);
    server_wipe_disk(server);
    if (one_in(2))
        server->disk->primary = server->node == 0 ? NOBODY : 0;
}

void fault_strike(struct fault *fault)
{
    struct server *server = &servers[fault->victim];
    struct machine *machine = &network.machines[fault->victim];
    describe(fault);
    world.outcome.faults++;
    world_schedule(world.now + fault->length_ms, heal, fault);
    switch (fault->kind) {
    case FAULT_CRASH: server_crash(server); break;
    case FAULT_POWER_CUT:
        server_lose_power(server);
        machine->power_cuts++;
        break;
    case FAULT_EMPTY_DISK: wipe(server); break;
    case FAULT_NEW_MACHINE:
        server_lose_power(server);
        server_wipe_disk(server);
        machine->power_cuts++;
        break;
    case FAULT_STOP: server_stop(server); break;
    case FAULT_STALL: machine->stalled_until_ms = world.now + fault->length_ms; break;
    case FAULT_DELAY: machine->delay_ms = random_between(100, MOST_DELAY_MS); break;
    case FAULT_SENTINELS_DOWN: for_its_sentinels(fault, watcher_crash); break;
    case FAULT_FORCED_FAILOVER:
    case FAULT_TWO_FAILOVERS: for_its_sentinels(fault, election_force); break;
    default: change_paths(fault, 1);
    }
}

uint64_t fault_allowed_wait_ms(const struct fault *fault, int server)
{
    enum { UNNOTICED_MS = 250, BRIEF_MS = 999, SILENCE_MS = 6000 };
    bool ends_process = fault->kind == FAULT_CRASH || fault->kind == FAULT_STOP;
    if (fault->kind == FAULT_SENTINELS_DOWN || fault->kind == FAULT_HALF_WATCHED)
        return UNNOTICED_MS;
    /* Nothing is promised of a server that may be replaced. */
    bool may_fail_over = fault->victim == fault->primary || is_forced(fault);
    if ((may_fail_over && server == fault->primary) || fault->kind == FAULT_TWO_FAILOVERS)
        return UINT64_MAX;
    /* A slow replica can make a write wait twice: before it runs, and for its reply. */
    if (fault->kind == FAULT_DELAY)
        return 2 * SILENCE_MS;
    return ends_process || may_fail_over ? BRIEF_MS : SILENCE_MS;
}
