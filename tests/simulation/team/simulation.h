/* A seeded simulation of a team: two or three servers that obey the real rules of server/team/,
 * under three or five model Sentinels. Producers write to every server that takes writes.
 *
 * A run has one or two *rounds*. In each, a fault strikes the healthy team and heals, and the team
 * must become healthy again. So a second round meets a team that may have had a failover. */
#ifndef TESTS_SIMULATION_TEAM_SIMULATION_H
#define TESTS_SIMULATION_TEAM_SIMULATION_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum fault_kind {
    FAULT_ANY,
    FAULT_CRASH,
    FAULT_POWER_CUT, /* Loses up to a second of the AOF, and closes no connection. */
    FAULT_EMPTY_DISK,
    FAULT_STOP,
    FAULT_STALL,
    FAULT_DELAY,
    FAULT_ISOLATION,      /* One server is cut off from everything. */
    FAULT_SPLIT,          /* The same, but a minority of the Sentinels is on its side. */
    FAULT_UNWATCHED,      /* One server is cut off from most or all of the Sentinels. */
    FAULT_HALF_WATCHED,   /* The same, from a minority of them. */
    FAULT_LINK,           /* A replica is cut off from its primary. */
    FAULT_SENTINELS_DOWN, /* Some or all of them. */
    FAULT_FORCED_FAILOVER,
    FAULT_TWO_FAILOVERS, /* Both forced, a few seconds apart. */
    /* An empty disk in a machine that has been silent. FAULT_ANY leaves it out, since it can lose
     * writes: Sentinels that are slow to reconnect greet the server after it has stopped listening
     * for them. */
    FAULT_NEW_MACHINE,
};

/* The rules that a run can do without. The model's servers then skip a call or lie in one. */
enum rule {
    RULE_NONE,
    RULE_WAITING,
    RULE_WAITING_FOR_ALL,
    RULE_CANDIDACY,
    RULE_REFUSING_PROMOTION,
    RULE_CONFIRMATION,
    RULE_MAJORITY,
    RULE_PACING,
    RULE_STEADINESS,
    RULE_HEARD_ELSEWHERE,
    RULE_PROBING,
    RULE_WITNESSES,
    RULE_DOUBT,
    RULE_HOLDING,
    RULE_REPLACEMENT,
    RULE_SUCCESSION,
    RULE_MEMORY,
    RULE_LISTENING,
    RULE_PATIENCE,
    RULE_GIVING_WAY,
    RULE_SILENCE_LIMIT,
    RULE_RESCUE,
    RULES,
};

struct plan {
    uint64_t seed;
    enum fault_kind fault; /* That of the last round. */
    enum rule without;
    bool has_two_faults; /* Each round has a second fault, which overlaps the first. */
    bool is_asynchronous;
    bool prints_trace;
};

struct outcome {
    size_t faults, acknowledged, promotions, rescues;
    size_t lost;      /* Acknowledged writes that the Sentinels' primary lacks in the end. */
    size_t unrescued; /* Acknowledged writes that a full sync has dropped without a rescue file. */
    bool is_wedged;   /* The team has not become healthy again. */
    bool was_slow;    /* A fault has held up a write for longer than is promised for its kind. */
};

struct outcome simulate_team(struct plan plan);

#endif
