/* What all parts of the simulation share: the plan, the clock and chance. Servers and Sentinels are
 * *nodes*, which are numbered in that order. */
#ifndef TESTS_SIMULATION_TEAM_WORLD_H
#define TESTS_SIMULATION_TEAM_WORLD_H

#include "server/team/address.h"
#include "tests/simulation/team/simulation.h"

enum { MOST_SERVERS = 3, MOST_SENTINELS = 5, MOST_NODES = MOST_SERVERS + MOST_SENTINELS };
enum { NOBODY = -1 };

extern struct world {
    struct plan plan;
    struct outcome outcome;
    uint64_t now;
    int servers, sentinels, nodes;
    uint64_t down_after_ms, failover_timeout_ms;
    uint64_t write_gap_ms; /* The longest pause of a producer. */
    uint64_t backlog_size;
} world;

/* Seeds chance, and chooses the size and the settings of the team. */
void world_begin(struct plan plan);
void world_end(void);

/* Calls that are due at the same time happen in the order in which they were scheduled. */
void world_schedule(uint64_t at, void (*call)(void *context), void *context);
void world_run_for(uint64_t ms);

/* Both bounds can be the result. */
uint64_t random_between(uint64_t least, uint64_t most);
int random_below(int bound);
bool one_in(int cases);

/* Prints a line about a node, or about NOBODY, if the plan asks for a trace. */
void trace(int node, const char *format, ...) __attribute__((format(printf, 2, 3)));
const char *name_of(int node);
struct address address_of(int node);

static inline bool obeys(enum rule rule)
{
    return world.plan.without != rule;
}

static inline uint64_t since(uint64_t ms)
{
    return world.now > ms ? world.now - ms : 0;
}

#endif
