/* Clients drive one engine while the time moves, and its journal drives a second.
 *
 * At the end of every unit the two hold the same data, and every pushed job is in exactly one
 * place: a list, a worker's hands, or a key that expired. Between steps, nobody waits for what is
 * there or past a timeout. In the end all memory is free. Anything else prints the steps and
 * aborts. */
#ifndef TESTS_SIMULATION_SIMULATION_H
#define TESTS_SIMULATION_SIMULATION_H

#include <stddef.h>
#include <stdint.h>

/* What all schedules so far have done, to show that they get somewhere. */
struct simulation_totals {
    size_t units, transactions, served, timed_out, left_unheard, delivered, expired;
    size_t blocks, spilled, compressed_values, spilled_values, unreadable;
    size_t redelivered, acknowledged, dead, stale; /* Of leased jobs, and of receipts. */
    size_t full;                                   /* Requests that were served beyond maxmemory. */
};

extern struct simulation_totals simulation_totals;

/* Run the schedule that these bytes choose. Any bytes will do. */
void simulate(const uint8_t *choices, size_t count);

#endif
