/* A deterministic simulation. Clients send commands to one engine while a fake clock advances, and
 * a second engine replays the first one's journal.
 *
 * After every journal unit, both engines must hold the same data, and every pushed job must be in
 * exactly one place: in a list, with a worker or on its way there, or in a key that expired.
 * Only long strings may be evicted. Between steps, no client may be blocked on data that is
 * available, or past its timeout. At the end, all memory must be free. A violation prints the steps
 * so far and aborts. */
#ifndef TESTS_SIMULATION_SIMULATION_H
#define TESTS_SIMULATION_SIMULATION_H

#include <stddef.h>
#include <stdint.h>

/* Totals over all runs so far, which show that the runs exercise each kind of event. */
struct simulation_totals {
    size_t units, transactions, served, timed_out, left_unheard, delivered, returned, expired;
    size_t blocks, spilled, compressed_values, spilled_values, unreadable;
    size_t claimed; /* Reloads from a file that refers to spilled data. */
    /* Counts of leased jobs; `stale` counts receipts. */
    size_t redelivered, acknowledged, dead, stale;
    size_t evicted;
    size_t full; /* Requests sent while over maxmemory. */
};

extern struct simulation_totals simulation_totals;

/* Runs one simulation, taking its random choices from these bytes. Any bytes are valid. */
void simulate(const uint8_t *choices, size_t count);

#endif
