/* The faults that can strike a team. */
#ifndef TESTS_SIMULATION_TEAM_FAULTS_H
#define TESTS_SIMULATION_TEAM_FAULTS_H

#include "tests/simulation/team/network.h"

struct fault {
    enum fault_kind kind;
    int victim, primary;
    uint64_t length_ms;
    unsigned sentinels; /* A bit for each node that is a Sentinel and takes part. */
    enum cut { CUT_SILENT, CUT_RESETS, CUT_INBOUND, CUT_OUTBOUND, CUTS } cut;
};

/* Chooses what `kind` leaves open. */
struct fault fault_choose(enum fault_kind kind, int primary);
/* Starts the fault and schedules its end. It must stay in place until then. */
void fault_strike(struct fault *fault);
/* Returns how long this fault, if it is the only one, may hold up a write on the server. */
uint64_t fault_allowed_wait_ms(const struct fault *fault, int server);

#endif
