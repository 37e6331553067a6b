/* A store for spilled blocks and values that lies in memory, and fails when it is told to. */
#ifndef TESTS_SIMULATION_SHELF_H
#define TESTS_SIMULATION_SHELF_H

#include "core/cold/policy.h"

struct shelf {
    struct cold_store store;
    size_t blocks; /* And values that came singly. */
    char batches[4096];
    size_t batches_end, batched_bytes;
    bool is_full;
    size_t fails_in; /* That read from now fails, counting from 1. 0 for none. */
    bool garbles;    /* It fails by giving a wrong byte. */
};

void shelf_attach(struct shelf *shelf, struct cold *cold);
/* Compress, and with `spills` spill, until so many bytes are counted or nothing is left to do. */
void shelf_squeeze(struct cold *cold, size_t limit, bool spills);

#endif
